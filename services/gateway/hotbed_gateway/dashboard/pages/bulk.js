// One action on many printers. Each dialog acts on the printers, prints and beds that it was opened for.

import { post } from "../kit/api.js";
import { openDialog, openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { isActive, isReady, isTaken } from "../printer/common.js";

const isIn = (state) => ({ now }) => now.state === state;
const byName = (printers, read) => Object.fromEntries(printers.map((each) => [each.name, read(each)]));

export function bulkButtons(chosen) {
  const offer = (label, symbol, fits, open) =>
    ui.button(label, () => void open(chosen().filter(fits)), { symbol, kind: "small", disabled: () => !chosen().some(fits) });
  return [
    offer("Mark beds clear", "check", (each) => isReady(each) && !isTaken(each), clear),
    offer("Pause", "pause", isIn("printing"), onPrints("pause", "Pause")),
    offer("Resume", "play", isIn("paused"), onPrints("resume", "Resume")),
    offer("Cancel", "cancel", isActive, onPrints("cancel", "Cancel", "danger")),
    offer("Set-up", "edit", () => true, setUp),
    offer("G-code", "console", isReady, gcode),
  ];
}

function ask(printers, action, title, { verb, tone = "primary", fields, body }) {
  const names = printers.map(({ name }) => name);
  const submit = (values) => post(`/bulk/${action}`, { printers: names, ...body(values) });
  return openForm(title, { verb, tone, fields, submit }).then((reply) => reply && report(reply));
}

function report({ results, succeeded, failed }) {
  if (!failed) return toast(`Done on ${format.count(succeeded, "printer")}`);
  const row = ({ printer, error }) =>
    h("tr", h("td", printer), h("td", error ? format.sentence(error.message) : ui.pill("good", "Done")));
  openDialog(`It failed on ${failed} of ${results.length}`, () =>
    ui.table("Results", ["Printer", "Result"], h("tbody", results.toSorted((a, b) => a.ok - b.ok).map(row))));
}

const listed = (printers) => h("p", printers.map(({ name }) => name).join(", "));

function clear(printers) {
  const marks = byName(printers, ({ bed }) => bed.mark);
  return ask(printers, "clear", `Mark ${format.count(printers.length, "bed")} clear?`, {
    verb: "They are clear",
    fields: () => [listed(printers), ui.notice("warn", "A waiting job may start on each of them at once. An order's completed parts all count as good.")],
    body: () => ({ marks }),
  });
}

const onPrints = (action, word, tone = "primary") => (printers) => {
  const prints = byName(printers, ({ now }) => now.print);
  const what = `${word} ${format.count(printers.length, "print")}`;
  const lines = printers.map(({ name, now }) => h("li", h("b", name), `: ${now.file}`));
  return ask(printers, action, `${what}?`, { verb: what, tone, fields: () => h("ul", lines), body: () => ({ prints }) });
};

function setUp(printers) {
  const KEPT = "As it is";
  const text = (label, name, more = {}) => ui.field(label, ui.input(name, { placeholder: KEPT, ...more }));
  const read = { nozzle: Number, tags: format.commaList, in_queue: (value) => value === "yes" };
  function body(values) {
    const filled = Object.entries(values).filter(([, value]) => value.trim());
    if (!filled.length) throw new Error("Fill in what should change.");
    return { change: Object.fromEntries(filled.map(([name, value]) => [name, (read[name] ?? String)(value.trim())])) };
  }
  return ask(printers, "set", `Set-up of ${format.count(printers.length, "printer")}`, {
    verb: "Save",
    body,
    fields: () => [
      listed(printers),
      h(".pair", text("Material", "material"), text("Colour", "colour")),
      h(".pair", text("Nozzle, mm", "nozzle", { type: "number", step: "any", min: 0 }), text("Replace the tags with", "tags")),
      ui.field("Queue", ui.select([["", KEPT], ["yes", "Takes jobs"], ["no", "Takes no jobs"]], { name: "in_queue" })),
      text("Note", "note"),
    ],
  });
}

function gcode(printers) {
  const busy = () => printers.filter(isActive).map(({ name }) => name).join(", ");
  return ask(printers, "gcode", `Run G-code on ${format.count(printers.length, "printer")}`, {
    verb: "Run",
    body: ({ script }) => ({ script }),
    fields: () => [
      listed(printers),
      ui.field("G-code", h("textarea", { name: "script", rows: 4, required: true, maxlength: 10_000, spellcheck: "false" })),
      () => busy() && ui.checkbox(`Run it in the middle of the print on ${busy()}`, { required: true }),
    ],
  });
}
