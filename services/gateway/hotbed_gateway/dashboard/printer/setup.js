// What is fitted and loaded, and how a slicer reaches the printer.

import { may } from "../farm.js";
import { patch, remove } from "../kit/api.js";
import { changes, openForm } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { showJoinCommand } from "../pages/joining.js";
import { isActive } from "./common.js";

export function setupPanel(printer) {
  const client = () => {
    const url = new URL("/", location.href);
    url.port = printer.client_port;
    return h("a", { href: url }, "Open its web client");
  };
  const forget = () => {
    const { is_on_network: isOnNetwork, print } = printer.now;
    const fate = isOnNetwork ? "It is left as it is, and a running print goes on." : "Its heaters are turned off, and its node is revoked.";
    const text = `${fate} Its own jobs and all roles for it are removed. Its files and history are kept.`;
    openForm(`Remove ${printer.name}?`, {
      verb: "Remove",
      tone: "danger",
      blocked: () => Boolean(printer.now.print) && printer.now.print !== print,
      fields: () => [
        h("p", text),
        when(() => isActive(printer), () =>
          ui.checkbox(`Cancel the print of ${printer.now.file} first`, { name: "end_print", required: !isOnNetwork })),
        when(() => printer.now.state === "disconnected", () =>
          ui.checkbox("It is switched off, or is not printing", { name: "force" })),
      ],
      submit: (values) =>
        remove(`/printers/${printer.name}`, { end_print: "end_print" in values, force: "force" in values })
          .then(() => (location.hash = "#/printers")),
    });
  };
  const actions = [
    may("operator", printer.name) && ui.button("Edit", () => void edit(printer), { symbol: "edit", kind: "small" }),
    when(() => may("admin", printer.name) && !printer.now.is_on_network, () =>
      ui.iconButton("link", "Show its join command", () => showJoinCommand(printer.name))),
    may("admin", printer.name) && ui.iconButton("trash", "Remove this printer", forget),
  ];
  return ui.panel("spool", "Set-up", actions,
    ui.facts(
      ["Nozzle", () => format.measure(printer.nozzle, "mm")],
      ["Material", () => format.joined(printer.material, printer.colour) || format.UNKNOWN],
      ["Spool", () =>
        printer.spool_id == null ? printer.spool || format.UNKNOWN : h("a", { href: `#/spools/${printer.spool_id}` }, printer.spool)],
      ["Queue", () => (printer.in_queue ? "Takes jobs" : "Takes no jobs")]),
    () => printer.note && ui.notice("plain", printer.note),
    h("p.muted", "For a slicer, as a Klipper, OctoPrint or Duet host:"),
    ui.copyable("the address", () => printer.url),
    when(() => printer.client_port, client));
}

function edit(printer) {
  const inputs = {};
  const add = (label, name, hint, attributes = {}) => {
    inputs[name] = ui.input(name, { value: printer[name], ...attributes });
    return ui.field(label, inputs[name], hint);
  };
  const takesJobs = ui.checkbox("Takes jobs from the queue", { checked: printer.in_queue });
  const fields = [
    h(".pair", add("Material", "material"), add("Colour", "colour")),
    add("Spool", "spool", "A spool's number, or any text. It may change during a print"),
    h(".pair",
      add("Nozzle, mm", "nozzle", "", { type: "number", step: "any", min: 0.01, max: 10 }),
      add("Tags", "tags", "With commas between", { value: printer.tags.join(", ") })),
    add("Eject macro", "eject_macro", "It runs after each finished print, and the bed then counts as clear"),
    takesJobs,
    add("Note", "note"),
  ];
  const read = () => ({
    ...Object.fromEntries(Object.entries(inputs).map(([name, input]) => [name, input.value])),
    nozzle: Number(inputs.nozzle.value) || null,
    tags: format.commaList(inputs.tags.value),
    in_queue: takesJobs.control.checked,
  });
  const shown = read(); // from the form, because an input drops a macro's line breaks
  const submit = () => patch(`/printers/${printer.name}`, changes(shown, read()));
  return openForm(`Set-up of ${printer.name}`, { verb: "Save", fields: () => fields, submit });
}
