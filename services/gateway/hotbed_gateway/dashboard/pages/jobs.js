// The dialogs that send a file to a printer: through the queue, or now.

import { may, names, printer, resource } from "../farm.js";
import { get, patch, post } from "../kit/api.js";
import { openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { isActive, isReady } from "../printer/common.js";

const mine = () => (names() ?? []).filter((name) => may("operator", name));

/** `owner` is the printer whose own file it is, if it is not in the library. */
export function queueFile(path, owner) {
  const job = { path, copies: [{}], priority: 0, pin: true, needs: { printer: owner, tags: [] } };
  return jobForm(`Queue ${format.baseName(path)}`, "Queue", job, async (body) => {
    await post("/queue", { path, ...body });
    toast("It is in the queue");
  });
}

/** Only what was edited is sent, since someone else may have changed the rest meanwhile. */
export function editJob(job) {
  const minute = job.not_before && Math.floor(job.not_before / 60) * 60;
  const shown = { ...job, copies: job.copies.length, not_before: minute };
  const isEdited = ([name, value]) => JSON.stringify(value) !== JSON.stringify(shown[name]);
  return jobForm(format.baseName(job.path), "Save", job, (body) =>
    patch(`/queue/${job.id}`, Object.fromEntries(Object.entries(body).filter(isEdited))));
}

function jobForm(title, verb, job, send) {
  const isShared = job.path.startsWith("library/");
  const any = isShared && may("operator") ? [["", "Any that fits"]] : [];
  const printers = [...any, ...(isShared ? mine() : [job.needs.printer ?? ["", "The one that has the file"]])];
  const number = (label, name, value, limits) =>
    ui.field(label, ui.input(name, { type: "number", value, ...limits }));
  const local = (date) => new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const time = job.not_before && local(new Date(job.not_before * 1000));
  const chosen = job.needs.printer ? { value: job.needs.printer } : {};
  return openForm(title, {
    verb,
    fields: () => [
      h(".pair", number("Copies", "copies", job.copies.length, { min: 1, max: 1000, required: true }),
        number("Priority", "priority", job.priority, { min: -1000, max: 1000 })),
      h(".pair", ui.field("Printer", ui.select(printers, { name: "printer", ...chosen })),
        ui.field("Tags", ui.input("tags", { value: job.needs.tags.join(", "), placeholder: "Any" }))),
      h(".pair", ui.field("Material", ui.input("material", { value: job.needs.material, placeholder: "Any" })),
        number("Nozzle, mm", "nozzle", job.needs.nozzle, { step: "any", min: 0, placeholder: "Any" })),
      ui.field("Not before", ui.input("not_before", { type: "datetime-local", value: time })),
      ui.checkbox("Print this version, even if the file is replaced", { name: "pin", checked: job.pin }),
      ui.checkbox("Start even if preflight finds a problem", { name: "force", checked: job.force }),
    ],
    submit: (values) =>
      send({
        copies: Number(values.copies),
        priority: Number(values.priority),
        not_before: values.not_before ? new Date(values.not_before).getTime() / 1000 : null,
        force: "force" in values,
        pin: "pin" in values,
        needs: {
          printer: values.printer || null,
          tags: format.commaList(values.tags),
          material: values.material.trim() || null,
          nozzle: Number(values.nozzle) || null,
        },
      }),
  });
}

export function printFile(path, owner) {
  const idle = (owner ? [owner] : mine()).filter((name) => isReady(printer(name)) && !isActive(printer(name)));
  if (!idle.length) return toast("No printer is idle now. Queue it instead.", "bad");
  const chosen = signal(idle[0]);
  return openForm(`Print ${format.baseName(path)}`, {
    verb: "Print",
    fields() {
      const check = () => {
        const name = chosen();
        const preflight = resource(() => get(`/printers/${name}/preflight`, { path }));
        return ui.loaded(preflight, () => [() => verdict(preflight()), blendingHint(name, path)]);
      };
      const unclear = () =>
        !printer(chosen()).bed?.clear && ui.checkbox("I have checked that its bed is clear", { required: true });
      return [ui.field("Printer", ui.chooser("Printer", idle, chosen)), check, unclear];
    },
    async submit(values) {
      await post(`/printers/${chosen()}/print`, { path, force: "force" in values });
      location.hash = `#/printers/${chosen()}`;
    },
  });
}

/** It takes a second rehearsal, so it is asked for apart, and the verdict does not wait for it. */
function blendingHint(name, path) {
  const preflight = resource(() => get(`/printers/${name}/preflight`, { path, blending: true, wait: 120 }));
  return () => {
    const { blending, estimate } = preflight() ?? {};
    if (!(blending?.saved >= 1)) return null;
    const percent = ((100 * blending.saved) / estimate.total).toFixed(1);
    return ui.notice("plain",
      `Path blending at ${blending.tolerance} mm would save ${format.duration(blending.saved)} (${percent} %). ` +
      "A [path_blending] section in printer.cfg turns it on.");
  };
}

function verdict({ blocked, findings, estimate, complete }) {
  const finding = ({ certain, line, message, count }) =>
    ui.notice(certain ? "bad" : "warn",
      h("p", h("b", `Line ${line}: `), message, count > 1 && ` (and ${count - 1} more like it)`));
  return [
    estimate && ui.facts(
      [estimate.basis === "plan" ? "Total" : "Total, estimated", format.duration(estimate.total)],
      ["Motion", format.duration(estimate.motion)],
      ["Heating", format.duration(estimate.heating)],
      ["Homing, probing", format.duration(estimate.homing + estimate.probing)]),
    findings.map(finding),
    !complete && ui.notice("plain", "The whole file could not be checked yet."),
    complete && !findings.length && ui.notice("good", "Preflight found nothing wrong."),
    blocked && ui.checkbox("Print it anyway", { name: "force", required: true }),
  ];
}
