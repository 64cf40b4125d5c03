// Every printer at a glance.

import { listingError, may, mayAnywhere, names, printer, watchAll } from "../farm.js";
import { each, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { memo, signal } from "../kit/reactive.js";
import { selection } from "../kit/selection.js";
import * as ui from "../kit/widgets.js";
import { addByAddressButton, uploadProgress } from "../printer/address.js";
import * as common from "../printer/common.js";
import { bulkButtons } from "./bulk.js";
import { addPrinter } from "./joining.js";

const FILTERS = {
  All: () => true,
  Printing: common.isActive,
  Idle: (each) => common.isReady(each) && !common.isActive(each) && !["failed", "interrupted"].includes(each.now.state),
  "Need you": (each) => Boolean(each.attention),
  Offline: ({ now }) => now.state === "disconnected",
};

export function gridPage() {
  const [filter, search] = [signal("All"), signal("")];
  watchAll();
  const all = () => (names() ?? []).map(printer).filter(({ now }) => now.name); // once its state is known
  const matches = (each) =>
    `${each.name} ${common.loadout(each)}`.toLowerCase().includes(search().toLowerCase());
  const shown = memo(() => all().filter((each) => FILTERS[filter()](each) && matches(each)));
  const picked = selection(shown, ({ name }) => name, "printer");
  const options = Object.entries(FILTERS).map(([name, test]) =>
    [name, [name, h("small", () => all().filter(test).length)]]);
  const add = () => may("admin") && ui.button("Add a printer", addPrinter, { symbol: "plus" });
  return [
    ui.pageHeader("Printers", () => names() && format.count(names().length, "printer"), addByAddressButton(), add()),
    h(".toolbar", ui.segments("Show", options, filter), ui.searchBox("Search printers", search)),
    () => listingError() && ui.notice("bad", format.sentence(listingError().message)),
    when(() => names()?.length === 0, () =>
      ui.emptyState("printer", "No printer yet", "Add one, or start hotbed with --sim 1.", add())),
    each(h(".cards"), shown, ({ name }) => name, (each) => card(each(), picked)),
    when(() => all().length && !shown().length, () => h("p.muted", "No printer matches.")),
    picked.bar(() => bulkButtons(picked.chosen)),
  ];
}

function card(printer, picked) {
  const { name, now } = printer;
  const remark = () =>
    now.message || printer.attention?.message ||
    (printer.in_queue === false && format.joined("Out of the queue", printer.note)) ||
    (!["printing", "not_ready"].includes(now.hold) && format.sentence(now.hold_message ?? ""));
  const idle = () =>
    h(".print.idle", icon(now.state === "disconnected" ? "offline" : "cube"),
      () => (now.state === "disconnected" ? "No word from it" : "Nothing is printing"));
  return h("article.card",
    { "aria-label": name, "data-state": () => now.state, "data-needy": () => !!printer.attention },
    h("header",
      mayAnywhere("operator") && picked.checkbox(name, name),
      h("div", h("h2", h("a", { href: `#/printers/${name}` }, name)),
        h("p.muted", () => common.loadout(printer) || "\u00a0")),
      common.statePill(printer)),
    when(() => now.file, () => common.currentPrint(printer), idle),
    uploadProgress(printer),
    when(remark, () => h("p.remark", { title: remark }, remark)),
    h("footer",
      h(".row", common.heat("nozzle", "Nozzle", () => now.nozzle), common.heat("bed", "Bed", () => now.bed)),
      h(".row", common.printButtons(printer))));
}
