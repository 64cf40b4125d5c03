// Each heater with its target, and the last minutes as a chart.

import { get } from "../kit/api.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { effect, memo, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { chart, seriesColour, ticks } from "./chart.js";
import { carefully, confirmForPrint, forThisPrint, sender } from "./commands.js";
import { can, isLocked, isTaken } from "./common.js";
import { presetButtons } from "./presets.js";
import { waitingNote } from "./slider.js";
import { isHidden, labelOf } from "./status.js";

const SECONDS = 600;
const HARMLESS_CHANGE = 30; // °C; in a print, more than this is probably a slip of the finger

export function temperaturePanel(printer, status) {
  const heaters = memo(() => status("heaters").available_heaters ?? []);
  const sensors = memo(() => [...new Set([...heaters().toSorted(), ...(status("heaters").available_sensors ?? [])])].filter((name) => !isHidden(name)));
  const colour = (name) => seriesColour(sensors().indexOf(name));
  const disabled = () => isLocked(printer);
  const target = (name) =>
    when(() => heaters().includes(name), () =>
      when(() => can(printer, "heat"), () => targetField(printer, name, status(name)), () => () => format.degrees(status(name).target)));
  const row = (name) =>
    h("tr",
      h("th", { scope: "row" }, h("i.swatch", { "--colour": () => colour(name) }), labelOf(name)),
      h("td.number.muted", () => status(name).power != null && format.percent(status(name).power)),
      h("td.number", h("b", () => format.degrees(status(name).temperature, 1))),
      h("td.number", target(name)));
  const cool = () =>
    carefully(printer, "temperatures", { targets: Object.fromEntries(heaters().map((name) => [name, 0])) },
      { title: "Turn the heaters off?", verb: "Cool down", text: "With its heaters off, the print will fail." });
  const canHeat = () => can(printer, "heat") && heaters().length;
  const columns = ["Sensor", ["Power", "number"], ["Now", "number"], ["Target", "number"]];
  return ui.panel("heat", "Temperatures",
    when(canHeat, () => ui.button("Cool down", cool, { kind: "small", disabled })),
    ui.table("Temperatures", columns, each(h("tbody"), sensors, String, (name) => row(name()))),
    when(canHeat, () => presetButtons(printer, status, heaters)),
    history(printer, status, sensors, colour));
}

/** It always holds the printer's target. One that was typed is shown beside it until it is set. */
function targetField(printer, name, heater) {
  const label = labelOf(name);
  let print; // as it was when the target was typed
  const { wanted, set } = sender((celsius) => forThisPrint(printer, "temperatures", { targets: { [name]: celsius } }, print));
  function onchange({ target: input }) {
    const typed = input.value;
    input.value = heater.target ?? "";
    // An emptied or mistyped field reads as "", which as a number would turn the heater off.
    if (typed === "") return;
    const celsius = Number(typed);
    print = printer.now.print;
    if (!isTaken(printer) || !heater.target || Math.abs(celsius - heater.target) <= HARMLESS_CHANGE) return set(celsius);
    const text = `A change from ${format.degrees(heater.target)} to ${format.degrees(celsius)} may spoil the print of ${printer.now.file}.`;
    const question = { title: `Change the target of ${label}?`, text, verb: "Change it", submit: () => void set(celsius) };
    // Otherwise the Enter that ended the typing would also answer the question.
    setTimeout(() => confirmForPrint(printer, question));
  }
  return [
    h("input", { type: "number", min: 0, step: "any", "aria-label": `Target of ${label}`, onchange,
      value: () => heater.target, disabled: () => isLocked(printer) }),
    () => wanted() !== null && wanted() !== heater.target && waitingNote(format.degrees(wanted())),
  ];
}

function history(printer, status, sensors, colour) {
  const past = signal({}); // by sensor: temperatures and targets, a second apart
  const reload = () => get(`/printers/${printer.name}/temperatures`).then(past.set, () => {});
  effect(() => sensors().length && reload());
  let sampledAt = Date.now();
  every(1000, () => {
    const isLate = Date.now() - sampledAt > 3000; // a hidden tab's timers sleep
    sampledAt = Date.now();
    if (isLate) return reload();
    const add = (series, value) => [...(series ?? []), value].slice(-SECONDS);
    past.set(Object.fromEntries(sensors().map((name) => [name, {
      temperatures: add(past()[name]?.temperatures, status(name).temperature),
      targets: add(past()[name]?.targets, status(name).target),
    }])));
  });
  const line = (name, kind, all = []) => {
    const values = all.slice(-SECONDS);
    return { kind, values, colour: colour(name), x: (n) => n + 1 - values.length };
  };
  return chart("The last ten minutes", () => {
    const lines = sensors().flatMap((name) => [
      line(name, "target", past()[name]?.targets?.map((celsius) => celsius || null)),
      line(name, "line", past()[name]?.temperatures),
    ]);
    const top = Math.max(90, ...lines.flatMap(({ values }) => values).filter(Number.isFinite));
    const marks = [8, 6, 4, 2].map((minutes) => [-60 * minutes, `−${minutes} min`]);
    return { span: [-SECONDS, 0], marks, levels: ticks(0, top * 1.03, 5), lines };
  }, 180);
}
