// One file, with all that can be done with it.

import { mayAnywhere } from "../farm.js";
import { url } from "../kit/api.js";
import { openDialog } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import * as ui from "../kit/widgets.js";
import { printFile, queueFiles } from "../pages/jobs.js";
import { layerPreview } from "../pages/preview.js";
import { erase, move, rename } from "./filing.js";
import { isModel, isShared, mayWrite } from "./paths.js";
import { materialsOf, scanNotices } from "./scan.js";
import { slice } from "./slicing.js";

export function details(file, owner) {
  const { path, is_gcode, size, modified } = file;
  const [which, said] = [{ path, printer: owner }, file.metadata ?? {}];
  const holder = isShared(path) ? undefined : owner;
  const isPrintable = is_gcode && !said.scan_error;
  return openDialog(format.baseName(path), (close) => {
    const then = (action) => () => {
      close();
      action();
    };
    return h(".stack",
      scanNotices(said),
      !is_gcode && ui.notice("plain", isModel(file) ? "This is a model. Slice it to print it." : "This is not G-code, so it can't be printed."),
      said.plates?.length > 1 &&
        ui.notice("plain", `It has ${said.plates.length} plates, and this is the first. You choose one when you print or queue it.`),
      isPrintable && layerPreview(url("/files/gcode", which)),
      ui.facts(
        ...(isPrintable ? sliced(said) : []),
        ["Size", format.bytes(size)],
        ["Changed", format.moment(modified)]),
      h("footer",
        mayWrite(path, owner) && [
          ui.iconButton("trash", "Delete", then(() => erase([file], owner))),
          ui.iconButton("edit", "Rename", then(() => rename(file, owner))),
          ui.iconButton("folder", "Move", then(() => move([file], owner))),
        ],
        h("a.button.quiet.square", { href: url("/files/content", which), "aria-label": "Download" }, icon("download")),
        mayAnywhere("operator") && [
          isModel(file) && ui.button("Slice", then(() => slice(file, holder)), { symbol: "layers", kind: "primary" }),
          isPrintable && [
            ui.button("Print now", then(() => printFile(file, holder)), { symbol: "play" }),
            ui.button("Queue", then(() => queueFiles([file], holder)), { symbol: "plus", kind: "primary" }),
          ],
        ]));
  }, "wide");
}

const sliced = (said) => [
  ["Slicer's time", format.duration(said.estimated_time)],
  ["Filament", format.joined(format.filament(said.filament_total), ...materialsOf(said)) || format.UNKNOWN],
  ["Height", format.measure(said.object_height, "mm")],
  ["Nozzle", format.measure(said.nozzle_diameter, "mm")],
  ["Slicer", said.slicer ?? format.UNKNOWN],
];
