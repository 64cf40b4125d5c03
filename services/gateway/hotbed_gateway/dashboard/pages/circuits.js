// The circuits' power budgets, on the page of shifts.

import { may, names, resource } from "../farm.js";
import { get, put, remove } from "../kit/api.js";
import { changes, confirmDanger, openForm } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";

const REFRESH_MS = 5000;

const pathOf = (name) => `/circuits/${encodeURIComponent(name)}`;

export function circuitsPanel() {
  const circuits = resource(() => get("/circuits"), "queue");
  every(REFRESH_MS, circuits.reload);
  const edit = (circuit) => editCircuit(circuit, circuits()).then(circuits.reload);
  const adding = may("admin") &&
    ui.button("New circuit", () => edit(null), { symbol: "plus", kind: "small", disabled: () => !circuits() });
  const table = () =>
    ui.table("Circuits", ["Circuit", "Load", "Heating", "Waiting for power", ""],
      each(h("tbody"), circuits, ({ name }) => name, (circuit) => circuitRow(circuit, edit)));
  const none = () => h("p.muted", "None yet. On a circuit with a budget, the queue's heat-ups wait their turn.");
  return ui.panel("bolt", "Circuits", adding, ui.loaded(circuits, () => when(() => circuits().length, table, none)));
}

function circuitRow(circuit, edit) {
  const { name } = circuit();
  const listed = (printers) => printers.join(", ") || format.UNKNOWN;
  const heating = () => Object.keys(circuit().activity).filter((printer) => circuit().activity[printer] === "heating");
  const erase = () =>
    confirmDanger(`Remove ${name}?`, "Printers that wait for power will start at once.", "Remove", () => remove(pathOf(name)));
  return h("tr",
    h("td", h("b", name), h("p.muted", () => listed(Object.keys(circuit().printers)))),
    h("td", () => `${circuit().load_watts} of ${circuit().watts} W`,
      ui.progressBar(`Load of ${name}`, () => Math.min(circuit().load_watts / circuit().watts, 1))),
    h("td", () => listed(heating())),
    h("td", () => listed(circuit().waiting)),
    h("td", may("admin") && h(".row.end",
      ui.iconButton("edit", `Edit ${name}`, () => edit(circuit())),
      ui.iconButton("trash", `Remove ${name}`, erase))));
}

function editCircuit(circuit, all) {
  const isElsewhere = (printer) => all.some((other) => other.name !== circuit?.name && Object.hasOwn(other.printers, printer));
  const printers = (names() ?? []).filter((printer) => !isElsewhere(printer));
  const watts = (label, name, value, required = false) =>
    ui.field(label, ui.input(name, { value, type: "number", step: "any", min: 0, required }));
  const draw = (printer) =>
    h(".pair",
      watts(`${printer} heating, W`, `heating ${printer}`, circuit?.printers[printer]?.heating_watts),
      watts(`${printer} printing, W`, `printing ${printer}`, circuit?.printers[printer]?.printing_watts));
  return openForm(circuit?.name ?? "New circuit", {
    verb: "Save",
    fields: () => [
      !circuit && ui.field("Name", ui.input("name", { required: true, maxlength: 50, pattern: "[^\\/]*[^\\/.][^\\/]*" })),
      watts("It may carry, W", "watts", circuit?.watts, true),
      h("p.muted", "Leave a printer empty if it is not on this circuit."),
      printers.map(draw),
    ],
    async submit(values) {
      const name = circuit?.name ?? values.name.trim();
      const edited = Object.fromEntries(printers.map((printer) => [printer, readDraw(values, printer)]));
      // The route takes a whole circuit, so what was changed here is laid over the latest one.
      const latest = (await get("/circuits")).find((other) => other.name === name);
      if (!circuit && latest) throw new Error("There is a circuit of that name");
      if (circuit && !latest) throw new Error("Someone has removed this circuit since you opened it");
      const draws = Object.entries({ ...latest?.printers, ...changes(circuit?.printers ?? {}, edited) });
      return put(pathOf(name), {
        watts: latest?.watts,
        ...changes(circuit ?? {}, { watts: Number(values.watts) }),
        printers: Object.fromEntries(draws.filter(([, draw]) => draw)),
      });
    },
  });
}

function readDraw(values, printer) {
  const [heating, printing] = [values[`heating ${printer}`], values[`printing ${printer}`]];
  if (!heating !== !printing) throw new Error(`Give both figures for ${printer}, or neither`);
  return heating ? { heating_watts: Number(heating), printing_watts: Number(printing) } : null;
}
