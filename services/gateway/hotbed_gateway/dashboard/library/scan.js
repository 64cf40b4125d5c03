// What the scanner has found in a file.

import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";

/** The kinds of filament that it uses, each once. */
export function materialsOf(metadata) {
  const text = metadata?.filament_type ?? "";
  const slots = (text.startsWith("[") ? text.slice(1, -1) : text).split(/[,;]/).map((slot) => slot.replaceAll('"', "").trim());
  const amounts = metadata?.filament_lengths ?? metadata?.filament_weights;
  const used = amounts?.length === slots.length ? slots.filter((_, n) => amounts[n] > 0) : [];
  return [...new Set(used.length ? used : slots)].filter(Boolean);
}

export function scanRemark(metadata) {
  const text = metadata?.scan_error ?? metadata?.warnings?.join(" ");
  return text && h("p", { "data-tone": metadata.scan_error ? "bad" : "warn" }, format.sentence(text));
}

export function scanNotices(metadata, prefix = "") {
  return [
    metadata?.scan_error && ui.notice("bad", prefix + format.sentence(metadata.scan_error)),
    metadata?.warnings?.map((warning) => ui.notice("warn", prefix + warning)),
  ];
}

/** Nothing, unless the file has several plates. `chosen` is a signal. */
export function plateChooser(metadata, chosen) {
  if (!(metadata?.plates?.length > 1)) return null;
  const choice = ({ number, thumbnails, estimated_time, filament_total, scan_error }) =>
    h("label.plate",
      ui.thumbnail(() => format.baseName(thumbnails?.at(-1)?.relative_path ?? "")),
      h("span.check",
        h("input", { type: "radio", name: "plate", checked: () => chosen() === number, disabled: Boolean(scan_error),
          onchange: () => chosen.set(number) }),
        `Plate ${number}`),
      h("small.muted", scan_error ?? format.joined(format.duration(estimated_time), format.filament(filament_total))));
  return h("fieldset", h("legend", "Plate"), h(".plates", metadata.plates.map(choice)));
}

export const firstPlate = (metadata) => (metadata?.plates?.length > 1 ? metadata.plates[0].number : undefined);
