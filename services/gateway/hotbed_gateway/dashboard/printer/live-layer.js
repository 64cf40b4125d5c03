// The lines of the layer being printed, and how many of them have been laid.

import { get } from "../kit/api.js";
import { every } from "../kit/dom.js";
import { signal } from "../kit/reactive.js";
import { Layers } from "../pages/layers.js";

const LOOK_MS = 500;
const RETRY_MS = 5000;
const MAX_LEAD = 2000; // lines that the printer has read, and not yet laid
const ON_THE_LINE_MM = 0.3;

/** Null until it is known. Then `lines` has each one's `from`, `to`, `z` and `offset` in the file. */
export function liveLayer(printer, status) {
  const layer = signal(null);
  let isAsking = false;
  async function look() {
    const [known, position] = [layer(), status("virtual_sdcard").file_position];
    if (isAsking || document.hidden || (known && position >= known.start && position <= known.end)) return;
    isAsking = true;
    // A print from the printer's own card has no file to read, so a failure is retried slowly.
    await get(`/printers/${printer.name}/layer`).then((text) => layer.set(read(text)), () => new Promise((go) => setTimeout(go, RETRY_MS)));
    isAsking = false;
  }
  every(LOOK_MS, look);
  look();
  return layer;
}

function read({ start, end, gcode, lead_in, is_one_layer }) {
  const [reader, lines] = [new Layers(), []];
  reader.feed(lead_in);
  let offset = start;
  for (const text of gcode.match(/[^\r\n]*[\r\n]?/g)) {
    const before = reader.segments;
    reader.feed(text);
    offset += text.length;
    const { z, lines: numbers } = reader.list.at(-1) ?? { z: 0, lines: [] };
    for (let at = numbers.length - 4 * (reader.segments - before); at < numbers.length; at += 4) {
      lines.push({ from: numbers.slice(at, at + 2), to: numbers.slice(at + 2, at + 4), z, offset });
    }
  }
  return { start, end, lines, isOneLayer: is_one_layer };
}

/** The layer's lines, split where the nozzle is. The file's position runs ahead of it. */
export function splitAt({ lines, isOneLayer }, position, nozzle) {
  const read = lines.findLastIndex(({ offset }) => offset <= position) + 1;
  const earliest = Math.max(read - MAX_LEAD, 0);
  const under = nozzle ? lines.slice(earliest, read).findLastIndex((line) => distance(nozzle, line) < ON_THE_LINE_MM) : -1;
  const laid = under < 0 ? read : earliest + under;
  const z = lines[Math.min(laid, lines.length - 1)]?.z;
  const belongs = (line) => isOneLayer || line.z === z;
  const partly = under < 0 ? [] : [{ ...lines[laid], to: nozzle }];
  return { z, done: [...lines.slice(0, laid).filter(belongs), ...partly], ahead: lines.slice(laid).filter(belongs) };
}

function distance([x, y], { from: [x0, y0], to: [x1, y1] }) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0), 1);
  return Math.hypot(x - x0 - along * dx, y - y0 - along * dy);
}
