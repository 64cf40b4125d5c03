// The dialogs that send a file to a printer: through the queue, or now.

import { lookAt, may, names, printer } from "../farm.js";
import { get, patch, post } from "../kit/api.js";
import { changes, openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import { oneByOne } from "../kit/selection.js";
import * as ui from "../kit/widgets.js";
import { firstPlate, materialsOf, plateChooser, scanNotices } from "../library/scan.js";
import { isActive, isReady } from "../printer/common.js";
import { preflightOf } from "./preflight.js";

const mine = () => (names() ?? []).filter((name) => may("operator", name));
const loaded = () => [...new Set(mine().map((name) => printer(name).material).filter(Boolean))];
const isSame = (a, b) => a.trim().toLowerCase() === b.trim().toLowerCase();

/** A file that has only just arrived may not have been scanned when it was listed. */
async function scanned(file, owner) {
  return file.metadata ? file : get("/files/details", { path: file.path, printer: owner }).catch(() => file);
}

/** Where no printer has its material recorded, a job that needed one would never start. */
function materialFor({ metadata }) {
  const materials = materialsOf(metadata);
  return materials.length === 1 && loaded().length ? materials[0] : null;
}

/** `owner` is the printer whose own files they are, if they are not all in the library. */
export async function queueFiles(listed, owner) {
  const files = await Promise.all(listed.map((file) => scanned(file, owner)));
  const only = files.length === 1 ? files[0] : null;
  const plate = signal(firstPlate(only?.metadata));
  const nameOf = ({ path }) => format.baseName(path);
  const job = { copies: [{}], priority: 0, pin: true, needs: { printer: owner, tags: [], material: only && materialFor(only) } };
  const slicedFor = materialsOf(only?.metadata).join(" and ");
  const isQueued = await jobForm(`Queue ${only ? nameOf(only) : format.count(files.length, "file")}`, "Queue", job, {
    isShared: !owner,
    above: () => [
      files.map((file) => scanNotices(file.metadata, only ? "" : `${nameOf(file)}: `)),
      plateChooser(only?.metadata, plate),
    ],
    slicedFor,
    anyMaterial: only || !loaded().length ? "Any" : "Each file's own",
    send: oneByOne(files, nameOf, (file, body) => {
      const material = body.needs.material ?? (only ? null : materialFor(file));
      return post("/queue", { ...body, path: file.path, plate: plate(), needs: { ...body.needs, material } });
    }),
  });
  if (isQueued) toast(only ? "It is in the queue" : "They are in the queue");
  return isQueued;
}

/** Only what was edited is sent, since someone else may have changed the rest meanwhile. */
export function editJob(job) {
  const path = `/queue/${job.id}`;
  const minute = (seconds) => seconds && Math.floor(seconds / 60) * 60;
  const shown = { ...job, copies: job.copies.length, not_before: minute(job.not_before), due: minute(job.due) };
  async function send({ needs, ...rest }) {
    const [change, edited] = [changes(shown, rest), changes(job.needs, needs)];
    if (Object.keys(edited).length) change.needs = { ...(await get(path)).needs, ...edited };
    await patch(path, change);
  }
  return jobForm(format.baseName(job.path), "Save", job, { isShared: job.path.startsWith("library/"), send });
}

function jobForm(title, verb, job, { isShared, send, above = () => null, slicedFor = "", anyMaterial = "Any" }) {
  const any = isShared && may("operator") ? [["", "Any that fits"]] : [];
  const printers = [...any, ...(isShared ? mine() : [job.needs.printer ?? ["", "The one that has the file"]])];
  const number = (label, name, value, limits) =>
    ui.field(label, ui.input(name, { type: "number", value, ...limits }));
  const text = (label, name, value) => ui.field(label, ui.input(name, { value, placeholder: "Any" }));
  const local = (date) => new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const time = (label, name) =>
    ui.field(label, ui.input(name, { type: "datetime-local", value: job[name] && local(new Date(job[name] * 1000)) }));
  const seconds = (value) => (value ? new Date(value).getTime() / 1000 : null);
  const chosen = job.needs.printer ? { value: job.needs.printer } : {};
  return openForm(title, {
    verb,
    fields: () => [
      above(),
      h(".pair", number("Copies", "copies", job.copies.length, { min: 1, max: 1000, required: true }),
        number("Priority", "priority", job.priority, { min: -1000, max: 1000 })),
      h(".pair", ui.field("Printer", ui.select(printers, { name: "printer", ...chosen })),
        text("Tags", "tags", job.needs.tags.join(", "))),
      materialField(job.needs.material, slicedFor, anyMaterial),
      h(".pair", text("Colour", "colour", job.needs.colour),
        number("Nozzle, mm", "nozzle", job.needs.nozzle, { step: "any", min: 0, placeholder: "Any" })),
      h(".pair", time("Not before", "not_before"), time("Due", "due")),
      ui.checkbox("Print this version, even if the file is replaced", { name: "pin", checked: job.pin }),
      ui.checkbox("Start even if preflight finds a problem", { name: "force", checked: job.force }),
    ],
    submit: (values) =>
      send({
        copies: Number(values.copies),
        priority: Number(values.priority),
        not_before: seconds(values.not_before),
        due: seconds(values.due),
        force: "force" in values,
        pin: "pin" in values,
        needs: {
          printer: values.printer || null,
          tags: format.commaList(values.tags),
          material: values.material.trim() || null,
          colour: values.colour.trim() || null,
          nozzle: Number(values.nozzle) || null,
        },
      }),
  });
}

function materialField(value, slicedFor, placeholder) {
  const typed = signal(value ?? "");
  const isLacking = () => typed().trim() && !loaded().some((material) => isSame(material, typed()));
  const hint = () => [
    slicedFor && `The file was sliced for ${slicedFor}. `,
    isLacking() && `No printer has ${typed()} loaded, so the job will wait for one.`,
    slicedFor && !loaded().length && !typed() && "No printer has its material recorded.",
  ];
  const attributes = { value, placeholder, list: "materials", oninput: ({ target }) => typed.set(target.value) };
  return [
    ui.field("Material", ui.input("material", attributes), hint),
    h("datalist", { id: "materials" }, loaded().map((material) => h("option", { value: material }))),
  ];
}

export async function printFile(listed, owner) {
  await lookAt(owner);
  const idle = (owner ? [owner] : mine()).filter((name) => isReady(printer(name)) && !isActive(printer(name)));
  if (!idle.length) return toast("No printer is idle now. Queue it instead.", "bad");
  const { path, metadata } = await scanned(listed, owner);
  const [chosen, plate] = [signal(idle[0]), signal(firstPlate(metadata))];
  const unclear = () =>
    !printer(chosen()).bed?.clear && ui.checkbox("I have checked that its bed is clear", { required: true });
  return openForm(`Print ${format.baseName(path)}`, {
    verb: "Print",
    fields: () => [
      ui.field("Printer", ui.chooser("Printer", idle, chosen)),
      scanNotices(metadata),
      plateChooser(metadata, plate),
      () => preflightOf(chosen(), { path, plate: plate() }),
      unclear,
    ],
    async submit(values) {
      await post(`/printers/${chosen()}/print`, { path, plate: plate(), force: "force" in values });
      location.hash = `#/printers/${chosen()}`;
    },
  });
}
