// How a printer is shown and commanded, on its card and on its own page alike.

import { may } from "../farm.js";
import { toast } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, pill, progressBar, thumbnail } from "../kit/widgets.js";
import { clearBed } from "../orders/count.js";
import { command, confirmForPrint } from "./commands.js";

const STATES = {
  disconnected: ["Offline", "plain"],
  startup: ["Starting", "plain"],
  error: ["Error", "bad"],
  shutdown: ["Shut down", "bad"],
  standby: ["Idle", "plain"],
  printing: ["Printing", "busy"],
  paused: ["Paused", "warn"],
  complete: ["Finished", "good"],
  cancelled: ["Cancelled", "plain"],
  failed: ["Failed", "bad"],
  interrupted: ["Interrupted", "bad"],
};

export const isActive = ({ now }) => ["printing", "paused"].includes(now.state);
export const isFaulty = ({ now }) => ["error", "shutdown"].includes(now.state);
export const isReady = (printer) =>
  !isFaulty(printer) && !["disconnected", "startup"].includes(printer.now.state);
export const isTaken = (printer) => isActive(printer) || printer.now.hold === "printing"; // a start counts too
export const can = ({ now }, what) => now.capabilities?.[what] ?? true;
/** Whether its controls are dead for this user now. */
export const isLocked = (printer) => !may("operator", printer.name) || !isReady(printer);

export function statePill({ now }) {
  const state = () => STATES[now.state] ?? [now.state, "plain"];
  return pill(() => state()[1], () => state()[0]);
}

export function loadout(printer) {
  const nozzle = printer.nozzle && `${printer.nozzle} mm`;
  return format.joined(printer.material, nozzle, ...(printer.tags ?? []));
}

export function heat(symbol, label, pair) {
  const target = () => (pair()?.[1] ? ` / ${format.degrees(pair()[1])}` : "");
  return h("span.heat", { title: label, "data-hot": () => Boolean(pair()?.[1]) },
    icon(symbol), h("b", () => format.degrees(pair()?.[0])), target);
}

export function currentPrint({ now }) {
  const left = () =>
    now.remaining == null
      ? now.height != null && `Stopped at ${format.measure(now.height, "mm")}`
      : `${format.duration(now.remaining)} left · ${format.moment(Date.now() / 1000 + now.remaining)}`;
  return h(".print",
    thumbnail(() => now.thumbnail),
    h("div",
      h("p.name", { title: () => now.file }, () => format.baseName(now.file ?? "")),
      progressBar("Progress", () => now.progress),
      h("p.spread.muted", h("b", () => format.percent(now.progress)), h("span", left))));
}

/** What can be done about the print, or about what it left on the bed. */
export function printButtons(printer, size = "small") {
  if (!may("operator", printer.name)) return null;
  const { now } = printer;
  const act = (label, what, symbol, body) =>
    button(label, () => command(printer, what, { ...body, print: now.print }), { symbol, kind: size });
  const cancel = () =>
    void confirmForPrint(printer, {
      title: "Cancel the print?",
      text: isActive(printer)
        ? `${printer.name} will stop printing ${now.file}. It can't be resumed.`
        : `${printer.name} will not begin the print that it is starting.`,
      verb: "Cancel the print",
      about: () => isTaken(printer),
      submit: (print) => command(printer, "cancel", { print }),
    });
  const clear = () => clearBed(printer.name, printer.bed.mark);
  return [
    when(() => now.state === "printing" && can(printer, "pause"), () => act("Pause", "pause", "pause")),
    when(() => now.state === "paused" && can(printer, "resume"), () => act("Resume", "resume", "play")),
    when(() => now.hold === "recovery" && !location.hash.endsWith(`/${printer.name}`), () =>
      h("a.button.small", { href: `#/printers/${printer.name}` }, icon("play"), "Resume…")),
    when(() => isTaken(printer) && can(printer, "cancel"), () => button("Cancel", cancel, { symbol: "cancel", kind: size })),
    when(() => isFaulty(printer) && can(printer, "restart"), () => act("Restart", "restart", "restart", { firmware: true })),
    when(() => isReady(printer) && !isTaken(printer), () =>
      when(() => printer.bed?.clear && now.hold !== "in_use", () => pill("good", "Bed clear"), () =>
        button("Mark bed clear", clear, { symbol: "check", kind: `${size}.accent` }))),
  ];
}

/** It takes one press with no confirmation, and an earlier press never blocks it. */
export function stopButton(printer) {
  const onclick = () =>
    command(printer, "emergency-stop").then(
      () => toast(`The printer ${printer.name} has stopped`),
      (error) => toast(error.message, "bad"),
    );
  return when(() => can(printer, "emergency_stop"),
    () => may("operator", printer.name) && h("button.button.danger.stop", { onclick }, icon("stop"), "Emergency stop"),
    () => h("p.no-stop", icon("warning"), "No emergency stop: cancel the print, or cut the power."));
}
