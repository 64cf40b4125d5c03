// The spools, and the page that a spool's label leads to.

import { lookAt, may, names, printer, resource } from "../farm.js";
import { get, patch, post, remove, url } from "../kit/api.js";
import { changes, confirmDanger, openForm, toast } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { href } from "../kit/place.js";
import { effect, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const REFRESH_MS = 5000;
const LOOPBACK = /^(localhost|127\.|\[::1\])/;

const title = ({ id, name }) => `#${id} ${name}`.trim();
const grams = (value) => format.measure(value, "g", value < 100 ? 1 : 0);
const mayEdit = (spool) => may("operator") && !spool.in_spoolman;

export const spoolsPage = (id) => (id ? spoolPage(encodeURIComponent(id)) : shelfPage());

/** Weights change as prints run, and places as records do. */
function watched(load) {
  const found = resource(load, "history");
  effect(() => {
    for (const name of names() ?? []) printer(name).spool_id;
    queueMicrotask(found.reload);
  });
  every(REFRESH_MS, found.reload);
  return found;
}

function shelfPage() {
  const [wanted, archived] = [signal(""), signal(false)];
  const spools = watched(() => get("/spools", { archived: archived() }));
  const matches = (spool) => {
    const text = [title(spool), spool.material, spool.colour, spool.printer].join(" ").toLowerCase();
    return wanted().toLowerCase().split(" ").every((word) => text.includes(word));
  };
  const shown = () => spools().filter(matches);
  const add = () => void edit().then(spools.reload);
  const row = (spool) =>
    h("tr",
      h("td", h("a.name", { href: href("spools", String(spool().id)) }, () => title(spool()))),
      h("td", () => filament(spool())),
      h("td", () => grams(spool().weight_left), () => gauge(spool())),
      h("td", () => spool().printer ?? format.UNKNOWN),
      h("td", () => remarks(spool())));
  const list = () =>
    h(".panel", ui.table("Spools", ["Spool", "Filament", "Left", "Printer", "Remarks"],
      each(h("tbody"), shown, ({ id }) => id, row)));
  const none = () => ui.emptyState("spool", "No spools", "Add your spools here, or link the farm to Spoolman.");
  return [
    ui.pageHeader("Spools", () => spools() && format.count(spools().length, "spool"),
      labelsLink("Print labels", () => (wanted() && spools() ? shown() : [])),
      may("operator") && ui.button("New spool", add, { symbol: "plus", kind: "primary" })),
    h(".toolbar", ui.searchBox("Find a spool", wanted),
      ui.checkbox("Show archived spools", { onchange: ({ target }) => archived.set(target.checked) })),
    ui.loaded(spools, () => when(() => shown().length, list, none)),
  ];
}

function spoolPage(id) {
  const spool = watched(() => get(`/spools/${id}`));
  const act = (action) => () => action().finally(spool.reload);
  const erase = () =>
    void confirmDanger(`Remove ${title(spool())}?`, "Its label stops working. The history keeps its prints.", "Remove",
      () => remove(`/spools/${id}`).then(() => location.assign(href("spools"))));
  const archive = act(() => patch(`/spools/${id}`, { archived: !spool().archived }));
  const editing = () => [
    ui.button("Edit", () => void edit(spool()).then(spool.reload), { symbol: "edit", kind: "small" }),
    ui.button(() => (spool().archived ? "Bring back" : "Archive"), archive, { kind: "small" }),
    ui.iconButton("trash", "Remove this spool", erase),
  ];
  const details = () =>
    ui.panel("spool", "Filament", when(() => mayEdit(spool()), editing),
      ui.facts(
        ["Kind", () => filament(spool())],
        ["Left", () => `${grams(spool().weight_left)} of ${grams(spool().weight)}`],
        ["Price", () => spool().price?.toFixed(2) ?? format.UNKNOWN],
        ["Printer", () => spool().printer ?? "None"]),
      () => gauge(spool()),
      () => remarks(spool()),
      () => spool().note && h("p.lines", spool().note));
  return [
    ui.pageHeader(() => (spool() ? title(spool()) : "Spool"), h("a", { href: href("spools") }, "All spools"),
      labelsLink("Print its label", () => [{ id }])),
    ui.loaded(spool, () => [details(), when(() => !spool().archived, () => loading(spool, act))]),
  ];
}

function loading(spool, act) {
  const mine = () => (names() ?? []).filter((name) => may("operator", name));
  const choice = (item) => {
    const [name, path] = [item(), `/spools/${spool().id}`];
    const load = () => post(`${path}/load`, { printer: name }).then(() => toast(`It is loaded on ${name}`));
    const unload = () => post(`${path}/unload`);
    const askFirst = (verb, send) => act(async () => {
      const feeding = [spool().printer, name].filter((each) => each && printer(each).spool_id);
      await Promise.all(feeding.map(lookAt));
      const busy = feeding.find((each) => printer(each).now.state === "printing");
      if (!busy) return send();
      const text = `${busy} is printing from ${printer(busy).spool}. The rest of that print will not be counted against it.`;
      return confirmDanger(`${verb} during a print?`, text, verb, send);
    });
    const held = () => format.joined(printer(name).spool, printer(name).material, printer(name).colour) || "No spool";
    return h("li",
      h("div", h("b", name), h("p.muted", held)),
      when(() => spool().printer === name,
        () => ui.button("Unload", askFirst("Unload", unload), { "aria-label": `Unload from ${name}` }),
        () => ui.button("Load", askFirst("Load", load), { kind: "accent", "aria-label": `Load onto ${name}` })));
  };
  return when(() => mine().length, () =>
    ui.panel("printer", "Load it onto a printer", null, each(h("ul.ruled"), mine, (name) => name, choice)));
}

function labelsLink(label, spools) {
  const address = () => `${url("/spools/labels")}?${spools().map(({ id }) => `id=${id}`).join("&")}`;
  function onclick() {
    if (!LOOPBACK.test(location.host)) return;
    toast(`These labels lead to ${location.host}, which a phone cannot reach. Open hotbed by its address on the network first.`, "bad");
  }
  return h("a.button", { href: address, target: "_blank", onclick }, label);
}

function filament({ material, colour }) {
  const paint = colour.toLowerCase().replaceAll(" ", "");
  const swatch = /^#?\w+$/.test(paint) && CSS.supports("color", paint) && h("span.paint", { "--paint": paint });
  return h("span", swatch, format.joined(material, colour) || format.UNKNOWN);
}

function gauge({ id, weight, weight_left }) {
  return weight && weight_left != null ? ui.progressBar(`Left on spool ${id}`, () => weight_left / weight) : null;
}

function remarks({ runs_out, ends_at, in_spoolman, archived }) {
  const pills = [
    runs_out && ui.pill("warn", ends_at ? `Runs out at ${format.moment(ends_at)}` : "Runs out in this print"),
    in_spoolman && ui.pill("plain", "In Spoolman"),
    archived && ui.pill("plain", "Archived"),
  ].filter(Boolean);
  return pills.length ? h(".row", pills) : null;
}

function edit(spool) {
  const shown = spool ?? { weight: 1000, diameter: 1.75 };
  const text = (label, name, more = {}) => ui.field(label, ui.input(name, { value: shown[name], maxlength: 100, ...more }));
  const number = (label, name, more = {}) => text(label, name, { type: "number", step: "any", min: 0, ...more });
  const required = { required: true };
  function submit(values) {
    for (const name of ["weight", "weight_left", "price", "diameter", "density"]) {
      values[name] = values[name] === "" ? null : Number(values[name]);
    }
    return spool ? patch(`/spools/${spool.id}`, changes(spool, values)) : post("/spools", values);
  }
  return openForm(spool ? title(spool) : "New spool", {
    verb: spool ? "Save" : "Add",
    fields: () => [
      h(".pair", text("Material", "material", { ...required, placeholder: "PETG" }), text("Colour", "colour")),
      h(".pair", text("Name", "name"), number("Price, when full", "price")),
      h(".pair", number("Grams when full", "weight", required),
        number("Grams left", "weight_left", spool ? required : { placeholder: "All" })),
      h(".pair", number("Diameter, mm", "diameter", required),
        number("Density, g/cm³", "density", spool ? required : { placeholder: "The usual" })),
      text("Note", "note", { maxlength: 500 }),
    ],
    submit,
  });
}
