// The orders, and one order with its parts and its prints.

import { may, resource } from "../farm.js";
import { get, remove } from "../kit/api.js";
import { confirmDanger } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { href } from "../kit/place.js";
import * as ui from "../kit/widgets.js";
import { grams, money } from "./amounts.js";
import { correctCount } from "./count.js";
import { editOrder, placeOrder } from "./form.js";

const REFRESH_MS = 10_000;
const MAX_PRINTS = 200;
const PRINTS = {
  starting: ["Starting", "busy"],
  printing: ["Printing", "busy"],
  completed: ["Completed", "good"],
  cancelled: ["Cancelled", "plain"],
  failed: ["Failed", "bad"],
};

export function ordersPage(id) {
  if (!may("viewer")) return ui.emptyState("order", "No access", "Orders need a role on all printers.");
  const source = resource(() => get(id ? `/orders/${encodeURIComponent(id)}` : "/orders"), "queue");
  every(REFRESH_MS, source.reload);
  return id ? onePage(source) : listPage(source);
}

const total = (order, amount) => order.parts.reduce((sum, part) => sum + amount(part), 0);
const wanted = (order) => total(order, ({ count }) => count);
const met = (order) => total(order, ({ good, count }) => Math.min(good, count));

function verdict({ state, on_time, due }) {
  if (state === "cancelled") return ui.pill("plain", "Cancelled");
  if (state === "finished") return ui.pill("good", on_time === false ? "Finished late" : "Finished");
  if (on_time === null) return ui.pill(due ? "warn" : "busy", due ? "No forecast" : "Open");
  return on_time ? ui.pill("good", "On time") : ui.pill("bad", "Late");
}

function progress(label, good, count) {
  return h(".order-progress", () => `${good()} / ${count()}`, ui.progressBar(label, () => (count() ? Math.min(good() / count(), 1) : 1)));
}

function listPage(source) {
  const orders = () => source()?.orders ?? [];
  const place = () => may("operator") && ui.button("New order", () => void placeOrder(), { symbol: "plus", kind: "primary" });
  const row = (order) =>
    h("tr",
      h("td", h("p.name", h("a", { href: href("orders", order().id) }, () => order().name)),
        h("p.name.muted", () => order().parts.map(({ count, name }) => `${count} × ${name}`).join(", "))),
      h("td", progress("Good parts", () => met(order()), () => wanted(order()))),
      h("td", () => verdict(order())),
      h("td.number", () => format.moment(order().due)),
      h("td.number", () => format.moment(order().finish)));
  const columns = ["Order", "Good parts", "State", ["Due", "number"], ["Finish", "number"]];
  const summary = () => source() && `${orders().filter(({ state }) => state === "open").length} open`;
  return [
    ui.pageHeader("Orders", summary, place()),
    h(".panel", ui.loaded(source, () =>
      when(() => orders().length,
        () => [ui.table("Orders", columns, each(h("tbody"), orders, ({ id }) => id, row)),
          () => source().more > 0 && h("p.muted", `And ${source().more} more.`)],
        () => ui.emptyState("order", "No orders", "Say how many of each part you need, and by when. The farm queues the plates.")))),
  ];
}

function onePage(order) {
  const rates = resource(() => get("/rates"));
  const cancel = () => {
    const { id, name } = order();
    const text = "No more of its plates will start. Those that are printing go on.";
    void confirmDanger(`Cancel ${name}?`, text, "Cancel the order", () => remove(`/orders/${id}`));
  };
  const actions = () => [
    when(() => order().state !== "cancelled", () => ui.button("Change", () => void editOrder(order()), { symbol: "edit" })),
    when(() => order().state === "open", () => ui.button("Cancel", cancel, { symbol: "cancel" })),
  ];
  const title = [() => order()?.name ?? "Order", () => order() && verdict(order())];
  return [
    ui.pageHeader(title, h("a", { href: href("orders") }, "All orders"), when(() => order() && may("operator"), actions)),
    ui.loaded(order, () => [
      h(".panel.figures", ui.facts(
        ["Good parts", () => `${met(order())} / ${wanted(order())}`],
        ["Due", () => format.moment(order().due)],
        ["Finish", () => format.moment(order().finish)],
        ["Filament", () => grams(order().grams)],
        ["Cost", () => money(order().cost, rates()?.currency)])),
      ui.panel("cube", "Parts", null, partTable(order)),
      when(() => total(order(), ({ prints }) => prints.length), () =>
        ui.panel("history", "Prints", h("a", { href: href("history", "", { order: order().id }) }, "In the history"), printTable(order))),
    ]),
  ];
}

function partTable(order) {
  const plateText = ({ path, plate, parts, needs }) =>
    format.joined(`${parts} on ${format.baseName(path)}`, plate && `plate ${plate}`, needs.printer);
  const row = (part) =>
    h("tr",
      h("td", h("p.name", () => format.joined(part().name, part().material, part().colour)),
        () => part().plates.map((plate) => h("p.name.muted", { title: plate.path }, plateText(plate))),
        () => part().waiting && h("p.lines.muted", `Waits: ${part().waiting}`)),
      h("td", progress("Good parts", () => part().good, () => part().count)),
      ["uncounted", "printing", "missing", "scrap"].map((name) => h("td.number", () => part()[name])));
  const numbers = ["To count", "Printing", "To start", "Scrap"].map((title) => [title, "number"]);
  return ui.table("Parts", ["Part", "Good", ...numbers], each(h("tbody"), () => order().parts, ({ name }) => name, row));
}

function printTable(order) {
  const all = () => order().parts.flatMap((part) => part.prints.map((print) => ({ ...print, part })));
  const latest = () => all().sort((a, b) => (b.print ?? 2 ** 53) - (a.print ?? 2 ** 53)).slice(0, MAX_PRINTS);
  const row = (print) =>
    h("tr",
      h("td", h("p.name", () => print().part.name), h("p.name.muted", format.baseName(print().path))),
      h("td", h("a", { href: href("printers", print().printer) }, print().printer)),
      h("td", () => ui.pill(PRINTS[print().state][1], PRINTS[print().state][0])),
      h("td.number", () => `${print().good ?? format.UNKNOWN} / ${print().parts}`),
      h("td", h(".row.end", when(() => may("operator") && !/starting|printing/.test(print().state), () =>
        ui.button("Count", () => void correctCount(order(), print().part, print()), { kind: "small" })))));
  return [
    ui.table("Prints", ["Part", "Printer", "Outcome", ["Good", "number"], ""], each(h("tbody"), latest, ({ id }) => id, row)),
    () => all().length > MAX_PRINTS && h("p.muted", `And ${all().length - MAX_PRINTS} earlier ones.`),
  ];
}
