// A question from a macro or the firmware. It is no dialog, so that it never covers Emergency stop.

import { may } from "../farm.js";
import { h } from "../kit/dom.js";
import * as ui from "../kit/widgets.js";
import { command, queued } from "./commands.js";

const KINDS = { primary: "primary", error: "danger", warning: "accent" };

export function promptPanel(printer, status) {
  const isOperator = may("operator", printer.name);
  function show({ id, title, rows, footer }) {
    const choice = ({ number, label, gcode, colour }) =>
      ui.button(label, () => queued(printer, "prompt", { id, button: number }),
        { kind: Object.hasOwn(KINDS, colour) ? KINDS[colour] : "", title: gcode, disabled: !isOperator });
    const close = isOperator && ui.iconButton("close", "Close the question", () => command(printer, "prompt", { id }));
    return h(".prompt", { role: "alert" }, ui.panel("bell", title || "The printer asks", close,
      rows.map(({ text, buttons }) => (buttons.length ? h(".row", buttons.map(choice)) : h("p.lines", text))),
      footer.length > 0 && h(".row.footer", footer.map(choice))));
  }
  // The offer to resume is a prompt for other clients, and has its own panel here.
  return () => status("prompt").shown && status("availability").reason !== "recovery" && show(status("prompt").shown);
}
