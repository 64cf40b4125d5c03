// A file's layers, seen from above, with those just below showing through.

import { request } from "../kit/api.js";
import { h, widthOf } from "../kit/dom.js";
import { sentence } from "../kit/format.js";
import { effect, onCleanup, signal } from "../kit/reactive.js";
import { Layers } from "./layers.js";

const MAX_SEGMENTS = 3_000_000;
const [HEIGHT, MARGIN, BELOW, LINE_MM] = [340, 20, 3, 0.36];

export function layerPreview(address) {
  const [layers, ending] = [new Layers(), new AbortController()];
  const [segments, chosen, note] = [signal(0), signal(null), signal("Reading…")];
  function count() {
    segments(); // it changes whenever the layers grow
    return layers.list.length;
  }
  const index = () => Math.min(chosen() ?? Math.floor(count() / 2), count() - 1);

  async function read() {
    const response = await request(address, { signal: ending.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      layers.feed(piece.value);
      segments.set(layers.segments);
      if (layers.segments > MAX_SEGMENTS) return reader.cancel().then(() => "The rest is not shown");
      await new Promise((go) => setTimeout(go)); // lets the page draw
    }
    layers.feed("\n");
    segments.set(layers.segments);
    return layers.segments ? "" : "This file extrudes no filament";
  }
  read().then(note.set, (error) => note.set(sentence(error.message)));
  onCleanup(() => ending.abort());

  const canvas = h("canvas", { role: "img", "aria-label": "Layer preview" });
  const width = widthOf(canvas);
  effect(() => width() && count() && draw(canvas, width(), layers, index()));
  const oninput = ({ target }) => chosen.set(Number(target.value));
  return h(".preview", canvas,
    h("label.slider", h("span", "Layer"),
      h("input", { type: "range", min: 0, max: () => Math.max(count() - 1, 0), value: index, oninput }),
      h("b", () => count() > 0 && `${index() + 1} / ${count()} · ${+layers.list[index()].z.toFixed(2)} mm`)),
    () => note() && h("small.muted", note()));
}

function draw(canvas, width, { list, bounds: [left, front, right, back] }, index) {
  [canvas.width, canvas.height] = [width * devicePixelRatio, HEIGHT * devicePixelRatio];
  const [pen, style] = [canvas.getContext("2d"), getComputedStyle(canvas)];
  const fit = (pixels, mm) => (pixels - 2 * MARGIN) / Math.max(mm, 1);
  const scale = Math.min(fit(width, right - left), fit(HEIGHT, back - front)) * devicePixelRatio;
  pen.setTransform(scale, 0, 0, -scale, canvas.width / 2, canvas.height / 2);
  pen.translate(-(left + right) / 2, -(front + back) / 2);
  Object.assign(pen, { lineCap: "round", lineWidth: Math.max(LINE_MM, 1 / scale) });
  for (let n = Math.max(index - BELOW, 0); n <= index; n++) {
    const { lines } = list[n];
    pen.strokeStyle = n === index ? style.color : "#8883";
    pen.beginPath();
    for (let at = 0; at < lines.length; at += 4) {
      pen.moveTo(lines[at], lines[at + 1]);
      pen.lineTo(lines[at + 2], lines[at + 3]);
    }
    pen.stroke();
  }
}
