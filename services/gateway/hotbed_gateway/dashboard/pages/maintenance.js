// Tasks that fall due by wear, each printer's counters, and the log.

import { may, mayAnywhere, resource } from "../farm.js";
import { get, patch, post, remove } from "../kit/api.js";
import { changes, confirmDanger, openForm } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";

const REFRESH_MS = 30_000;
const USUAL = {
  hours: "hours of printing",
  days: "days",
  x_km: "km along X",
  y_km: "km along Y",
  z_km: "km along Z",
  filament_m: "m of filament",
  up_hours: "hours switched on",
  motors_hours: "hours with motors on",
};

const unitOf = (counter) =>
  USUAL[counter] ?? counter.replace(/^(.*)_filament_m$/, "m through $1").replace(/^(.*)_hours$/, "hours with $1 hot");
const amount = (value) => value?.toLocaleString(undefined, { maximumSignificantDigits: 4, maximumFractionDigits: 3, roundingPriority: "lessPrecision" }) ?? format.UNKNOWN;
const share = ({ since, every }) => (since ?? 0) / every;

export function maintenancePage() {
  const printers = resource(() => get("/maintenance"), "printers", "history", "alerts");
  const log = resource(() => get("/maintenance/log"));
  const again = (action) => () =>
    void action().then(() => {
      printers.reload();
      log.reload();
    });
  every(REFRESH_MS, again(async () => null));
  const tasks = () => printers().flatMap((one) => one.tasks).sort((a, b) => share(b) - share(a));
  const taskTable = () =>
    ui.table("Tasks", ["Task", "Printer", "Since the last time", "Last done", ""],
      each(h("tbody"), tasks, ({ id }) => id, (task) => taskRow(task, again)));
  const noTasks = () => h("p.muted", "None yet. Add one, such as oiling the rails every 200 hours.");
  const isLoading = () => !printers()?.length;
  return [
    ui.pageHeader("Maintenance", () => printers() && `${format.count(tasks().filter(({ due }) => due).length, "task")} due`,
      mayAnywhere("operator") && [
        ui.button("Log other work", again(() => logWork(printers())), { disabled: isLoading }),
        ui.button("New task", again(() => addTask(printers())), { symbol: "plus", kind: "primary", disabled: isLoading }),
      ]),
    ui.loaded(printers, () => [
      ui.panel("wrench", "Tasks", null, when(() => tasks().length, taskTable, noTasks)),
      ui.panel("clock", "Wear", null, () => wearTable(printers())),
    ]),
    ui.panel("history", "Log", null, ui.loaded(log, () => () => logTable(log()))),
  ];
}

function taskRow(task, again) {
  const { id, printer } = task();
  const path = `/maintenance/${id}`;
  const called = () => `${task().name} on ${printer}`;
  const done = () =>
    openForm(called(), {
      verb: "Mark as done",
      fields: () => ui.field("Note", ui.input("note", { maxlength: 500 })),
      submit: (values) => post(`${path}/done`, values),
    });
  const edit = (shown = task()) =>
    openForm(called(), {
      verb: "Save",
      fields: () => [nameField("Task", shown.name), everyField(`Every so many ${unitOf(shown.counter)}`, shown.every)],
      submit: ({ name, every }) => patch(path, changes(shown, { name, every: Number(every) })),
    });
  const erase = () => confirmDanger(`Remove ${called()}?`, "Its entries stay in the log.", "Remove", () => remove(path));
  const progress = () =>
    task().since == null
      ? `This printer has counted no ${unitOf(task().counter)} yet`
      : `${amount(task().since)} of ${amount(task().every)} ${unitOf(task().counter)}`;
  return h("tr",
    h("td", h(".row", h("b", () => task().name), () => task().due && ui.pill("warn", "Due"))),
    h("td", printer),
    h("td", progress, ui.progressBar(called, () => Math.min(share(task()), 1))),
    h("td", () => format.moment(task().last_done)),
    h("td", may("operator", printer) && h(".row.end",
      ui.button("Done", again(done), { kind: "small", "aria-label": () => `Done: ${called()}` }),
      ui.iconButton("edit", () => `Edit ${called()}`, again(edit)),
      ui.iconButton("trash", () => `Remove ${called()}`, again(erase)))));
}

function wearTable(printers) {
  const filament = (wear) => {
    const own = Object.entries(wear).filter(([name]) => name.endsWith("_filament_m"));
    const lines = own.map(([name, metres]) => h("p", `${name.replace(/_filament_m$/, "")}: ${amount(metres)}`));
    return own.length > 1 ? lines : amount(wear.filament_m);
  };
  const row = ({ printer, wear }) =>
    h("tr", h("td", h("b", printer)), ["hours", "x_km", "y_km", "z_km"].map((name) => h("td", amount(wear[name]))),
      h("td", filament(wear)));
  return ui.table("Wear", ["Printer", "Printing, h", "X, km", "Y, km", "Z, km", "Filament, m"], h("tbody", printers.map(row)));
}

function logTable(entries) {
  if (!entries.length) return h("p.muted", "Nothing has been logged yet.");
  const row = ({ time, printer, name, note, user, wear }) =>
    h("tr", h("td", h("b", name), h("p.muted.lines", note)), h("td", printer), h("td", format.moment(time)),
      h("td", amount(wear.hours)), h("td", user ?? format.UNKNOWN));
  return ui.table("Log", ["What", "Printer", "When", "At hours", "Who"], h("tbody", entries.map(row)));
}

const nameField = (label, value) => ui.field(label, ui.input("name", { value, required: true, maxlength: 100 }));
const everyField = (label, value) =>
  ui.field(label, ui.input("every", { value, type: "number", step: "any", min: 0, required: true }));

function addTask(printers) {
  const counters = new Set([...Object.keys(USUAL).slice(0, 6), ...printers.flatMap(({ wear }) => Object.keys(wear))]);
  return openForm("New task", {
    verb: "Add",
    fields: () => [
      nameField("Task"),
      h(".pair", everyField("Every"), ui.field("Unit", ui.select([...counters].map((name) => [name, unitOf(name)]), { name: "counter" }))),
      ui.field("Printer", ui.select([["", "Each printer"], ...printers.map(({ printer }) => printer)], { name: "printer" })),
    ],
    submit: ({ printer, every, ...values }) =>
      post("/maintenance", { ...values, every: Number(every), printers: printer ? [printer] : null }),
  });
}

function logWork(printers) {
  return openForm("Log other work", {
    verb: "Log",
    fields: () => [
      ui.field("Printer", ui.select(printers.map(({ printer }) => printer), { name: "printer" })),
      nameField("What was done"),
      ui.field("Note", ui.input("note", { maxlength: 500 })),
    ],
    submit: (values) => post("/maintenance/log", values),
  });
}
