// Each heater with its target, and the last minutes as a chart.

import { may } from "../farm.js";
import { get } from "../kit/api.js";
import { attempt } from "../kit/dialogs.js";
import { each, every, h, svg, widthOf } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { effect, memo, signal, untracked } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { command, isReady } from "./common.js";

const SECONDS = 600;
const [HEIGHT, LEFT, BOTTOM] = [200, 36, 22];

export function temperaturePanel(printer, status) {
  const sensors = memo(() => status("heaters").available_sensors ?? []);
  const heaters = () => status("heaters").available_heaters ?? [];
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

  const colour = (name) => `var(--series-${untracked(sensors).indexOf(name) % 6})`;
  const row = (name) => {
    const label = format.sentence(name.split(" ").at(-1).replaceAll("_", " "));
    async function onchange({ target }) {
      // An emptied or mistyped field reads as "", which as a number would turn the heater off.
      const isSet = target.value !== "" && (await attempt(() => setTargets({ [name]: Number(target.value) })));
      if (!isSet) target.value = status(name).target ?? "";
    }
    const target = () =>
      h("input", { type: "number", min: 0, "aria-label": `Target of ${label}`, onchange,
        value: () => status(name).target, disabled: () => !canSet() });
    return h("tr",
      h("th", { scope: "row" }, h("i.swatch", { "--colour": colour(name) }), label),
      h("td.number.muted", () => format.percent(status(name).power)),
      h("td.number", h("b", () => format.degrees(status(name).temperature, 1))),
      h("td.number", untracked(heaters).includes(name) && target()));
  };
  const canSet = () => may("operator", printer.name) && isReady(printer);
  const setTargets = (targets) => command(printer, "temperatures", { targets });
  const cool = () => setTargets(Object.fromEntries(heaters().map((name) => [name, 0])));
  const columns = ["Sensor", ["Power", "number"], ["Now", "number"], ["Target", "number"]];
  return ui.panel("heat", "Temperatures",
    ui.button("Cool down", cool, { kind: "small", disabled: () => !canSet() }),
    ui.table("Temperatures", columns, each(h("tbody"), sensors, String, (name) => row(name()))),
    chart(past, colour));
}

function chart(past, colour) {
  const box = h(".chart");
  const width = widthOf(box);
  const draw = () => {
    const series = Object.entries(past());
    const values = series.flatMap(([, s]) => [...s.temperatures, ...(s.targets ?? [])]);
    const top = Math.ceil(Math.max(90, ...values.map(Number).filter(Number.isFinite)) / 100 + 0.05) * 100;
    const x = (age) => width() - (age / SECONDS) * (width() - LEFT);
    const y = (celsius) => 6 + (1 - celsius / top) * (HEIGHT - BOTTOM - 6);
    const path = (points = []) =>
      points.slice(-SECONDS).map((value, n, all) => {
        if (value == null) return "";
        return `${all[n - 1] == null ? "M" : "L"}${x(all.length - 1 - n).toFixed(1)} ${y(value).toFixed(1)}`;
      }).join("");
    return [
      [0, 1, 2, 3, 4].map((n) => (n * top) / 4).map((celsius) => [
        svg("path.rule", { d: `M${LEFT} ${y(celsius)}H${width()}` }),
        svg("text", { x: LEFT - 8, y: y(celsius) + 4, "text-anchor": "end" }, celsius),
      ]),
      [8, 6, 4, 2].map((minutes) =>
        svg("text", { x: x(minutes * 60), y: HEIGHT - 4, "text-anchor": "middle" }, `−${minutes} min`)),
      series.map(([name, { temperatures, targets }]) => [
        svg("path.target", { d: path(targets?.map((t) => t || null)), "--colour": colour(name) }),
        svg("path.line", { d: path(temperatures), "--colour": colour(name) }),
      ]),
    ];
  };
  const picture = { role: "img", "aria-label": "The last ten minutes", height: HEIGHT, width: "100%" };
  box.append(svg("svg", picture, () => width() > LEFT && draw()));
  return box;
}
