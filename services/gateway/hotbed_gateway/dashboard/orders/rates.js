// The dialog for the rates from which a print's cost is worked out.

import { may, names, resource } from "../farm.js";
import { get, patch } from "../kit/api.js";
import { changes, openForm } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import { signal, untracked } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const LABELS = {
  filament_per_kg: "Filament, per kg",
  machine_per_hour: "Machine, per hour",
  energy_per_kwh: "Energy, per kWh",
  watts: "Average power, W",
};

export function editRates() {
  const owners = [...(may("admin") ? [["", "The whole farm"]] : []), ...names().filter((name) => may("admin", name)).map((name) => [name, name])];
  const owner = signal(owners[0][0]);
  const path = () => (owner() ? `/printers/${owner()}/rates` : "/rates");
  let shown = {};

  function inputs(rates) {
    shown = Object.fromEntries(rates.own.map((name) => [name, rates[name]]));
    const input = (name, attributes) =>
      ui.input(name, { value: shown[name], placeholder: name in shown ? "" : String(rates[name]), ...attributes });
    return [
      !owner() && ui.field("Currency", input("currency", { maxlength: 8 })),
      h(".pair", Object.entries(LABELS).map(([name, label]) => ui.field(label, input(name, { type: "number", min: 0, step: "any" })))),
    ];
  }
  const form = () => {
    const address = path();
    const rates = resource(() => get(address));
    return ui.loaded(rates, () => untracked(() => inputs(rates())));
  };
  const hint = "An empty field inherits its rate. A spool's own price comes first. Past prints keep their costs.";
  return openForm("Rates", {
    verb: "Save",
    fields: () => [ui.field("For", ui.chooser("For", owners, owner)), form, h("p.muted", hint)],
    submit(values) {
      const parse = ([name, text]) => [name, text === "" ? null : name in LABELS ? Number(text) : text];
      return patch(path(), changes(shown, Object.fromEntries(Object.entries(values).map(parse))));
    },
  });
}
