// Past prints, with their costs. One filter, which is in the URL, selects the list, the sums and the CSV.

import { may, mayAnywhere, names, resource } from "../farm.js";
import { get, post, url } from "../kit/api.js";
import { confirmDanger, toast } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { href, place } from "../kit/place.js";
import { effect, memo, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { grams, money } from "../orders/amounts.js";
import { editRates } from "../orders/rates.js";

const MAX_GROUPS = 1000;
const OUTCOMES = {
  in_progress: ["Printing", "busy"],
  completed: ["Completed", "good"],
  cancelled: ["Cancelled", "plain"],
  error: ["Failed", "bad"],
  klippy_shutdown: ["Shut down", "bad"],
  interrupted: ["Interrupted", "bad"],
};
const NARROWED = ["file", "user", "material", "spool", "order"]; // by a link, with no control of their own
const IN_URL = ["by", "from", "to", "search", "printer", "outcome", ...NARROWED];
const VIEWS = [["", "Prints"], ...["printer", ...NARROWED, "day"].map((by) => [by, `By ${by}`])];

const valuesOf = (signals) => Object.fromEntries(Object.entries(signals).map(([name, value]) => [name, value()]));

/** The start of a day in the reader's own time zone, or of so many days later. */
function startOf(day, later = 0) {
  const date = new Date(`${day}T00:00`);
  return day ? date.setDate(date.getDate() + later) / 1000 : null;
}

export function historyPage() {
  const query = Object.fromEntries(IN_URL.map((name) => [name, signal(place().query[name] ?? "")]));
  const { by: view, from, to, ...given } = query;
  const linkTo = (others) => href("history", "", { ...valuesOf(query), ...others });
  effect(() => history.replaceState(null, "", linkTo({})));
  const filter = () => ({ ...valuesOf(given), since: startOf(from()), before: startOf(to(), 1) });
  const sums = resource(async () => {
    const by = view() || "printer";
    return { by, ...(await get("/history/sums", { ...filter(), by, limit: MAX_GROUPS })) };
  }, "history");
  const total = () => sums()?.total ?? {};
  const cost = (amount) => money(amount, sums()?.currency);
  const ended = () => total().prints - total().in_progress;
  return [
    ui.pageHeader("History", null,
      mayAnywhere("admin") && ui.button("Rates", () => editRates().then(sums.reload), { symbol: "settings" }),
      may("admin") && ui.button("Reprice", () => reprice(filter(), ended()).then(sums.reload), { disabled: () => !ended() }),
      h("a.button", { href: () => url("/history.csv", filter()) }, icon("download"), "Export CSV")),
    filters(given, from, to),
    h(".panel.figures", { "data-stale": () => Boolean(sums.error()) }, ui.facts(
      ["Prints", () => total().prints?.toLocaleString() ?? format.UNKNOWN],
      ["Completed", () => format.percent(ended() ? total().completed / ended() : null)],
      ["Time", () => format.duration(total().total_time)],
      ["Filament", () => grams(total().grams)],
      ["Cost", () => cost(total().cost)])),
    h(".toolbar", ui.segments("Show", VIEWS, view)),
    h(".panel", when(view, () => groups(sums, cost, linkTo), () => prints(filter, cost, () => total().cost))),
  ];
}

function filters(given, from, to) {
  const outcomes = Object.entries(OUTCOMES).map(([value, [label]]) => [value, label]);
  const day = (label, value) => ui.field(label, ui.input(null, { type: "date", value, onchange: ({ target }) => value.set(target.value) }));
  const search = ui.searchBox("Search the history", given.search);
  search.querySelector("input").value = given.search();
  const chip = (name) => () =>
    given[name]() && ui.button(name === "order" || name === "spool" ? `One ${name} only` : `${format.sentence(name)}: ${format.baseName(given[name]())}`, () => given[name].set(""), { symbol: "close", kind: "small", title: "Remove this filter" });
  return [
    h(".history-filters", search, day("From", from), day("To", to),
      () => ui.chooser("Printer", [["", "All printers"], ...new Set([...(names() ?? []), given.printer()].filter(Boolean))], given.printer),
      ui.chooser("Outcome", [["", "Any outcome"], ...outcomes], given.outcome)),
    when(() => NARROWED.some((name) => given[name]()), () => h(".row", NARROWED.map(chip))),
  ];
}

function reprice(filter, count) {
  const text = `The cost of the ${format.count(count, "print")} that the filter selects is worked out again, at today's rates.`;
  return confirmDanger("Reprice these prints?", text, "Reprice", async () => {
    toast(`${format.count((await post("/history/reprice", {}, filter)).prints, "print")} repriced`);
  });
}

const costParts = ({ filament_cost, energy_cost, machine_cost, cost }) =>
  cost == null ? null : `Filament ${filament_cost} + energy ${energy_cost} + machine ${machine_cost} = ${cost}`;

function prints(filter, cost, totalCost) {
  const trail = signal([]); // the `after` of each page so far
  effect(() => {
    filter(); // a new filter starts at the first page
    trail.set([]);
  });
  const repriced = memo(totalCost);
  const page = resource(() => {
    repriced();
    return get("/history", { ...filter(), after: trail().at(-1) });
  }, "history");
  const cells = (past) => {
    const { file, printer, user, start_time, end, order, order_id } = past;
    const [label, tone] = OUTCOMES[end?.outcome ?? "in_progress"];
    return [
      h("td", h("p.name", { title: file.path }, format.baseName(file.path)), h("p.muted", end?.message)),
      h("td", printer, h("p.name.muted", user)),
      h("td", ui.pill(tone, label)),
      h("td", order && h("p.name", may("viewer") ? h("a", { href: href("orders", order_id) }, order) : order)),
      h("td.wide", h("p.name", past.material), h("p.name.muted", past.spool)),
      h("td.number", format.moment(start_time)),
      h("td.number", format.duration(end?.total_duration)),
      h("td.number", { title: format.filament(end?.filament_used) }, grams(past.grams)),
      h("td.number", { title: costParts(past) }, cost(past.cost)),
    ];
  };
  const numbers = ["Started", "Time", "Filament", "Cost"].map((title) => [title, "number"]);
  const columns = ["File", "Printer", "Outcome", "Order", ["Material", "wide"], ...numbers];
  const body = () => each(h("tbody"), () => page().prints, ({ number }) => number, (past) => h("tr", () => cells(past())));
  const isFiltered = () => Object.values(filter()).some(Boolean);
  return ui.loaded(page, () => [
    when(() => page().prints.length, () => ui.table("Prints", columns, body()), () =>
      ui.emptyState("history", "No prints", () => (isFiltered() ? "None matches this filter." : "Every print is recorded here, however it began."))),
    when(() => page().next || trail().length, () => h(".row.pager",
      ui.button("Newer", () => trail.set(trail().slice(0, -1)), { disabled: () => !trail().length }),
      ui.button("Older", () => trail.set([...trail(), page().next]), { disabled: () => !page().next }))),
  ]);
}

function groups(sums, cost, linkTo) {
  const row = (by) => (sum) => {
    const only = by === "day" ? { from: sum.name, to: sum.name } : { [by]: sum.id ?? sum.name };
    const name = sum.name ? h("a", { href: linkTo({ ...only, by: "" }) }, sum.name) : "None";
    const amounts = [sum.prints, sum.completed, sum.cancelled, sum.failed, format.duration(sum.total_time), grams(sum.grams)];
    return h("tr", h("td", h("p.name", name)), amounts.map((value) => h("td.number", value)),
      h("td.number", { title: costParts(sum) }, cost(sum.cost)));
  };
  const numbers = ["Prints", "Completed", "Cancelled", "Failed", "Time", "Filament", "Cost"].map((title) => [title, "number"]);
  return ui.loaded(sums, () => () => {
    const { by, groups, more } = sums();
    return [
      ui.table("Sums", [format.sentence(by), ...numbers], h("tbody", groups.map(row(by)))),
      more > 0 && h("p.muted", `And ${more} more, which the totals above include.`),
    ];
  });
}
