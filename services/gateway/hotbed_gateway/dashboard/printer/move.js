// Jogging, homing and extruding.

import { h, when } from "../kit/dom.js";
import { UNKNOWN } from "../kit/format.js";
import { effect } from "../kit/reactive.js";
import { remembered } from "../kit/remembered.js";
import * as ui from "../kit/widgets.js";
import { carefully, confirmForPrint, forThisPrint, printAtRisk } from "./commands.js";
import { can, isLocked, isTaken } from "./common.js";

const QUESTIONS = {
  home: { title: "Home with a part on the bed?", verb: "Home", text: "Homing Z may drive the nozzle or the probe into the part." },
  homeXy: { title: "Home with a part on the bed?", verb: "Home X and Y", text: "The toolhead will cross the bed, and may hit the part." },
  motors: { title: "Turn the motors off?", verb: "Turn them off", text: "It will lose its place, and may not be able to resume." },
};

export function movePanel(printer, status) {
  const [head, moves, step] = [status("toolhead"), status("gcode_move"), remembered("step", 10)];
  const disabled = () => isLocked(printer) || (isTaken(printer) && printer.now.state !== "paused");
  let mayJog = false; // asked once in each pause
  effect(() => {
    [printer.now.state, printer.now.print];
    mayJog = false;
  });
  function jog(axis, sign) {
    const send = (print) => forThisPrint(printer, "jog", { distances: { [axis]: sign * step() } }, print);
    if (!printAtRisk(printer) || mayJog) return send();
    void confirmForPrint(printer, {
      title: "Move with a part on the bed?",
      text: `${printAtRisk(printer)} The nozzle may hit the part.`,
      verb: "Move",
      submit: (print) => send(print).then(() => (mayJog = true)),
    });
  }
  const key = (symbol, label, action) => ui.iconButton(symbol, label, action, { kind: "key", disabled });
  const arrow = (symbol, axis, sign) => key(symbol, `${axis.toUpperCase()} ${sign > 0 ? "plus" : "minus"}`, () => jog(axis, sign));
  const feed = (symbol, label, sign) => key(symbol, label, () => forThisPrint(printer, "extrude", { length: sign * step() }));
  const risky = (label, what, body, question) =>
    ui.button(label, () => carefully(printer, what, body, question), { kind: "small", disabled });
  const home = () => key("home", "Home all axes", () => carefully(printer, "home", {}, QUESTIONS.home));
  const position = (axis, index) => [
    axis.toUpperCase(),
    () => (head.homed_axes?.includes(axis) ? moves.gcode_position?.[index].toFixed(2) : UNKNOWN),
  ];
  const offered = (what, show, otherwise) => when(() => can(printer, what), show, otherwise);
  const steps = [0.1, 1, 10, 50].map((mm) => [mm, String(mm), `${mm} mm`]);
  return when(() => ["jog", "home", "extrude", "motors"].some((what) => can(printer, what)), () =>
    ui.panel("move", "Move", when(() => can(printer, "jog") || can(printer, "extrude"), () => ui.segments("Step", steps, step)),
      ui.facts(...["x", "y", "z"].map(position)),
      h(".pads",
        offered("jog", () => [
          h(".pad", h("b", "XY"), arrow("up", "y", 1), h("i"),
            arrow("left", "x", -1), offered("home", home, () => h("i")), arrow("right", "x", 1),
            h("i"), arrow("down", "y", -1), h("i")),
          h(".pad.single", arrow("up", "z", 1), h("b", "Z"), arrow("down", "z", -1)),
        ], () => offered("home", home)),
        offered("extrude", () => h(".pad.single", feed("minus", "Retract", -1), h("b", "E"), feed("plus", "Extrude", 1)))),
      h(".row.even",
        offered("home", () => risky("Home X and Y", "home", { axes: ["x", "y"] }, QUESTIONS.homeXy)),
        offered("motors", () => risky("Motors off", "motors-off", {}, QUESTIONS.motors)))));
}
