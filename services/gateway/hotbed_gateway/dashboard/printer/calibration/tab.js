// Guided calibration. The node runs it, so this shows the same after a reload, and to everyone.

import { may, resource } from "../../farm.js";
import { get } from "../../kit/api.js";
import { openForm } from "../../kit/dialogs.js";
import { each, every, h, when } from "../../kit/dom.js";
import { icon } from "../../kit/icons.js";
import { href } from "../../kit/place.js";
import { memo, signal, untracked } from "../../kit/reactive.js";
import * as ui from "../../kit/widgets.js";
import { command } from "../commands.js";
import { isLocked, isReady, isTaken } from "../common.js";
import { labelOf } from "../status.js";
import { KINDS } from "./kinds.js";
import { meshPanel } from "./mesh.js";
import { isUnderWay, runPanel } from "./run.js";
import { unsavedPanel } from "./unsaved.js";

const PLOT_REFRESH_MS = 1500;

export function calibrationTab(printer, status) {
  const run = () => status("calibration").run;
  const [id, stage, ready] = [memo(() => run()?.id), memo(() => run()?.stage), memo(() => isReady(printer))];
  const state = resource(() => {
    [id(), stage(), ready()];
    return get(`/printers/${printer.name}/calibration`);
  });
  every(PLOT_REFRESH_MS, () => stage() === "running" && state.reload());
  const plots = () => (state()?.run?.id === id() ? state().plots : []);
  const disabled = () => isLocked(printer) || isTaken(printer) || isUnderWay(run());
  const offer = (kind) => {
    const { title, symbol, purpose } = KINDS[kind];
    return h("li.offer", icon(symbol), h("div", h("h3", title), h("p.muted", purpose)),
      may("operator", printer.name) &&
        ui.button("Start", () => void begin(printer, status, kind), { kind: "small", "aria-label": `Start ${title}`, disabled }));
  };
  const nothing = () =>
    h("p.muted", () => (ready() ? "hotbed can guide none of this printer's calibrations. Send its firmware's own commands in the console." : "The printer is not ready."));
  const offers = () => [
    when(() => isTaken(printer), () => ui.notice("plain", "Calibration must wait until the print has ended.")),
    when(() => state().offered.length, () => each(h("ul.plain"), () => state().offered, String, (kind) => offer(kind())), nothing),
  ];
  // It is a moment late when a run is closed, so the panel keeps the last one.
  const panel = () => {
    const last = run();
    return runPanel(printer, status, () => run() ?? last, plots);
  };
  return h(".columns",
    h(".stack", () => id() && untracked(panel), unsavedPanel(printer, status), ui.panel("wrench", "Calibrations", null, ui.loaded(state, offers))),
    h(".stack", meshPanel(status)));
}

/** For the other tabs: someone is calibrating, or results are waiting to be saved. */
export function calibrationNotice(printer, status) {
  const text = memo(() => {
    const run = status("calibration").run;
    if (isUnderWay(run)) return `${run.user ?? "Someone"} is calibrating this printer: ${KINDS[run.kind].title}.`;
    if (isTaken(printer)) return false; // many printers probe a mesh for each print
    return status("configfile").save_config_pending && "Some results have not been saved, and a restart would drop them.";
  });
  return when(text, () => ui.notice("warn", h("p", text), h("a.button.small", { href: href("printers", `${printer.name}/calibrate`) }, "Show it")));
}

function begin(printer, status, kind) {
  const heaters = (status("heaters").available_heaters ?? []).toSorted();
  const heater = signal(heaters[0]);
  const usual = () => (heater().startsWith("extruder") ? 210 : 60);
  const heaterFields = () =>
    h(".pair",
      ui.field("Heater", ui.select(heaters.map((name) => [name, labelOf(name)]), { onchange: ({ target }) => heater.set(target.value) })),
      ui.field("Target, °C", ui.input("target", { type: "number", min: 1, max: () => status.settings(heater()).max_temp, required: true, value: usual })));
  return openForm(KINDS[kind].title, {
    verb: "Start",
    fields: () => [h("p", KINDS[kind].before), kind === "pid" ? heaterFields() : h("p.muted", "It homes first, unless it is homed.")],
    submit: ({ target }) =>
      command(printer, "calibration", kind === "pid" ? { kind, heater: heater(), target: Number(target) } : { kind })
        .then(() => scrollTo(0, 0)),
  });
}
