// The bed's probed shape, as a surface and as numbers.

import { h, svg, when } from "../../kit/dom.js";
import * as ui from "../../kit/widgets.js";

const LEAST_SCALE_MM = 0.05;
const MOST_LABELLED = 9;
const MOST_DRAWN = 30;

export function meshPanel(status) {
  const mesh = status("bed_mesh");
  const empty = () => h("p.muted", "No mesh is loaded.");
  const fine = () => (mesh.mesh_matrix?.[0]?.length ? mesh.mesh_matrix : mesh.probed_matrix);
  return when(() => mesh.probed_matrix, () =>
    ui.panel("mesh", "Bed mesh", () => mesh.profile_name && ui.pill("plain", mesh.profile_name),
      () => (mesh.probed_matrix?.[0]?.length ? map(mesh.probed_matrix, fine()) : empty())));
}

function map(rows, fine) {
  const [low, high] = [Math.min(...rows.flat()), Math.max(...rows.flat())];
  const scale = Math.max(-low, high, LEAST_SCALE_MM);
  const shade = (mm) => ({ "data-low": mm < 0, "--share": `${Math.min((50 * Math.abs(mm)) / scale, 50)}%` });
  const mm = (value) => `${value.toFixed(3)} mm`;
  const cell = (value) => h("span", { title: mm(value), ...shade(value) }, rows[0].length <= MOST_LABELLED && value.toFixed(2));
  return [
    surface(thinned(fine).map(thinned), scale, shade),
    h(".mesh", { "--columns": rows[0].length }, rows.toReversed().flat().map(cell)),
    ui.facts(["Lowest", mm(low)], ["Highest", mm(high)], ["Range", mm(high - low)]),
  ];
}

function thinned(list) {
  const count = Math.min(list.length, MOST_DRAWN);
  return Array.from({ length: count }, (_, n) => list[Math.round((n * (list.length - 1)) / (count - 1 || 1))]);
}

/** Seen from the front left, with its heights much enlarged, above the outline of a flat bed. */
function surface(rows, scale, shade) {
  const [depth, width] = [rows.length - 1, rows[0].length - 1];
  const point = (row, column, mm) => {
    const [x, y] = [column / width, row / depth];
    return `${(20 + 250 * x + 110 * y).toFixed(1)},${(150 + 25 * x - 105 * y - (35 * mm) / scale).toFixed(1)}`;
  };
  const corners = (row, column, across, deep) => [[row, column], [row, column + across], [row + deep, column + across], [row + deep, column]];
  const patch = (row, column) => {
    const own = corners(row, column, 1, 1);
    const mean = own.reduce((sum, [r, c]) => sum + rows[r][c], 0) / 4;
    return svg("polygon", { points: own.map(([r, c]) => point(r, c, rows[r][c])).join(" "), ...shade(mean) });
  };
  const patches = rows.slice(1).map((line, row) => line.slice(1).map((_, column) => patch(row, column)));
  return svg("svg.surface", { viewBox: "0 0 400 220", role: "img", "aria-label": "The bed's surface" },
    patches.reverse(), // the front hides the back
    svg("polygon.flat", { points: corners(0, 0, width, depth).map(([r, c]) => point(r, c, 0)).join(" ") }),
    svg("text", { x: 120, y: 212 }, "Front"));
}
