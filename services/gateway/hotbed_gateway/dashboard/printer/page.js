// One printer's page.

import { keepOne, printer as printerNamed } from "../farm.js";
import { h, when } from "../kit/dom.js";
import { sentence } from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { href, place } from "../kit/place.js";
import * as ui from "../kit/widgets.js";
import { connectionPanel } from "./address.js";
import { bedPanel } from "./bed.js";
import { calibrationNotice, calibrationTab } from "./calibration/tab.js";
import { cameraPanel } from "./camera.js";
import * as common from "./common.js";
import { configOffer, configPanel } from "./config.js";
import { consolePanel } from "./console.js";
import { editorPanel } from "./editor/editor.js";
import { macroPanel } from "./macros.js";
import { movePanel } from "./move.js";
import { outputPanel } from "./outputs.js";
import { printPanel } from "./print.js";
import { promptPanel } from "./prompt.js";
import { recoveryPanel } from "./recovery.js";
import { setupPanel } from "./setup.js";
import { follow } from "./status.js";
import { temperaturePanel } from "./temperatures.js";
import { tuningPanel } from "./tuning.js";

const TABS = {
  "": { title: "Control", symbol: "move", build: controlTab, isOffered: () => true },
  calibrate: { title: "Calibrate", symbol: "mesh", build: calibrationTab, isOffered: (_, status) => status.runsKlipperGcode() },
  config: { title: "Config", symbol: "edit", build: configTab, isOffered: (printer) => common.can(printer, "config") },
};

export function printerPage(name) {
  const unknown = () => ui.emptyState("printer", "No such printer", `The farm has no ${name}.`);
  const exists = keepOne(name);
  const failure = () => () => exists.error() && ui.notice("bad", sentence(exists.error().message));
  return when(() => exists() !== null, () => when(exists, () => page(printerNamed(name)), unknown), failure);
}

function page(printer) {
  const [status, { now }] = [follow(printer.name), printer];
  const [, asked = ""] = place().name.split("/");
  const tab = Object.hasOwn(TABS, asked) ? asked : "";
  const link = ([key, { title, symbol, isOffered }]) =>
    when(() => isOffered(printer, status), () =>
      h("a", { href: href("printers", `${printer.name}/${key}`), "aria-current": key === tab ? "page" : null },
        icon(symbol), title));
  const hasFailed = () => ["failed", "interrupted"].includes(now.state); // the Print panel says why
  return [
    ui.pageHeader([printer.name, common.statePill(printer)], () => common.loadout(printer), common.stopButton(printer)),
    h(".tabs", { role: "navigation", "aria-label": "Views of the printer" }, Object.entries(TABS).map(link)),
    () => now.message && !hasFailed() && ui.notice(now.state === "startup" ? "plain" : "bad", h("p.lines", now.message)),
    configOffer(printer, status),
    when(() => now.state === "disconnected", () =>
      ui.notice("warn", "The printer's node does not answer. A print that was running may go on.")),
    promptPanel(printer, status),
    tab !== "calibrate" && calibrationNotice(printer, status),
    TABS[tab].build(printer, status),
  ];
}

function controlTab(printer, status) {
  return h(".columns.three", { "data-away": () => printer.now.state === "disconnected" },
    h(".stack", recoveryPanel(printer), printPanel(printer, status), temperaturePanel(printer, status),
      tuningPanel(printer, status)),
    h(".stack", cameraPanel(printer), bedPanel(printer, status), movePanel(printer, status),
      outputPanel(printer, status)),
    h(".stack", consolePanel(printer, status), macroPanel(printer, status), setupPanel(printer),
      connectionPanel(printer, status)));
}

function configTab(printer, status) {
  return h(".columns.aside", editorPanel(printer, status), configPanel(printer, status));
}
