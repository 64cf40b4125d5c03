// Results that are not in the config yet, and the step that saves them.

import { h, when } from "../../kit/dom.js";
import { UNKNOWN } from "../../kit/format.js";
import * as ui from "../../kit/widgets.js";
import { command, confirmForPrint } from "../commands.js";
import { isLocked, isTaken } from "../common.js";
import { isUnderWay } from "./run.js";

export function unsavedPanel(printer, status) {
  const file = status("configfile");
  const pending = () => file.save_config_pending_items ?? {};
  const row = (what, before, after) => h("tr", h("th.lines", { scope: "row" }, what), h("td.number.muted", before), h("td.number", h("b", after)));
  const rows = ([section, options]) => {
    if (options === null) return row(`[${section}]`, "Saved", "Removed");
    const lists = Object.values(options).some((value) => String(value).includes("\n")); // such as a mesh
    if (lists) return row(`[${section}]`, file.config?.[section] ? "Older" : UNKNOWN, "New");
    return Object.entries(options).map(([option, value]) =>
      row(`[${section}] ${option}`, file.config?.[section]?.[option.toLowerCase()] ?? UNKNOWN, value));
  };
  const ask = (title, text, verb, what, body) => () =>
    void confirmForPrint(printer, { title, text, verb, about: pending, submit: (print) => command(printer, what, { ...body, print }) });
  const save = ask("Save the results?", "They are written to the config, and the printer restarts. Its heaters and motors turn off.",
    "Save and restart", "gcode", { script: "SAVE_CONFIG" });
  const drop = ask("Drop the results?", "The printer restarts with the config as it is.", "Drop and restart", "restart", {});
  const disabled = () => isLocked(printer) || isTaken(printer) || isUnderWay(status("calibration").run);
  return when(() => file.save_config_pending, () =>
    ui.panel("download", "Results to save", null,
      ui.table("Results to save", ["Option", ["In the config", "number"], ["Measured", "number"]],
        h("tbody", () => Object.entries(pending()).map(rows))),
      when(() => isTaken(printer), () => h("p.muted", "Saving restarts the printer, so it must wait until the print has ended.")),
      h(".row.footer", ui.button("Drop them", drop, { disabled }), ui.button("Save and restart", save, { kind: "primary", disabled }))));
}
