// Choosing many things of a list, to do the same to each.

import { h, when } from "./dom.js";
import { count } from "./format.js";
import { memo, signal } from "./reactive.js";
import { button, iconButton } from "./widgets.js";

/** Only what `items` has now counts as chosen, so nothing that a filter hides is acted on. */
export function selection(items, keyOf, noun) {
  const keys = signal(new Set());
  const chosen = memo(() => items().filter((item) => keys().has(keyOf(item))));
  const clear = () => keys.set(new Set());

  function checkbox(key, label) {
    function onchange({ target }) {
      const others = [...keys()].filter((other) => other !== key);
      keys.set(new Set(target.checked ? [...others, key] : others));
    }
    const state = { "aria-label": `Select ${label}`, checked: () => keys().has(key), onchange };
    return h("label.select", h("input", { type: "checkbox", ...state }));
  }

  const bar = (actions) =>
    when(() => chosen().length, () =>
      h("section.selection", { "aria-label": "Selection" },
        h("b", { role: "status" }, () => `${count(chosen().length, noun)} selected`),
        when(() => chosen().length < items().length, () =>
          button("Select all", () => keys.set(new Set(items().map(keyOf))), { kind: "small.quiet" })),
        iconButton("close", "Select none", clear),
        h(".row", actions())));

  return { chosen, clear, checkbox, bar };
}

/** A form's `submit`, which works on each item in turn. Sent again, it tries only those that failed. */
export function oneByOne(items, nameOf, work) {
  let left = items;
  return async (values) => {
    const failures = [];
    for (const item of left) await work(item, values).catch((error) => failures.push({ item, error }));
    left = failures.map(({ item }) => item);
    if (!left.length) return;
    if (items.length === 1) throw failures[0].error;
    const lines = failures.map(({ item, error }) => `${nameOf(item)}: ${error.message}`);
    throw new Error([`${left.length} of ${items.length} failed.`, ...lines].join("\n"));
  };
}
