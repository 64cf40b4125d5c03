// A button for each macro, and a form for one that reads parameters.

import { may, resource } from "../farm.js";
import { get } from "../kit/api.js";
import { attempt, openForm } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { carefully, forThisPrint, printAtRisk } from "./commands.js";
import { can, isLocked } from "./common.js";

const SEARCH_FROM = 12;
const OF_THE_PRINT = ["PAUSE", "RESUME", "CANCEL_PRINT"]; // the Print panel has these

export function macroPanel(printer, status) {
  const listed = resource(async () => (status("configfile").config ? get(`/printers/${printer.name}/macros`) : []));
  const search = signal("");
  // One that wraps a built-in command is not meant to be pressed.
  const isForPeople = ({ name }) => !OF_THE_PRINT.includes(name) && !status.settings(`gcode_macro ${name}`).rename_existing;
  const all = () => (listed() ?? []).filter(isForPeople);
  const matches = ({ name }) => name.replaceAll("_", " ").includes(search().toUpperCase().replaceAll("_", " "));
  const disabled = () => isLocked(printer);
  const buttons = (macro) => {
    const { name } = macro();
    return h(".macro",
      ui.button(name.replaceAll("_", " "), () => run(printer, name, {}), { kind: "small", title: () => macro().description || null, disabled }),
      when(() => macro().parameters.length || macro().reads_others, () =>
        ui.iconButton("down", `Parameters of ${name}`, () => void fillIn(printer, macro()), { kind: "small", disabled })));
  };
  return when(() => may("operator", printer.name) && can(printer, "gcode") && all().length, () =>
    ui.panel("bolt", "Macros", when(() => all().length > SEARCH_FROM, () => ui.searchBox("Find a macro", search)),
      each(h(".macros"), () => all().filter(matches), ({ name }) => name, buttons)));
}

function run(printer, name, parameters) {
  const question = { title: `Run ${name}?`, text: "A macro may move or heat the printer, and spoil the print.", verb: "Run" };
  return carefully(printer, "macros", { name, parameters }, question);
}

function assignments(text) {
  const pattern = /(\w+)=(?:"([^"]*)"|(\S*))/g;
  if (text.replace(pattern, "").trim()) throw new Error("Write each parameter as NAME=value, with double quotes around any spaces.");
  return [...text.matchAll(pattern)].map(([, name, quoted, plain]) => [name, quoted ?? plain]);
}

function fillIn(printer, { name, description, parameters, reads_others }) {
  const { print } = printer.now;
  const field = (parameter) => ui.field(parameter.name, ui.input(parameter.name, { placeholder: parameter.default, maxlength: 1000 }));
  return openForm(name, {
    verb: "Run",
    fields: () => [
      description && h("p.muted", description),
      parameters.length > 0 && h(".pair", parameters.map(field)),
      reads_others && ui.field(parameters.length ? "Other parameters" : "Parameters", ui.input("others"), 'Such as BED=60 NAME="my part"'),
      h("small.muted", "A field that is left empty is not sent."),
      () => printAtRisk(printer) && ui.notice("warn", `${printAtRisk(printer)} A macro may spoil it.`),
    ],
    submit({ others = "", ...values }) {
      const given = Object.fromEntries([...Object.entries(values).filter(([, value]) => value !== ""), ...assignments(others)]);
      // It may run for long, and an open dialog would cover Emergency stop.
      void attempt(() => forThisPrint(printer, "macros", { name, parameters: given }, print));
    },
  });
}
