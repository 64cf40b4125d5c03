// Past prints, and their sums.

import { names, resource } from "../farm.js";
import { get, url } from "../kit/api.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { effect, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const OUTCOMES = {
  in_progress: ["Printing", "busy"],
  completed: ["Completed", "good"],
  cancelled: ["Cancelled", "plain"],
  error: ["Failed", "bad"],
  klippy_shutdown: ["Shut down", "bad"],
  interrupted: ["Interrupted", "bad"],
};
const VIEWS = [["", "Prints"], ...["printer", "file", "user", "material", "spool"].map((by) => [by, `By ${by}`])];

export function historyPage() {
  const [printer, outcome, view] = [signal(""), signal(""), signal("")];
  const filter = () => ({ printer: printer(), outcome: outcome() });
  const counters = (by) => resource(() => get("/history/counters", { by, printer: printer(), limit: 1000 }), "history");
  const totals = counters("printer");
  const sum = (field) => totals()?.reduce((total, counter) => total + counter[field], 0);
  const outcomes = Object.entries(OUTCOMES).map(([value, [label]]) => [value, label]);
  const csv = { href: () => url("/history.csv", filter()) };
  return [
    ui.pageHeader("History", null, h("a.button", csv, icon("download"), "Export CSV")),
    h(".panel.figures", ui.facts(
      ["Prints", () => sum("prints")?.toLocaleString() ?? format.UNKNOWN],
      ["Completed", () => format.percent(sum("prints") ? sum("completed") / sum("prints") : null)],
      ["Time printing", () => format.duration(sum("print_time"))],
      ["Filament", () => format.filament(sum("filament_used"))])),
    h(".toolbar", ui.segments("Show", VIEWS, view),
      h(".row", () => ui.chooser("Printer", [["", "All printers"], ...(names() ?? [])], printer),
        when(() => !view(), () => ui.chooser("Outcome", [["", "Any outcome"], ...outcomes], outcome)))),
    () => h(".panel", view() ? sums(view(), counters(view())) : prints(filter)),
  ];
}

function prints(filter) {
  const trail = signal([]); // the `after` of each page so far
  effect(() => {
    filter(); // a new filter starts at the first page
    trail.set([]);
  });
  const page = resource(() => get("/history", { ...filter(), after: trail().at(-1) }), "history");
  const row = ({ file, printer, user, start_time, end }) => {
    const [label, tone] = OUTCOMES[end?.outcome ?? "in_progress"];
    return h("tr",
      h("td", h("p.name", { title: file.path }, format.baseName(file.path)), h("p.muted", end?.message)),
      h("td", printer), h("td.wide", user ?? format.UNKNOWN), h("td", ui.pill(tone, label)),
      h("td.number.wide", format.moment(start_time)),
      h("td.number", format.duration(end?.total_duration)),
      h("td.number.wide", format.filament(end?.filament_used)));
  };
  const columns = ["File", "Printer", ["User", "wide"], "Outcome", ["Started", "number.wide"],
    ["Time", "number"], ["Filament", "number.wide"]];
  return ui.loaded(page, () => [
    when(() => page().prints.length,
      () => ui.table("Prints", columns, h("tbody", () => page().prints.map(row))),
      () => ui.emptyState("history", "No prints", "Every print is recorded here, however it began.")),
    when(() => page().next || trail().length, () => h(".row.pager",
      ui.button("Newer", () => trail.set(trail().slice(0, -1)), { disabled: () => !trail().length }),
      ui.button("Older", () => trail.set([...trail(), page().next]), { disabled: () => !page().next }))),
  ]);
}

function sums(by, counters) {
  const numbers = ["Prints", "Completed", "Cancelled", "Failed", "Time", "Filament"];
  const row = ({ name, prints, completed, cancelled, failed, print_time, filament_used }) =>
    h("tr", h("td", h("p.name", name || "Not recorded")),
      [prints, completed, cancelled, failed, format.duration(print_time), format.filament(filament_used)]
        .map((value) => h("td.number", value)));
  const columns = [format.sentence(by), ...numbers.map((title) => [title, "number"])];
  return ui.loaded(counters, () => ui.table("Sums", columns, h("tbody", () => counters().map(row))));
}
