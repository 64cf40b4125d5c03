// What is adjusted while a print runs: its speed, its flow, and the nozzle's height.

import { h, when } from "../kit/dom.js";
import { UNKNOWN } from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { forThisPrint } from "./commands.js";
import { can, isLocked } from "./common.js";
import { slider } from "./slider.js";

const Z_STEPS_MM = [-0.05, -0.01, 0.01, 0.05];

export function tuningPanel(printer, status) {
  const moves = status("gcode_move");
  const factor = (label, name, min, max, fraction) =>
    when(() => can(printer, name), () =>
      slider(label, { min, max, fraction, disabled: () => isLocked(printer), send: (percent) => forThisPrint(printer, "tuning", { [name]: percent }) }));
  const hasOffset = () => status.runsKlipperGcode() && status.knows("SET_GCODE_OFFSET");
  return when(() => can(printer, "speed") || can(printer, "flow") || hasOffset(), () =>
    ui.panel("settings", "Tuning", null,
      factor("Speed", "speed", 10, 300, () => moves.speed_factor),
      factor("Flow", "flow", 50, 150, () => moves.extrude_factor),
      when(hasOffset, () => zOffset(printer, status))));
}

function zOffset(printer, status) {
  const offset = () => status("gcode_move").homing_origin?.[2];
  const isPaused = () => printer.now.state === "paused";
  const step = (adjust) =>
    ui.button(`${adjust > 0 ? "+" : "−"}${Math.abs(adjust)}`, () => forThisPrint(printer, "z-offset", { adjust }), {
      kind: "small",
      "aria-label": `${adjust > 0 ? "Raise" : "Lower"} the nozzle by ${Math.abs(adjust)} mm`,
      disabled: () => isLocked(printer) || isPaused(),
    });
  // The offset belongs to whatever homes Z.
  const keeper = () => {
    const homesByProbe = status.settings("stepper_z").endstop_pin?.includes("virtual_endstop");
    return (homesByProbe ? ["Z_OFFSET_APPLY_PROBE"] : ["Z_OFFSET_APPLY_ENDSTOP"]).find(status.knows);
  };
  const keep = () =>
    ui.button("Keep it", () => forThisPrint(printer, "gcode", { script: keeper() }),
      { kind: "small.accent", title: "Make it a change to the config, which you can then save", disabled: () => isLocked(printer) });
  return h(".level", { role: "group", "aria-label": "Z offset" },
    h(".spread", h("span.name", "Z offset"), h("b", () => (offset() == null ? UNKNOWN : `${(Math.round(offset() * 1000) / 1000 + 0).toFixed(3)} mm`))),
    h(".row.even", Z_STEPS_MM.map(step), when(() => Math.abs(offset()) > 0.0005 && keeper(), keep)),
    when(isPaused, () => h("small.muted", "It can't be changed in a pause, because Resume would undo it.")));
}
