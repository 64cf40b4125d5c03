// A calibration, from its measuring to its results.

import { may } from "../../farm.js";
import { h, when } from "../../kit/dom.js";
import * as format from "../../kit/format.js";
import { memo } from "../../kit/reactive.js";
import * as ui from "../../kit/widgets.js";
import { command } from "../commands.js";
import { isLocked } from "../common.js";
import { labelOf } from "../status.js";
import { KINDS } from "./kinds.js";
import { plotOf, screwMap } from "./plots.js";

const PAPER_STEPS_MM = [1, 0.1, 0.05, 0.01];
const STAGES = {
  running: ["busy", "Measuring"],
  asking: ["warn", "Needs you"],
  done: ["good", "Measured"],
  saved: ["good", "Saved"],
  dropped: ["plain", "Not saved"],
  stopped: ["plain", "Given up"],
  failed: ["bad", "Failed"],
};
const ENDINGS = {
  saved: "The results are in the config, and the printer has restarted with them.",
  dropped: "The printer has restarted without these results.",
};

export const isUnderWay = (run) => ["running", "asking"].includes(run?.stage);

export function runPanel(printer, status, run, plots) {
  const { id, kind, user, heater } = run();
  const stage = memo(() => run().stage);
  const step = (action, mm) => command(printer, "calibration/step", { id, action, mm });
  const press = (label, action, options, mm) =>
    ui.button(label, () => step(action, mm), { disabled: () => isLocked(printer), ...options });
  const again = () => ui.button("Measure again", () => command(printer, "calibration", { kind }), { kind: "small", disabled: () => isLocked(printer) });
  const ending = () => {
    const text = run().message || ENDINGS[stage()] || (kind === "bed_screws" && stage() === "done" && "Every screw has been accepted.");
    return text && ui.notice(STAGES[stage()][0], h("p.lines", format.sentence(text)));
  };
  const said = memo(() => run().lines.join("\n"));
  return ui.panel(KINDS[kind].symbol, KINDS[kind].title,
    [
      h("span", { role: "status" }, () => ui.pill(...STAGES[stage()])),
      may("operator", printer.name) && when(() => !isUnderWay(run()), () => ui.iconButton("close", "Close the calibration", () => step("close"))),
    ],
    (user || heater) && h("p.muted", format.joined(heater && labelOf(heater), user && `Started by ${user}`)),
    ending,
    when(() => stage() === "asking", () => (kind === "bed_screws" ? screwTour(status, press) : paperTest(status, press))),
    when(() => kind === "screws_tilt" && stage() === "done", () => [
      screwMap(status),
      h("p.muted", "Turn the screws, and measure again until each is within about five minutes. There is nothing to save."),
      h(".row.footer", again()),
    ]),
    () => plots().map((plot) => plotOf(plot, run().results)),
    when(said, () => h("details", h("summary.muted", "What the printer said"), h("pre.said", said))));
}

function paperTest(status, press) {
  const height = () => status("manual_probe").z_position;
  const steps = (sign, verb) =>
    h(".row.even", PAPER_STEPS_MM.map((mm) => press(`${sign > 0 ? "+" : "−"}${mm}`, "move", { "aria-label": `${verb} by ${mm} mm` }, sign * mm)));
  return [
    h("p", "Put the paper under the nozzle. Lower the nozzle until the paper drags a little as you slide it, and then accept."),
    steps(1, "Raise"),
    h("p.reading", { role: "status" }, () => (height() == null ? format.UNKNOWN : `Z ${height().toFixed(3)} mm`)),
    steps(-1, "Lower"),
    h(".row.footer", press("Give up", "abort"), press("Accept", "accept", { kind: "primary" })),
  ];
}

function screwTour(status, press) {
  const screw = () => {
    const option = `screw${status("bed_screws").current_screw + 1}`;
    return status.settings("bed_screws")[`${option}_name`] ?? option;
  };
  return [
    h("p", "Put the paper under the nozzle, and turn this screw until the paper drags a little."),
    h("p.reading", { role: "status" }, () => format.sentence(screw())),
    h(".row.footer", press("Give up", "abort"), press("I turned it a lot", "adjusted"), press("It is right", "accept", { kind: "primary" })),
  ];
}
