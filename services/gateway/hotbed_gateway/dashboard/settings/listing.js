// A panel with a table of what a route lists.

import { resource } from "../farm.js";
import { get } from "../kit/api.js";
import { each, every, h, when } from "../kit/dom.js";
import * as ui from "../kit/widgets.js";

export const REFRESH_MS = 3000; // no event tells of a delivery, a key's use or an entry in the trail

/** `cells` gets an item, and a wrapper for actions after which the list is fetched again. */
export function listing(symbol, title, path, columns, cells, [label, add] = []) {
  const items = resource(() => get(path), "access");
  every(REFRESH_MS, () => document.hidden || items.reload());
  const again = (action) => () => void Promise.resolve(action()).finally(items.reload);
  return ui.panel(symbol, title, add && ui.button(label, again(add), { symbol: "plus", kind: "small" }),
    ui.loaded(items, () => steadyTable(title, columns, items, (item) => cells(item, again), "None yet.")));
}

/** A row is rebuilt only when its item has changed, so a refresh keeps the focus and any selected text. */
export function steadyTable(title, columns, items, cells, ifEmpty) {
  const row = (item) => h("tr", cells(item()).map((cell) => h("td", cell)));
  return when(() => items().length,
    () => ui.table(title, columns, each(h("tbody"), items, (item) => JSON.stringify(item), row)),
    () => h("p.muted", ifEmpty));
}
