// Line drawings on a grid of 24.

import { svg } from "./dom.js";

const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const box = (x, y, w, h) =>
  `M${x + 2} ${y}h${w - 4}q2 0 2 2v${h - 4}q0 2-2 2h${4 - w}q-2 0-2-2v${4 - h}q0-2 2-2`;

const PATHS = {
  printer: `${box(3, 3, 18, 18)}M3 8h18M10 8v3l2 2 2-2V8M7 17.5h10`,
  queue: "M3 6h10M8 12h13M5 18h9",
  folder: "M3 7q0-2 2-2h4l2 2.5h8q2 0 2 2V17q0 2-2 2H5q-2 0-2-2z",
  history: "M4 9a8.5 8.5 0 1 1-.3 5M3.5 4v5h5M12 8v4.5l3 1.8",
  settings: `M4 7h8m5 0h3M4 17h3m5 0h8${ring(14.5, 7, 2.5)}${ring(9.5, 17, 2.5)}`,
  cube: "M12 3l8 4.5v9L12 21l-8-4.5v-9zM4 7.5l8 4.5 8-4.5M12 12v9",
  nozzle: "M8 3h8v5H8zM6 8h12v5h-2.5L12 17.5 8.5 13H6zM12 21h.01",
  bed: "M3 17h18M6 17v3m12-3v3M7.5 13c-2-3 2-4 0-7.5M12 13c-2-3 2-4 0-7.5M16.5 13c-2-3 2-4 0-7.5",
  heat: "M10 13.5V5a2 2 0 0 1 4 0v8.5a4 4 0 1 1-4 0M12 17h.01",
  spool: `${ring(12, 12, 8.5)}${ring(12, 12, 2.5)}M12 20.5h9`,
  play: "M7 4.5v15l12-7.5z",
  pause: "M8.5 5v14M15.5 5v14",
  cancel: box(5.5, 5.5, 13, 13),
  stop: "M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3zM12 7.5v5.5M12 16.5h.01",
  warning: "M12 3.5l9.5 16.5h-19zM12 10v4M12 17h.01",
  info: `${ring(12, 12, 9)}M12 11v5.5M12 7.5h.01`,
  check: "M4.5 12.5l5 5 10-11",
  close: "M6 6l12 12M18 6L6 18",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  search: `${ring(10.5, 10.5, 6.5)}M15.5 15.5l5 5`,
  upload: "M12 15V4M7.5 8.5L12 4l4.5 4.5M4 15v3q0 2 2 2h12q2 0 2-2v-3",
  download: "M12 4v11M7.5 10.5L12 15l4.5-4.5M4 15v3q0 2 2 2h12q2 0 2-2v-3",
  trash: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5m4-5v5",
  edit: "M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5",
  copy: `${box(8, 8, 12, 12)}M4 15V6q0-2 2-2h9`,
  up: "M6 15l6-6 6 6",
  down: "M6 9l6 6 6-6",
  left: "M15 6l-6 6 6 6",
  right: "M9 6l6 6-6 6",
  home: "M3.5 11.5L12 4l8.5 7.5M6 10v10h12V10M12 20v-5",
  move: "M12 3v18M3 12h18M9.5 5.5L12 3l2.5 2.5M9.5 18.5L12 21l2.5-2.5M5.5 9.5L3 12l2.5 2.5M18.5 9.5L21 12l-2.5 2.5",
  console: `${box(3, 4, 18, 16)}M7 9l3 3-3 3M13 15h4`,
  camera: `${box(3, 6, 13, 12)}M16 10.5l5-3v9l-5-3`,
  mesh: `${box(3.5, 3.5, 17, 17)}M3.5 9.2h17M3.5 14.8h17M9.2 3.5v17M14.8 3.5v17`,
  bolt: "M13 3L5 13.5h6L10.5 21 19 10h-6z",
  clock: `${ring(12, 12, 9)}M12 7v5l3.5 2`,
  restart: "M20 9a8.5 8.5 0 1 0 .3 5M20.5 4v5h-5",
  offline: "M3 3l18 18M5 12.5q2.5-2.3 5.5-2.6M19 12.5q-1.3-1.2-3-1.9M8.5 16q3.5-3 7 0M12 19.5h.01M2 9q2-1.8 4.5-2.7M22 9q-5-4.3-11.5-3.7",
  user: `${ring(12, 8, 4)}M4.5 20.5q1-5.5 7.5-5.5t7.5 5.5`,
  key: `${ring(8, 15.5, 4.5)}M11.3 12.3L20 3.5M16.5 7l3 3`,
  link: "M9.5 14.5l5-5M11 6.5l1.5-1.5a4.6 4.6 0 0 1 6.5 6.5L17.5 13M13 17.5L11.5 19A4.6 4.6 0 0 1 5 12.5L6.5 11",
  shield: "M12 3l8 3v6q0 6.5-8 9-8-2.5-8-9V6zM8.5 12l2.5 2.5 4.5-5",
  exit: "M10 4H6Q4 4 4 6v12q0 2 2 2h4M10 12h10M16 8l4 4-4 4",
  menu: "M4 7h16M4 12h16M4 17h16",
  grip: "M9 6h.01M15 6h.01M9 12h.01M15 12h.01M9 18h.01M15 18h.01",
  order: `${box(5, 4.5, 14, 16.5)}M9 3v3h6V3zM9 11.5h6M9 15.5h4`,
  calendar: `${box(3.5, 5, 17, 15.5)}M3.5 10h17M8 3v4m8-4v4`,
  wrench: "M20.5 7.5a5 5 0 0 1-6.7 5L7 19.5A1.8 1.8 0 0 1 4.5 17l7-6.8a5 5 0 0 1 5-6.7L14 7l.5 2.5L17 10z",
  bell: "M4.5 17q2-2 2-7a5.5 5.5 0 0 1 11 0q0 5 2 7zM10 20.5h4",
  layers: "M12 4l9 5-9 5-9-5zM3 14l9 5 9-5",
  theme: `${ring(12, 12, 8.5)}M12 3.5v17M12 8h7M12 12h8.5M12 16h7`,
};

export function icon(name) {
  const path = svg("path", { d: PATHS[name] });
  return svg("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": true }, path);
}
