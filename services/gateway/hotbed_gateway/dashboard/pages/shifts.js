// What to do before leaving, when people are there, and the circuits.

import { may, printer, resource } from "../farm.js";
import { get, patch } from "../kit/api.js";
import { changes, openForm } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { clearBed } from "../orders/count.js";
import { circuitsPanel } from "./circuits.js";

const REFRESH_MS = 30_000;
const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const USUAL = { days: DAYS.slice(0, 5), start: "08:00", end: "16:00" };

export function shiftsPage() {
  const todo = resource(() => get("/shifts/todo"), "queue", "history");
  const shifts = resource(() => get("/shifts"), "queue");
  every(REFRESH_MS, todo.reload);
  const edit = () => editShifts(shifts()).then(shifts.reload);
  const editing = may("operator") && ui.button("Edit hours", edit, { kind: "small", disabled: () => !shifts() });
  return [
    ui.pageHeader("Shifts", () => todo() && presence(todo())),
    ui.panel("check", "Before you leave", null, ui.loaded(todo, () => [() => lateNotice(todo().late), tasks(todo)])),
    ui.panel("calendar", "Hours", editing, ui.loaded(shifts, () => () => hours(shifts()))),
    may("viewer") && circuitsPanel(),
  ];
}

function presence({ present, leaves, returns }) {
  if (leaves == null) return "Someone is taken to be there at all times";
  const ends = `${present ? "This shift" : "Nobody is there now. The next shift"} ends ${format.moment(leaves)}`;
  return `${ends}, and people return ${format.moment(returns)}`;
}

function lateNotice(late) {
  const line = ({ order, path, due, finish }) =>
    h("p", h("b", order ?? format.baseName(path)), order && ` (${format.baseName(path)})`, ` is due ${format.moment(due)}, `,
      finish ? `and should end ${format.moment(finish)}.` : "and has no forecast: see the queue for why.");
  return late.length > 0 && ui.notice("warn", late.map(line));
}

function tasks(todo) {
  // A row stays with its printer, so that its button never comes to mean another bed.
  function keyed() {
    const counts = new Map();
    return todo().tasks.map((task) => {
      counts.set(task.printer, (counts.get(task.printer) ?? 0) + 1);
      return { ...task, key: `${task.printer} ${counts.get(task.printer)}` };
    });
  }
  const canClear = ({ kind, printer: name, at, is_printing }) =>
    kind === "clear_bed" && at <= todo().now && may("operator", name) && !printer(name).bed?.clear && !is_printing;
  const row = (task) =>
    h("tr",
      h("td", () => (task().at <= todo().now ? ui.pill("warn", "Now") : format.moment(task().at))),
      h("td", h("a", { href: () => `#/printers/${task().printer}` }, () => task().printer)),
      h("td.lines", () => task().message),
      h("td", h(".row.end", when(() => canClear(task()), () => clearButton(task)))));
  const table = () =>
    ui.table("Tasks", ["When", "Printer", "What to do", ""], each(h("tbody"), keyed, ({ key }) => key, row));
  return when(() => todo().tasks.length, table, () => h("p.muted", "There is nothing to do."));
}

function clearButton(task) {
  const name = task().printer;
  const clear = () => clearBed(name, printer(name).bed.mark);
  return ui.button("It is clear", clear, { kind: "small", "aria-label": `It is clear: ${name}` });
}

function hours({ hours, timezone, days_off, clear_minutes }) {
  if (!hours.length) {
    return h("p.muted", "None yet. Say when people are there, and the farm puts long plates before the night.");
  }
  const line = ({ days, start, end }) => h("p", `${days.map(format.sentence).join(", ")}: ${start} to ${end}`);
  return [
    h("div", hours.map(line)),
    ui.facts(
      ["Time zone", timezone || "The server's"],
      ["Clearing a bed", `${clear_minutes} min`],
      ["Days off", days_off.join(", ") || "None"]),
  ];
}

function editShifts(shown) {
  let made = 0;
  const keyed = (shift) => ({ ...shift, key: made++ });
  const rows = signal((shown.hours.length ? shown.hours : [USUAL]).map(keyed));
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const timezone = shown.hours.length ? shown.timezone : shown.timezone || own;
  const drop = (key) => rows.set(rows().filter((row) => row.key !== key));
  return openForm("When people are there", {
    verb: "Save",
    fields: () => [
      each(h(".stack"), rows, ({ key }) => key, (row) => shiftFields(row(), drop)),
      h(".row", ui.button("Add a shift", () => rows.set([...rows(), keyed(USUAL)]), { symbol: "plus", kind: "small" })),
      h(".pair",
        ui.field("Time zone", ui.input("timezone", { value: timezone, placeholder: "The server's", maxlength: 100 })),
        ui.field("Clearing, minutes",
          ui.input("clear_minutes", { value: shown.clear_minutes, type: "number", step: "any", min: 0, max: 240 }))),
      ui.field("Days off", ui.input("days_off", { value: shown.days_off.join(", ") }), "As 2027-12-24, with commas between"),
    ],
    submit(values) {
      const edited = {
        hours: rows().map(({ key }) => readShift(values, key)),
        timezone: values.timezone.trim(),
        clear_minutes: Number(values.clear_minutes),
        days_off: format.commaList(values.days_off),
      };
      if (edited.hours.some(({ days }) => !days.length)) throw new Error("Tick at least one day for each shift");
      return patch("/shifts", changes(shown, edited));
    },
  });
}

function shiftFields({ key, days, start, end }, drop) {
  // A time field knows no 24:00. An end at 00:00 means the same.
  const time = (label, name, value) =>
    ui.field(label, ui.input(`${name}-${key}`, { type: "time", value: value.replace("24:", "00:").padStart(5, "0"), required: true }));
  const day = (name) => ui.checkbox(format.sentence(name), { name: `${name}-${key}`, checked: days.includes(name) });
  return h(".stack", { role: "group", "aria-label": "A shift" },
    h(".row", DAYS.map(day), ui.iconButton("trash", "Remove this shift", () => drop(key))),
    h(".pair", time("From", "start", start), time("Until", "end", end)));
}

function readShift(values, key) {
  const days = DAYS.filter((day) => `${day}-${key}` in values);
  return { days, start: values[`start-${key}`], end: values[`end-${key}`] };
}
