// How a printer is shown and commanded, on its card and on its own page alike.

import { may } from "../farm.js";
import { post } from "../kit/api.js";
import { confirmDanger, toast } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { button, pill, progressBar, thumbnail } from "../kit/widgets.js";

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
};

export const isActive = ({ now }) => ["printing", "paused"].includes(now.state);
export const isFaulty = ({ now }) => ["error", "shutdown"].includes(now.state);
export const isReady = (printer) =>
  !isFaulty(printer) && !["disconnected", "startup"].includes(printer.now.state);
export const command = (printer, what, body) => post(`/printers/${printer.name}/${what}`, body);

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
      ? ""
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
  const act = (label, what, symbol) =>
    button(label, () => command(printer, what), { symbol, kind: size });
  const cancel = () => {
    const text = isActive(printer)
      ? `${printer.name} will stop printing ${printer.now.file}. It can't be resumed.`
      : `${printer.name} will not begin the print that it is starting.`;
    confirmDanger("Cancel the print?", text, "Cancel the print", () => command(printer, "cancel"));
  };
  const isTaken = () => isActive(printer) || printer.now.hold === "printing"; // a start counts too
  const clear = () => command(printer, "bed", { mark: printer.bed.mark });
  const restart = () => command(printer, "restart", { firmware: true });
  return [
    when(() => printer.now.state === "printing", () => act("Pause", "pause", "pause")),
    when(() => printer.now.state === "paused", () => act("Resume", "resume", "play")),
    when(() => printer.now.hold === "recovery" && !location.hash.endsWith(`/${printer.name}`), () =>
      h("a.button.small", { href: `#/printers/${printer.name}` }, icon("play"), "Resume…")),
    when(isTaken, () => button("Cancel", cancel, { symbol: "cancel", kind: size })),
    when(() => isFaulty(printer), () => button("Restart", restart, { symbol: "restart", kind: size })),
    when(() => isReady(printer) && !isTaken(), () =>
      when(() => printer.bed?.clear && printer.now.hold !== "in_use", () => pill("good", "Bed clear"), () =>
        button("Mark bed clear", clear, { symbol: "check", kind: `${size}.accent` }))),
  ];
}

/** It takes one press with no confirmation, and an earlier press never blocks it. */
export function stopButton(printer) {
  const onclick = () =>
    command(printer, "emergency-stop").then(
      () => toast(`${printer.name} has stopped`),
      (error) => toast(error.message, "bad"),
    );
  return may("operator", printer.name) &&
    h("button.button.danger.stop", { onclick }, icon("stop"), "Emergency stop");
}
