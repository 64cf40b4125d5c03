// A line chart that fills its width.

import { h, svg, widthOf } from "../kit/dom.js";

const [LEFT, TOP, BOTTOM] = [40, 8, 22];

export const seriesColour = (index) => `var(--series-${index % 6})`;

/** Round values that cover a range. */
export function ticks(low, high, count = 4) {
  const rough = Math.max(high - low, 1e-9) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, n) => +((first + n) * step).toPrecision(12));
}

/**
 * `read()` gives `span` (the ends of X), `marks` ([x, text] along it), `levels` (the rules of Y, rising)
 * and `lines`. Each line has `x(index)`, `values` with null for a gap, `colour` and perhaps `kind`.
 */
export function chart(label, read, height = 200) {
  const box = h(".chart");
  const width = widthOf(box);
  function draw() {
    const { span: [from, to], marks, levels, lines } = read();
    const [low, high] = [levels[0], levels.at(-1)];
    const x = (value) => LEFT + ((value - from) / (to - from || 1)) * (width() - LEFT);
    const y = (value) => TOP + ((high - value) / (high - low)) * (height - BOTTOM - TOP);
    const path = (line) =>
      line.values.map((value, n, all) =>
        value == null ? "" : `${all[n - 1] == null ? "M" : "L"}${x(line.x(n)).toFixed(1)} ${y(value).toFixed(1)}`).join("");
    return [
      levels.map((level) => [
        svg("path.rule", { d: `M${LEFT} ${y(level)}H${width()}` }),
        svg("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, level),
      ]),
      marks.filter(([at]) => x(at) >= LEFT && x(at) < width() - 20).map(([at, text]) =>
        svg("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, text)),
      lines.map((line) => svg(`path.${line.kind ?? "line"}`, { d: path(line), "--colour": line.colour })),
    ];
  }
  box.append(svg("svg", { role: "img", "aria-label": label, height, width: "100%" }, () => width() > LEFT && draw()));
  return box;
}
