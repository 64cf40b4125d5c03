// Reads G-code, a piece at a time, into the lines of filament on each layer.

const ARC_STEP_MM = 1;
const LEAST_LAYER_MM = 0.04; // a spiral vase rises with every move
const WORD = /([A-Z])\s*([-+]?\d*\.?\d*)/g;

export class Layers {
  list = []; // each has `z`, and `lines`: x0, y0, x1, y1, and so on
  /** @type {[left: number, front: number, right: number, back: number]} */
  bounds = [Infinity, Infinity, -Infinity, -Infinity];
  segments = 0;
  #at = { X: 0, Y: 0, Z: 0, E: 0 };
  #isRelative = false;
  #isRelativeE = false;
  #rest = "";

  feed(text) {
    const lines = (this.#rest + text).split(/[\r\n]/);
    this.#rest = lines.pop().slice(0, 10_000);
    for (const line of lines) this.#read(line.split(";", 1)[0].trim().toUpperCase());
  }

  #read(line) {
    const [, code] = line.match(/^(?:N\d+\s*)?([GM]\d+)/) ?? [];
    if (!code) return;
    const [name, words] = [code[0] + Number(code.slice(1)), {}];
    for (const [, letter, value] of line.matchAll(WORD)) if (value) words[letter] = Number(value) || 0;
    if (name === "G90" || name === "G91") this.#isRelative = name === "G91";
    else if (name === "M82" || name === "M83") this.#isRelativeE = name === "M83";
    else if (name === "G92") for (const axis in this.#at) this.#at[axis] = words[axis] ?? this.#at[axis];
    else if (/^G[0-3]$/.test(name)) this.#move(name, words);
  }

  #move(name, words) {
    const [from, to] = [this.#at, { ...this.#at }];
    this.#at = to;
    for (const axis in to) {
      const isRelative = this.#isRelative || (axis === "E" && this.#isRelativeE);
      if (axis in words) to[axis] = words[axis] + (isRelative ? from[axis] : 0);
    }
    if (to.E <= from.E) return;
    const isArc = name === "G2" || name === "G3";
    let [x, y] = [from.X, from.Y];
    for (const [nextX, nextY] of isArc ? arc(from, to, words, name === "G2") : [[to.X, to.Y]]) {
      if (nextX !== x || nextY !== y) this.#add(to.Z, x, y, nextX, nextY);
      [x, y] = [nextX, nextY];
    }
  }

  #add(z, x0, y0, x1, y1) {
    if (!(Math.abs(z - this.list.at(-1)?.z) < LEAST_LAYER_MM)) this.list.push({ z, lines: [] });
    this.list.at(-1).lines.push(x0, y0, x1, y1);
    this.segments += 1;
    // The first layer has the purge line, which would make the part look small.
    if (this.list.length === 3 && this.list[2].lines.length === 4) this.bounds = [x0, y0, x0, y0];
    const [left, front, right, back] = this.bounds;
    this.bounds = [Math.min(left, x1), Math.min(front, y1), Math.max(right, x1), Math.max(back, y1)];
  }
}

function arc(from, to, { I = 0, J = 0 }, isClockwise) {
  const [x, y, radius] = [from.X + I, from.Y + J, Math.hypot(I, J)];
  const [start, full] = [Math.atan2(-J, -I), 2 * Math.PI];
  const turned = (Math.atan2(to.Y - y, to.X - x) - start + 2 * full) % full;
  const sweep = isClockwise ? turned - full : turned || full;
  const steps = Math.min(Math.ceil((Math.abs(sweep) * radius) / ARC_STEP_MM), 360);
  const point = (angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)];
  const between = Array.from({ length: Math.max(steps - 1, 0) }, (_, n) => point(start + (sweep * (n + 1)) / steps));
  return [...between, [to.X, to.Y]];
}
