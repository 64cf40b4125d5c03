// The bed from above during a print: the layer as it is laid, and the objects, which can be excluded.

import { attempt } from "../kit/dialogs.js";
import { each, h, svg, when, widthOf } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { effect, memo, untracked } from "../kit/reactive.js";
import { remembered } from "../kit/remembered.js";
import * as ui from "../kit/widgets.js";
import { confirmForPrint, forThisPrint } from "./commands.js";
import { isActive, isLocked } from "./common.js";
import { liveLayer, splitAt } from "./live-layer.js";

const SHAPE = 3 / 2; // as in the style sheet
const [MARGIN, LEAST_VIEW_MM, LINE_MM, GRID_MM] = [1.12, 20, 0.4, 10];

export function bedPanel(printer, status) {
  const print = memo(() => isActive(printer) && (printer.now.print || printer.now.file));
  return () => print() && untracked(() => panel(printer, status));
}

function panel(printer, status) {
  const [plate, head] = [status("exclude_object"), status("toolhead")];
  const [layer, zoom] = [liveLayer(printer, status), remembered("zoom", "parts")];
  const objects = () => plate.objects ?? [];
  const isExcluded = (name) => Boolean(plate.excluded_objects?.includes(name));
  const nozzle = memo(() => {
    const [live, origin] = [status("motion_report").live_position, status("gcode_move").homing_origin];
    return live && [0, 1].map((axis) => live[axis] - (origin?.[axis] ?? 0));
  });
  const parts = memo(() => layer() && splitAt(layer(), status("virtual_sdcard").file_position, nozzle()));
  const bed = memo(() => head.axis_maximum && [...head.axis_minimum.slice(0, 2), ...head.axis_maximum.slice(0, 2)]);
  const view = memo(() => {
    const outlines = objects().flatMap(({ polygon, center }) => polygon ?? (center ? [center] : []));
    const points = outlines.length ? outlines : (layer()?.lines.flatMap(({ from, to }) => [from, to]) ?? []);
    return around((zoom() === "bed" || !points.length) && bed() ? [bed().slice(0, 2), bed().slice(2)] : points);
  });

  function exclude(name) {
    if (isLocked(printer) || isExcluded(name)) return;
    const isLast = objects().every((other) => other.name === name || isExcluded(other.name));
    void confirmForPrint(printer, {
      title: `Exclude ${name}?`,
      text: `The rest of ${printer.now.file} is printed without it. ${isLast ? "It is the last object." : "This can't be undone."}`,
      verb: "Exclude",
      about: () => isActive(printer),
      submit: (print) => void attempt(() => forThisPrint(printer, "exclude", { name }, print)),
    });
  }
  const state = (name) => (isExcluded(name) ? "excluded" : plate.current_object === name ? "current" : "waiting");
  const outline = ({ name, polygon, center }) => {
    const shared = { "data-state": () => state(name), onclick: () => exclude(name) };
    if (polygon?.length) return svg("polygon.object", { ...shared, points: polygon.join(" ") }, svg("title", name));
    return center && svg("circle.object", { ...shared, cx: center[0], cy: center[1], r: 5 }, svg("title", name));
  };
  const row = (name) =>
    h("li.spread", { "data-state": () => state(name) }, h("span.name", { title: name }, name),
      when(() => isExcluded(name), () => ui.pill("plain", "Excluded"), () =>
        ui.button("Exclude", () => exclude(name), { kind: "small", "aria-label": `Exclude ${name}`, disabled: () => isLocked(printer) })));
  function map() {
    const canvas = h("canvas", { role: "img", "aria-label": "The layer being printed" });
    const width = widthOf(canvas);
    effect(() => width() && draw(canvas, width(), view(), bed(), parts(), nozzle()));
    const viewBox = () => `${view()[0]} ${-view()[1] - view()[3]} ${view()[2]} ${view()[3]}`;
    // The list below offers the same to a keyboard.
    return h(".bed", canvas, svg("svg", { viewBox, "aria-hidden": true }, svg("g", { transform: "scale(1 -1)" }, () => objects().map(outline))),
      h("small", () => parts()?.z != null && `Z ${format.measure(parts().z, "mm")}`));
  }
  return when(() => layer()?.isOneLayer || layer()?.lines.length || objects().length, () =>
    ui.panel("layers", "Bed", ui.segments("Zoom", [["parts", "Parts"], ["bed", "Whole bed"]], zoom), map(),
      each(h("ul.plain.objects", { "aria-label": "Objects" }), objects, ({ name }) => name, (object) => row(object().name))));
}

/** The left, front, width and depth of a view that holds the points. */
function around(points) {
  const ends = (axis) => points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]);
  const [[left, right], [front, back]] = points.length ? [ends(0), ends(1)] : [[0, 0], [0, 0]];
  const width = MARGIN * Math.max(right - left, (back - front) * SHAPE, LEAST_VIEW_MM);
  return [(left + right - width) / 2, (front + back - width / SHAPE) / 2, width, width / SHAPE];
}

function draw(canvas, pixels, [left, front, width, depth], bed, parts, nozzle) {
  [canvas.width, canvas.height] = [pixels * devicePixelRatio, (pixels / SHAPE) * devicePixelRatio];
  const [pen, scale, style] = [canvas.getContext("2d"), canvas.width / width, getComputedStyle(canvas)];
  const pixel = devicePixelRatio / scale;
  pen.setTransform(scale, 0, 0, -scale, -left * scale, (front + depth) * scale);
  const stroke = (lines, strokeStyle, lineWidth) => {
    Object.assign(pen, { strokeStyle, lineWidth, lineCap: "round" }).beginPath();
    for (const { from, to } of lines) {
      pen.moveTo(...from);
      pen.lineTo(...to);
    }
    pen.stroke();
  };
  if (bed) stroke(grid(bed, width > 20 * GRID_MM ? 5 * GRID_MM : GRID_MM), "#8883", pixel);
  stroke(parts?.ahead ?? [], "#8887", Math.max(LINE_MM * 0.8, pixel));
  stroke(parts?.done ?? [], style.getPropertyValue("--series-0"), Math.max(LINE_MM * 0.8, pixel));
  if (nozzle) stroke([{ from: nozzle, to: [nozzle[0] + pixel / 10, nozzle[1]] }], style.color, 8 * pixel);
}

function grid([left, front, right, back], step) {
  const between = (low, high) => {
    const count = Math.min(Math.max(Math.floor(high / step) - Math.ceil(low / step) + 1, 0), 200);
    return [low, high, ...Array.from({ length: count }, (_, n) => (Math.ceil(low / step) + n) * step)];
  };
  return [
    ...between(left, right).map((x) => ({ from: [x, front], to: [x, back] })),
    ...between(front, back).map((y) => ({ from: [left, y], to: [right, y] })),
  ];
}
