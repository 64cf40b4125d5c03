// The pictures of a calibration: its curves, and how to turn each screw.

import { h } from "../../kit/dom.js";
import { sentence } from "../../kit/format.js";
import { chart, seriesColour, ticks } from "../chart.js";

const highest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

export function plotOf(plot, results) {
  const { title, unit, x } = plot;
  const lines = (unit === "Hz" ? spectrumLines(plot, results) : heatLines(plot)).map((line) => ({ ...line, x: (n) => x[n] }));
  const values = lines.flatMap((line) => line.values).filter((value) => value != null);
  const marks = ticks(x[0], x.at(-1), 5).map((at) => [at, `${at} ${unit}`]);
  const levels = unit === "Hz" ? [0, 25, 50, 75, 100] : ticks(-highest(values.map((value) => -value)), highest(values));
  const key = ({ name, colour }) => h("span", h("i.swatch", { "--colour": colour }), name);
  return h("figure.plot", h("figcaption", h("b", title), h("span.muted", unit === "Hz" ? ", in % of the peak" : ", in °C")),
    chart(title, () => ({ span: [x[0], x.at(-1)], marks, levels, lines })),
    h(".row.legend", lines.map(key)));
}

function heatLines({ curves: [measured, target] }) {
  return [
    { name: measured.name, values: measured.y, colour: seriesColour(0) },
    { name: target.name, values: target.y.map((celsius) => celsius || null), colour: seriesColour(1), kind: "target" },
  ];
}

/** The vibration, and what the chosen shaper lets through and leaves of it. */
function spectrumLines({ title, curves: [measured], gains }, results) {
  const peak = highest(measured.y) || 1;
  const vibration = measured.y.map((power) => (100 * power) / peak);
  const lines = [{ name: "Measured", values: vibration, colour: seriesColour(0) }];
  const kind = results.input_shaper?.[`shaper_type_${title.at(-1).toLowerCase()}`];
  const chosen = gains.find(({ name }) => name.startsWith(`${kind}(`));
  if (!chosen) return lines;
  const name = chosen.name.toUpperCase().replace(/\((.*)\)/, " at $1 Hz");
  return [
    ...lines,
    { name: `${name} lets through`, values: chosen.y.map((gain) => 100 * gain), colour: seriesColour(1), kind: "target" },
    { name: "Left after shaping", values: vibration.map((power, n) => power * chosen.y[n]), colour: seriesColour(2) },
  ];
}

/** Each screw where it is on the bed, with the front at the bottom. */
export function screwMap(status) {
  const screws = () => {
    const settings = status.settings("screws_tilt_adjust");
    const results = Object.entries(status("screws_tilt_adjust").results ?? {});
    return results.map(([option, result]) => ({ ...result, name: settings[`${option}_name`] ?? option, place: settings[option] ?? [0, 0] }));
  };
  const share = (screw, axis) => {
    const all = screws().map(({ place }) => place[axis]);
    return (screw.place[axis] - Math.min(...all)) / (Math.max(...all) - Math.min(...all) || 1);
  };
  const advice = ({ is_base, sign, adjust }) => {
    const [turns, minutes] = adjust.split(":").map(Number);
    if (is_base || !(turns || minutes)) return [h("b", is_base ? "Reference" : "Level"), h("small", "Leave it")];
    const amount = [turns && `${turns} ${turns > 1 ? "turns" : "turn"}`, minutes && `${minutes} min`].filter(Boolean).join(" ");
    return [h("b", `${sign === "CW" ? "↻" : "↺"} ${amount}`), h("small", sign === "CW" ? "Clockwise" : "Anticlockwise")];
  };
  const tone = ({ is_base, adjust }) => (is_base || adjust <= "00:05" ? "good" : "warn");
  const card = (screw) =>
    h("li", { "--x": share(screw, 0), "--y": share(screw, 1), "data-tone": tone(screw) }, h("small.name", sentence(screw.name)), advice(screw));
  return [
    h("ul.screws", { "aria-label": "Screws" }, () => screws().map(card)),
    h("small.muted", "As on a clock, 15 min is a quarter of a turn."),
  ];
}
