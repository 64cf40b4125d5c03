// Temperatures for a material, set with one press.

import { may, resource } from "../farm.js";
import { get, post, remove } from "../kit/api.js";
import { confirmDanger, openDialog, openForm } from "../kit/dialogs.js";
import { each, every, h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { carefully } from "./commands.js";
import { isLocked } from "./common.js";
import { labelOf } from "./status.js";

const REFRESH_MS = 10_000;

const describe = (targets) => format.joined(...Object.entries(targets).map(([name, celsius]) => `${labelOf(name)} ${format.degrees(celsius)}`));

export function presetButtons(printer, status, heaters) {
  if (!may("operator", printer.name)) return null;
  const presets = resource(() => get(`/printers/${printer.name}/presets`));
  every(REFRESH_MS, presets.reload);
  const own = ({ targets }) => Object.fromEntries(Object.entries(targets).filter(([name]) => heaters().includes(name)));
  const fits = (preset) => {
    const targets = Object.entries(own(preset));
    return targets.length && targets.every(([name, celsius]) => !(celsius > status.settings(name).max_temp));
  };
  const use = (preset) =>
    carefully(printer, "temperatures", { targets: own(preset) },
      { title: `Heat for ${preset.name}?`, verb: "Set the targets", text: `This replaces its temperatures with: ${describe(own(preset))}.` });
  const button = (preset) =>
    ui.button(preset().name, () => use(preset()), { kind: "small", title: () => describe(own(preset())), disabled: () => isLocked(printer) });
  return h(".presets", { role: "group", "aria-label": "Heat presets" },
    each(h(".row"), () => presets()?.filter(fits), ({ name }) => name, button),
    ui.iconButton("edit", "Edit the presets", () => void manage(printer, presets, heaters())));
}

function manage(printer, presets, heaters) {
  const path = `/printers/${printer.name}/presets`;
  const edit = (preset) =>
    void openForm(preset ? `Preset ${preset.name}` : "A new preset", {
      verb: "Save",
      fields: () => [
        !preset && ui.field("Name", ui.input("name", { required: true, maxlength: 40 })),
        h(".pair", heaters.map((name) =>
          ui.field(`${labelOf(name)}, °C`, ui.input(name, { type: "number", min: 0, step: "any", value: preset?.targets[name] })))),
        h("small.muted", "A heater whose field is empty is left as it is."),
      ],
      async submit({ name = preset.name, ...typed }) {
        const given = Object.entries(typed).filter(([, text]) => text !== "");
        if (!given.length) throw new Error("Give a temperature for at least one heater.");
        if (!preset && presets().some((other) => other.name === name)) throw new Error(`There is a preset ${name} already.`);
        await post(path, { name, targets: Object.fromEntries(given.map(([heater, text]) => [heater, Number(text)])) });
        presets.reload();
      },
    });
  const forget = ({ name }) =>
    void confirmDanger(`Delete the preset ${name}?`, "It goes for everyone who uses this printer.", "Delete", () => remove(path, { name }).then(presets.reload));
  const row = (preset) =>
    h("li.spread", h("div", h("p.name", preset().name), h("p.muted", () => describe(preset().targets))),
      h(".row.end", ui.iconButton("edit", `Edit ${preset().name}`, () => edit(preset())),
        ui.iconButton("trash", `Delete ${preset().name}`, () => forget(preset()))));
  return openDialog(`Presets of ${printer.name}`, () =>
    h(".stack", each(h("ul.plain"), presets, ({ name }) => name, row),
      h(".row", ui.button("Add a preset", () => edit(), { symbol: "plus" }))));
}
