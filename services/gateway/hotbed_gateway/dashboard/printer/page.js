// One printer's page.

import { may, names, printer as printerNamed, watch } from "../farm.js";
import { patch, remove } from "../kit/api.js";
import { openForm } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { record } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { showJoinCommand } from "../pages/joining.js";
import { cameraPanel } from "./camera.js";
import * as common from "./common.js";
import { configOffer, configPanel } from "./config.js";
import { consolePanel } from "./console.js";
import { meshPanel } from "./mesh.js";
import { movePanel } from "./move.js";
import { recoveryPanel } from "./recovery.js";
import { temperaturePanel } from "./temperatures.js";

export function printerPage(name) {
  const unknown = () => ui.emptyState("printer", "No such printer", `The farm has no ${name}.`);
  return when(names, () => when(() => names().includes(name), () => page(printerNamed(name)), unknown));
}

function page(printer) {
  const [status, onLine] = follow(printer.name);
  const { now } = printer;
  return [
    ui.pageHeader([printer.name, common.statePill(printer)], () => common.loadout(printer),
      common.stopButton(printer)),
    () => now.message && ui.notice(now.state === "startup" ? "plain" : "bad", h("p.lines", now.message)),
    configOffer(printer, status),
    when(() => now.state === "disconnected", () =>
      ui.notice("warn", "The printer's node does not answer. A print that was running may go on.")),
    h(".columns", { "data-away": () => now.state === "disconnected" },
      h(".stack", recoveryPanel(printer), printPanel(printer, status),
        temperaturePanel(printer, status), consolePanel(printer, onLine)),
      h(".stack", cameraPanel(printer), movePanel(printer, status), meshPanel(status),
        configPanel(printer, status), recordPanel(printer))),
  ];
}

/** `status(name)` is a status object whose fields are signals. */
function follow(name) {
  const [objects, keys] = [new Map(), new Map()];
  const status = (key) => objects.get(key) ?? objects.set(key, record()).get(key);
  const listeners = new Set();
  watch(name, (message) => {
    if (message.type === "console") {
      for (const hear of listeners) hear(message.line);
      return;
    }
    for (const [key, fields] of message.whole ? keys : []) {
      if (!message.status[key]) for (const field of fields) status(key)[field] = undefined;
    }
    for (const [key, fields] of Object.entries(message.status)) {
      if (message.whole) keys.set(key, Object.keys(fields));
      Object.assign(status(key), fields);
    }
  });
  return [status, (hear) => listeners.add(hear)];
}

function printPanel(printer, status) {
  const [stats, estimate] = [status("print_stats"), status("print_estimate")];
  const setupLeft = () => estimate.heating == null ? null : estimate.heating + estimate.homing + estimate.probing;
  const layer = () => stats.info?.total_layer ? `${stats.info.current_layer} / ${stats.info.total_layer}` : format.UNKNOWN;
  const running = () => [
    common.currentPrint(printer),
    ui.facts(
      ["Elapsed", () => format.duration(stats.total_duration)],
      [() => (estimate.basis === "plan" ? "Motion left" : "Motion left, estimated"),
        () => format.duration(estimate.motion ?? estimate.remaining)],
      ["Heating and homing left", () => format.duration(setupLeft())],
      ["Filament", () => format.filament(stats.filament_used)],
      ["Layer", layer]),
  ];
  const idle = () => h("p.muted", "Nothing is printing. Choose a file in the ", h("a", { href: "#/library" }, "library"), ".");
  return ui.panel("cube", "Print", common.printButtons(printer), when(() => printer.now.file, running, idle));
}

function recordPanel(printer) {
  const client = () => {
    const url = new URL("/", location.href);
    url.port = printer.client_port;
    return h("a", { href: url }, "Open its web client");
  };
  const forget = () => {
    const text = "Its heaters are turned off, its node is revoked, and its own jobs and " +
      "all roles for it are removed. Its files and history are kept.";
    openForm(`Remove ${printer.name}?`, {
      verb: "Remove",
      tone: "danger",
      fields: () => [
        h("p", text),
        when(() => common.isActive(printer), () =>
          ui.checkbox("Cancel its print first", { name: "end_print", required: true })),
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
    may("admin", printer.name) && ui.iconButton("link", "Show its join command", () => showJoinCommand(printer.name)),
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
  const text = (label, name, hint, value = printer[name]) => ui.field(label, ui.input(name, { value }), hint);
  return openForm(`Set-up of ${printer.name}`, {
    verb: "Save",
    fields: () => [
      h(".pair", text("Material", "material"), text("Colour", "colour")),
      text("Spool", "spool", "A spool's number, or any text. It may change during a print"),
      h(".pair",
        ui.field("Nozzle, mm", ui.input("nozzle", { type: "number", step: "any", min: 0, value: printer.nozzle })),
        text("Tags", "tags", "With commas between", printer.tags.join(", "))),
      text("Eject macro", "eject_macro", "It runs after each finished print, and the bed then counts as clear"),
      ui.checkbox("Takes jobs from the queue", { name: "in_queue", checked: printer.in_queue }),
      text("Note", "note"),
    ],
    submit: (values) =>
      patch(`/printers/${printer.name}`, {
        ...values,
        nozzle: Number(values.nozzle) || null,
        tags: format.commaList(values.tags),
        in_queue: "in_queue" in values,
      }),
  });
}
