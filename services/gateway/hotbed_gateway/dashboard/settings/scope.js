// The part of a form that chooses some printers, or all of them.

import { me, names } from "../farm.js";
import { h, when } from "../kit/dom.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const PREFIX = "printer:";

/** `printers` is null for all. */
export const scopeText = (printers) => (printers ? printers.join(", ") || "None" : "All");

export function scopeField(printers = null) {
  const isAll = signal(printers === null);
  const choice = (name) =>
    ui.checkbox(names()?.includes(name) ? name : `${name} (no such printer)`,
      { name: PREFIX + name, checked: Boolean(printers?.includes(name)) });
  return h("fieldset", h("legend", "Printers"),
    ui.checkbox(me.printers ? "All of my printers" : "All printers, and any that are added",
      { name: "all", checked: isAll(), onchange: ({ target }) => isAll.set(target.checked) }),
    when(isAll, () => null, () => h(".checks", [...new Set([...(names() ?? []), ...(printers ?? [])])].map(choice))));
}

/** What a form's `scopeField` holds. If that is what was `shown`, it is given back in the same order. */
export function scopeOf(values, shown = null) {
  if ("all" in values) return null;
  const ticked = Object.keys(values).filter((name) => name.startsWith(PREFIX)).map((name) => name.slice(PREFIX.length));
  if (shown?.length === ticked.length && ticked.every((name) => shown.includes(name))) return shown;
  if (!ticked.length) throw new Error("Choose at least one printer, or all of them.");
  return ticked.sort();
}
