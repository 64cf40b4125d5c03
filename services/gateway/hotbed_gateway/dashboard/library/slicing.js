// Slicing a model for a printer, and how the runs go.

import { may, names, resource } from "../farm.js";
import { get, post } from "../kit/api.js";
import { openForm } from "../kit/dialogs.js";
import { each, h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { inFolder, mayWrite, parentOf } from "./paths.js";

const FROM_PROFILE = "As the profile";

const own = signal([]); // the ids of the runs that this page began, whose ends are shown until dismissed

export function slice({ path }, owner) {
  const printers = owner ? [owner] : (names() ?? []).filter((name) => may("operator", name));
  const printer = signal(printers[0]);
  const number = (label, name, limits) =>
    ui.field(label, ui.input(name, { type: "number", step: 1, min: 0, placeholder: FROM_PROFILE, ...limits }));
  const choice = (label, name, options) => ui.field(label, ui.select([["", FROM_PROFILE], ...options], { name }));
  async function submit({ profile, name, overwrite, ...fields }) {
    if (!profile) throw new Error("There is no slicer to use.");
    const [slicer, key] = JSON.parse(profile);
    const settings = Object.fromEntries(Object.entries(fields).filter(([, value]) => value));
    // Whoever may not write to the library gets the G-code among the printer's own files.
    const to = inFolder(mayWrite(path, owner) ? parentOf(path) : "", name.trim());
    const run = await post(`/printers/${printer()}/slice`, { path, to, slicer, profile: key, settings, overwrite: Boolean(overwrite) });
    own.set([...own(), run.id]);
  }
  return openForm(`Slice ${format.baseName(path)}`, {
    verb: "Slice",
    submit,
    fields: () => [
      ui.field("For the printer", ui.chooser("For the printer", printers, printer)),
      () => profileField(printer()),
      h(".pair", number("Layer height, mm", "layer_height", { step: "any" }), number("Infill, %", "fill_density", { max: 100 })),
      h(".pair", number("Nozzle, °C", "print_temperature"), number("Bed, °C", "print_bed_temperature")),
      h(".pair",
        choice("Supports", "support", [["none", "None"], ["buildplate", "From the bed"], ["everywhere", "Everywhere"]]),
        choice("Adhesion", "platform_adhesion", ["none", "skirt", "brim", "raft"].map((kind) => [kind, format.sentence(kind)]))),
      ui.field("Save as", ui.input("name", { value: format.baseName(path).replace(/\.stl$/i, ".gcode"), required: true })),
      ui.checkbox("Replace a file of that name", { name: "overwrite" }),
    ],
  });
}

function profileField(printer) {
  const slicers = resource(() => get(`/printers/${printer}/slicers`));
  const options = () =>
    slicers().flatMap(({ key, name, profiles }) =>
      profiles.toSorted((a, b) => b.default - a.default)
        .map((profile) => [JSON.stringify([key, profile.key]), `${name}: ${profile.name || profile.key}`]));
  return ui.loaded(slicers, () => () =>
    slicers().length
      ? ui.field("Profile", ui.select(options(), { name: "profile" }), "The default one is made from the printer's config, for PLA")
      : ui.notice("warn", "No slicer is installed. Install cura-engine or prusa-slicer on the server."));
}

export function slicingList() {
  const runs = resource(() => get("/slicings"), "slicings");
  const hasEnded = ({ stage }) => ["done", "failed", "cancelled"].includes(stage);
  const shown = () => runs()?.filter((run) => !hasEnded(run) || own().includes(run.id));
  return each(h(".stack"), shown, ({ id }) => id, (run) => {
    const name = format.baseName(run().model);
    const state = () => {
      const { stage, reason, gcode, printer } = run();
      if (stage === "failed") return h("p.failure", { role: "alert" }, format.sentence(reason));
      if (stage === "cancelled") return h("p.muted", "A newer run took its place");
      if (stage === "done") return h("p", { role: "status" }, `Sliced for ${printer}, as ${gcode}`);
      return ui.progressBar(`Slicing ${name}`, () => run().progress);
    };
    const dismiss = () => own.set(own().filter((id) => id !== run().id));
    return h(".upload", h("p.name", name), state,
      h(".row", () => hasEnded(run()) && ui.iconButton("close", `Dismiss ${name}`, dismiss)));
  });
}
