// The latest alerts and the failure detector for everyone, and their set-up for admins.

import { may, resource } from "../farm.js";
import { get, patch, post, put, remove } from "../kit/api.js";
import { changes, confirmDanger, openForm, toast } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { href } from "../kit/place.js";
import * as ui from "../kit/widgets.js";
import { scopeField, scopeOf, scopeText } from "../settings/scope.js";

const REFRESH_MS = 5000;
const EVENTS = {
  finished: "A print has finished",
  failed: "A print has failed",
  paused: "A print is paused",
  fault: "A printer has stopped",
  offline: "A printer is offline",
  job_refused: "A job is refused",
  eject_failed: "An eject has failed",
  bed_not_clear: "A bed must be cleared",
  spool_ending: "A spool is ending",
  order_late: "An order is late",
  maintenance_due: "Maintenance is due",
  failure_detected: "The detector sees a failure",
  detector_down: "The detector is down",
};
const STATES = { off: ["plain", "Off"], starting: ["busy", "Starting"], up: ["good", "Working"], down: ["bad", "Down"] };

function polled(path) {
  const found = resource(() => get(path), "alerts");
  every(REFRESH_MS, found.reload);
  return found;
}

export function alertsPage() {
  return [ui.pageHeader("Alerts", null), may("admin") && addresses(), detector(), latest()];
}

function latest() {
  const alerts = resource(() => get("/alerts"), "alerts");
  const item = (alert) => {
    const { time, printer, title, message, advice } = alert();
    return h("li",
      h("div", h("b", printer ? h("a", { href: href("printers", printer) }, title) : title),
        h("p.lines", message), h("p.muted", advice)),
      h("span.muted.number", format.moment(time)));
  };
  const list = () => each(h("ul.ruled"), alerts, ({ number }) => number, item);
  return ui.panel("bell", "Latest alerts", null,
    ui.loaded(alerts, () => when(() => alerts().length, list, () => h("p.muted", "None yet."))));
}

function addresses() {
  const all = polled("/alerts/addresses");
  const again = (action) => () => void action().then(all.reload);
  const row = (address) => {
    const path = `/alerts/addresses/${address().id}`;
    const name = () => address().name || address().service;
    async function test() {
      const { last_error, picture_error } = await post(`${path}/test`).finally(all.reload);
      if (last_error) toast(last_error, "bad");
      else toast(picture_error ? `It was delivered, but ${picture_error}` : "It was delivered");
    }
    const erase = () => confirmDanger(`Remove ${name()}?`, "It gets no more alerts.", "Remove", () => remove(path));
    const count = () => address().events.length;
    return h("tr",
      h("td", h("b", name), h("p.muted", () => `${address().service}://…`)),
      h("td", () => (count() < Object.keys(EVENTS).length ? format.count(count(), "kind") : "All")),
      h("td", () => scopeText(address().printers)),
      h("td", () => health(address())),
      h("td", h(".row.end",
        ui.button("Test", test, { kind: "small", "aria-label": () => `Test ${name()}` }),
        ui.iconButton("edit", () => `Edit ${name()}`, again(() => editAddress(address()))),
        ui.iconButton("trash", () => `Remove ${name()}`, again(erase)))));
  };
  const table = () =>
    ui.table("Addresses", ["Name", "Alerts", "Printers", "Health", ""], each(h("tbody"), all, ({ id }) => id, row));
  return ui.panel("link", "Where alerts go",
    ui.button("New address", again(() => editAddress()), { symbol: "plus", kind: "small" }),
    ui.loaded(all, () => when(() => all().length, table, () => h("p.muted", "Nowhere yet. Add your phone."))));
}

function health({ last_error, picture_error, last_delivery, pending, dropped }) {
  const state = last_delivery ? ui.pill("good", `Delivered ${format.moment(last_delivery)}`) : ui.pill("plain", "Not tried");
  const notes = format.joined(last_error || picture_error, pending && `${pending} waiting`, dropped && `${dropped} given up`);
  return [last_error ? ui.pill("bad", "Failing") : state, notes && h("p.muted", format.sentence(notes))];
}

