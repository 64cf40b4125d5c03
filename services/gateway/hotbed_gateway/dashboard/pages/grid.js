// Every printer at a glance.

import { listingError, may, names, printer } from "../farm.js";
import { post } from "../kit/api.js";
import { openDialog, openForm } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { memo, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import * as common from "../printer/common.js";

const FILTERS = {
  All: () => true,
  Printing: common.isActive,
  Idle: (each) => common.isReady(each) && !common.isActive(each),
  "Need you": (each) => Boolean(each.attention),
  Offline: ({ now }) => now.state === "disconnected",
};

export function gridPage() {
  const [filter, search] = [signal("All"), signal("")];
  const all = () => (names() ?? []).map(printer);
  const matches = (each) =>
    `${each.name} ${common.loadout(each)}`.toLowerCase().includes(search().toLowerCase());
  const shown = memo(() => all().filter((each) => FILTERS[filter()](each) && matches(each)));
  const options = Object.entries(FILTERS).map(([name, test]) =>
    [name, [name, h("small", () => all().filter(test).length)]]);
  const add = () => may("admin") && ui.button("Add a printer", addPrinter, { symbol: "plus" });
  return [
    ui.pageHeader("Printers", () => names() && format.count(names().length, "printer"), add()),
    h(".toolbar", ui.segments("Show", options, filter), ui.searchBox("Search printers", search)),
    () => listingError() && ui.notice("bad", format.sentence(listingError().message)),
    when(() => names()?.length === 0, () =>
      ui.emptyState("printer", "No printer yet", "Add one, or start hotbed with --sim 1.", add())),
    each(h(".cards"), shown, ({ name }) => name, (each) => card(each())),
  ];
}

function card(printer) {
  const { name, now } = printer;
  const remark = () =>
    now.message || printer.attention?.message ||
    (printer.in_queue === false && format.joined("Out of the queue", printer.note)) ||
    (!["printing", "not_ready"].includes(now.hold) && format.sentence(now.hold_message ?? ""));
  const idle = () =>
    h(".print.idle", icon(now.state === "disconnected" ? "offline" : "cube"),
      () => (common.isReady(printer) ? "Nothing is printing" : "No print"));
  return h("article.card",
    { "aria-label": name, "data-state": () => now.state, "data-needy": () => !!printer.attention },
    h("header",
      h("div", h("h2", h("a", { href: `#/printers/${name}` }, name)),
        h("p.muted", () => common.loadout(printer) || "\u00a0")),
      common.statePill(printer)),
    when(() => now.file, () => common.currentPrint(printer), idle),
    when(remark, () => h("p.remark", { title: remark }, remark)),
    h("footer",
      h(".row", common.heat("nozzle", "Nozzle", () => now.nozzle), common.heat("bed", "Bed", () => now.bed)),
      h(".row", common.printButtons(printer))));
}

async function addPrinter() {
  const driver = "klipper:~/printer_data/config/printer.cfg";
  const joining = await openForm("Add a printer", {
    verb: "Add",
    fields: () => [
      ui.field("Name", ui.input("name", { required: true, maxlength: 48 }), "Letters, digits, - and _"),
      ui.field("Driver", ui.input("driver", { value: driver, required: true }),
        "klipper:CFG, marlin:PORT[@BAUD] or klippy:SOCKET, with paths on the printer's computer"),
      ui.checkbox("If the name is in use, revoke its current node", { name: "rejoin" }),
    ],
    submit: async (values) => ({ ...values, ...(await post("/printers", { ...values, rejoin: "rejoin" in values })) }),
  });
  if (!joining) return;
  openDialog(`Join ${joining.name} to the farm`, () =>
    h(".stack",
      h("p", "Run this on the printer's computer. It holds the printer's key, so keep it private."),
      ui.copyable("the command", joining.command),
      !joining.reaches_other_machines &&
        ui.notice("warn", "Only this server can reach the bus, unless you start hotbed up with --bus-listen."),
      h("p", "Then paste this address into a slicer, with a key from Settings."),
      ui.copyable("the address", `${location.origin}/printers/${joining.name}/`)));
}
