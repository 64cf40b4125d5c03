// The print that is running, or how the last one ended.

import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { currentPrint, isActive, printButtons } from "./common.js";

export function printPanel(printer, status) {
  const [stats, estimate, { now }] = [status("print_stats"), status("print_estimate"), printer];
  const setupLeft = () => (estimate.heating == null ? null : estimate.heating + estimate.homing + estimate.probing);
  const layer = () => {
    const [number, total] = now.layers ? [now.layer, now.layers] : [stats.info?.current_layer, stats.info?.total_layer];
    return total ? `${number ?? 0} / ${total}` : format.UNKNOWN;
  };
  const used = [
    ["Elapsed", () => format.duration(stats.total_duration)],
    ["Filament", () => format.filament(stats.filament_used)],
  ];
  const running = () => [
    ui.facts(...used, ["Layer", layer],
      [() => (estimate.basis === "plan" ? "Motion left" : "Motion left, estimated"),
        () => format.duration(estimate.motion ?? estimate.remaining)]),
    () => setupLeft() > 0 && h("p.muted", `Heating and homing take another ${format.duration(setupLeft())}.`),
    () => status("display_status").message && h("p.muted.lines", status("display_status").message),
  ];
  const ended = () => stats.filename && ui.facts(...used);
  const failure = () => {
    const where = now.height == null ? "" : ` at a height of ${format.measure(now.height, "mm")}`;
    const what = `The print ${now.state === "failed" ? "failed" : "was interrupted"}${where}.`;
    return ["failed", "interrupted"].includes(now.state) &&
      ui.notice("bad", h("p.lines", h("b", what), "\n", format.sentence(now.message ?? "")));
  };
  const idle = () => h("p.muted", "Nothing is printing. Choose a file in the ", h("a", { href: "#/library" }, "library"), ".");
  return ui.panel("cube", "Print", printButtons(printer),
    when(() => now.file, () => [currentPrint(printer), failure, when(() => isActive(printer), running, () => ended)], idle));
}