function editAddress(address) {
  const isWanted = (event) => address?.events.includes(event) ?? true;
  const kinds = (isChosen) => Object.keys(EVENTS).filter(isChosen);
  function submit(values) {
    const events = kinds((event) => event in values);
    if (!events.length) throw new Error("Choose at least one kind of alert");
    const edited = { name: values.name, printers: scopeOf(values, address?.printers), picture: "picture" in values, events };
    if (!address) return post("/alerts/addresses", { url: values.url, ...edited });
    return patch(`/alerts/addresses/${address.id}`, changes({ ...address, events: kinds(isWanted) }, edited));
  }
  return openForm(address ? address.name || address.service : "New address", {
    verb: address ? "Save" : "Add",
    fields: () => [
      !address && ui.field("Address", ui.input("url", { required: true, placeholder: "ntfys://ntfy.sh/TOPIC", autocapitalize: "none" }),
        "Any that Apprise knows. It is never shown again"),
      ui.field("Name", ui.input("name", { value: address?.name, maxlength: 100 })),
      scopeField(address?.printers),
      h("fieldset", h("legend", "Alerts"),
        h(".kinds", Object.entries(EVENTS).map(([name, label]) => ui.checkbox(label, { name, checked: isWanted(name) })))),
      ui.checkbox("With a picture from the printer's camera", { name: "picture", checked: address?.picture ?? true }),
    ],
    submit,
  });
}

function detector() {
  const found = polled("/detector");
  const isOn = () => found() && found().state !== "off";
  const setUp = () => void editDetector(found()?.settings).then(found.reload);
  const turnOff = () =>
    void confirmDanger("Turn the detector off?", "Its settings are forgotten.", "Turn off", () => remove("/detector")).then(found.reload);
  const seen = ({ printer, score, problem }) =>
    h("p", h("b", printer), problem ? ` is not watched: ${problem}.` : ` has a score of ${score.toFixed(2)}.`);
  const state = () => [
    found().problem && ui.notice("bad", `No print is being watched, because ${found().problem}.`),
    !isOn() && h("p.muted", "Obico's detection service can watch the cameras, and pause a print that has failed."),
    found().state === "up" && !found().watching.length && h("p.muted", "No print is running."),
    found().state === "up" && found().watching.map(seen),
  ];
  const actions = [
    () => found() && ui.pill(STATES[found().state][0], STATES[found().state][1]),
    may("admin") && [
      ui.button("Set up", setUp, { kind: "small", disabled: () => !found() }),
      when(isOn, () => ui.iconButton("trash", "Turn the detector off", turnOff)),
    ],
  ];
  return ui.panel("camera", "Failure detector", actions, ui.loaded(found, () => state));
}

function editDetector(settings) {
  const shown = settings ?? { hotbed_url: location.origin, pause: true, threshold: 0.8, pictures: 6, interval: 10 };
  const needed = (label, name, more, hint) => ui.field(label, ui.input(name, { value: shown[name], required: true, ...more }), hint);
  const number = (label, name, step) => needed(label, name, { type: "number", step, min: 0 });
  return openForm("Failure detector", {
    verb: "Save and try",
    fields: () => [
      needed("Obico's detection service", "url", { type: "url", placeholder: "http://192.168.0.12:3333" }),
      needed("hotbed's address", "hotbed_url", { type: "url" }, "The service fetches the pictures from there"),
      ui.field("Token", ui.input("token", { type: "password", placeholder: settings ? "Unchanged" : "None" })),
      scopeField(shown.printers),
      h(".pair", number("Score that is bad", "threshold", "any"), number("Bad pictures in a row", "pictures", 1)),
      number("Seconds between pictures", "interval", "any"),
      ui.checkbox("Pause the print", { name: "pause", checked: shown.pause }),
    ],
    async submit(values) {
      const edited = {
        url: values.url,
        hotbed_url: values.hotbed_url,
        printers: scopeOf(values, shown.printers),
        pause: "pause" in values,
        ...Object.fromEntries(["threshold", "pictures", "interval"].map((name) => [name, Number(values[name])])),
      };
      const latest = (await get("/detector")).settings;
      if (settings && !latest) throw new Error("Someone has turned the detector off since you opened this");
      return put("/detector", { ...latest, ...changes(settings ?? {}, edited), token: values.token || null });
    },
  });
}
