// The audit trail, a page at a time.

import { names, resource } from "../farm.js";
import { get } from "../kit/api.js";
import { every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { effect, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { REFRESH_MS, steadyTable } from "./listing.js";

const PAGE = 25;

export function auditPanel() {
  const [search, printer, trail] = [signal(""), signal(""), signal([])]; // the `before` of each page so far
  effect(() => {
    [search(), printer()]; // a new filter starts at the first page
    trail.set([]);
  });
  const found = resource(() =>
    get("/audit", { search: search(), printer: printer(), before: trail().at(-1), limit: PAGE + 1 }));
  // A search may read the whole trail, so it is not repeated.
  every(REFRESH_MS, () => document.hidden || search() || trail().length || found.reload());
  const [entries, hasMore] = [() => found().slice(0, PAGE), () => found().length > PAGE];
  return ui.panel("shield", "Audit trail", null,
    h(".toolbar", ui.searchBox("Search the trail", search),
      () => ui.chooser("Printer", [["", "All printers"], ...(names() ?? [])], printer)),
    ui.loaded(found, () => [
      steadyTable("Audit trail", ["What", "When", "Who", "Printer", "Outcome"], entries, cells, "No entry matches."),
      when(() => hasMore() || trail().length, () => h(".row.pager",
        ui.button("Newer", () => trail.set(trail().slice(0, -1)), { disabled: () => !trail().length }),
        ui.button("Older", () => trail.set([...new Set([...trail(), entries().at(-1).number])]), { disabled: () => !hasMore() }))),
    ]));
}

const cells = ({ action, detail, time, user, key, address, printer, outcome }) => [
  [h("b", action), h("p.muted.lines", detail)],
  format.moment(time),
  [format.joined(user, key && `key ${key}`) || format.UNKNOWN, h("p.muted", address)],
  printer ?? format.UNKNOWN,
  ui.pill(outcome === "ok" ? "good" : "bad", outcome.replaceAll("_", " ")),
];
