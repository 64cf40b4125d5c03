// What preflight says of a file on one printer: what will fail first, and what hardly matters folded away.

import { resource } from "../farm.js";
import { get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";

const MAX_UNFOLDED = 3;
const OF_THE_WHOLE_FILE = ["wrong_nozzle", "wrong_material"];

/** `which` has the file's `path`, and perhaps its `plate`. */
export function preflightOf(name, which) {
  const preflight = resource(() => get(`/printers/${name}/preflight`, which));
  return ui.loaded(preflight, () => [() => verdict(preflight()), blendingHint(name, which)]);
}

/** It takes a second rehearsal, so it is asked for apart, and the verdict does not wait for it. */
function blendingHint(name, which) {
  const preflight = resource(() => get(`/printers/${name}/preflight`, { ...which, blending: true, wait: 120 }));
  return () => {
    const { blending, estimate } = preflight() ?? {};
    if (!(blending?.saved >= 1)) return null;
    const percent = ((100 * blending.saved) / estimate.total).toFixed(1);
    return ui.notice("plain",
      `Path blending at ${blending.tolerance} mm would save ${format.duration(blending.saved)} (${percent} %). ` +
      "A [path_blending] section in printer.cfg turns it on.");
  };
}

function verdict({ blocked, findings, estimate, complete, unchecked }) {
  const finding = ({ certain, harmless, kind, line, message, count }) =>
    ui.notice(certain ? "bad" : harmless ? "plain" : "warn",
      h("p", !OF_THE_WHOLE_FILE.includes(kind) && h("b", `Line ${line}: `), format.sentence(message), count > 1 && ` (and ${count - 1} more like it)`));
  const fold = (group, summary) => group.length > 0 && ui.folded(summary, group.map(finding));
  const [faults, warnings, unknown, notes] =
    [0, 1, 2, 3].map((rank) => findings.filter((each) => rankOf(each) === rank));
  return [
    [...faults, ...warnings].map(finding),
    unknown.length > MAX_UNFOLDED
      ? fold(unknown, `${unknown.length} commands that this printer does not know`)
      : unknown.map(finding),
    fold(notes, format.count(notes.length, "harmless note")),
    unchecked ? ui.notice("plain", format.sentence(unchecked))
      : !complete ? ui.notice("plain", "The whole file could not be checked yet.")
      : notes.length === findings.length && ui.notice("good", "Preflight found nothing wrong."),
    estimate && ui.facts(
      [estimate.basis === "plan" ? "Total" : "Total, estimated", format.duration(estimate.total)],
      ["Motion", format.duration(estimate.motion)],
      ["Heating", format.duration(estimate.heating)],
      ["Homing, probing", format.duration(estimate.homing + estimate.probing)]),
    blocked && ui.checkbox("Print it anyway", { name: "force", required: true }),
  ];
}

function rankOf({ certain, harmless, kind }) {
  if (certain) return 0;
  if (harmless) return 3;
  return kind === "unknown_command" ? 2 : 1;
}
