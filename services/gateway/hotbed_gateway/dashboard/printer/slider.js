// A percentage that the printer owns. The number shown is always the printer's.

import { h } from "../kit/dom.js";
import { effect } from "../kit/reactive.js";
import { sender } from "./commands.js";

export function slider(label, { min = 0, max = 100, fraction, disabled, send }) {
  const percent = () => Math.round(100 * (fraction() ?? 0));
  const { wanted, set } = sender(send);
  let isHeld = false;
  const input = h("input", {
    type: "range", min, max: () => Math.max(max, percent()), disabled, "aria-label": label,
    onpointerdown: () => (isHeld = true),
    onpointerup: () => (isHeld = false),
    onpointercancel: () => (isHeld = false),
    onchange: () => set(Number(input.value)),
  });
  effect(() => {
    const value = wanted() ?? percent();
    if (!isHeld) input.value = value;
  });
  const waits = () => wanted() !== null && wanted() !== percent() && waitingNote(`${wanted()}%`);
  return h(".level", h(".spread", h("span.name", label), h("span", waits, h("b", () => `${percent()}%`))), input);
}

export function waitingNote(value) {
  return h("small.waiting", { role: "status", title: "It is set once the running command has ended" }, `${value} is waiting`);
}
