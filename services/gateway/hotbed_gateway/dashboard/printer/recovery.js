// The offer to resume a print that was cut off.

import { may } from "../farm.js";
import { get, remove } from "../kit/api.js";
import { confirmDanger } from "../kit/dialogs.js";
import { every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { effect, memo, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { command } from "./commands.js";
import { isActive } from "./common.js";

const REFRESH_MS = 5000;
const WAYS = {
  home: ["Home Z and resume", "Z will home away from the part."],
  probe: ["Probe and resume", "The probe will touch the bed beside the part."],
  holds: ["Z has held: resume", "Neither the bed nor the gantry may have sunk or been moved since."],
};

export function recoveryPanel(printer) {
  const offer = signal(null);
  const mayHaveOne = memo(() =>
    !isActive(printer) && printer.now.state !== "disconnected" &&
      ["recovery", "not_ready", "script"].includes(printer.now.hold) && printer.now.hold);
  const look = async () => {
    const found = mayHaveOne() ? await get(`/printers/${printer.name}/recovery`).catch(() => null) : null;
    offer.set(mayHaveOne() ? found : null);
  };
  effect(() => void look());
  every(REFRESH_MS, look);
  return when(offer, () => panel(printer, () => offer() ?? {}));
}

function panel(printer, offer) {
  function giveUp() {
    const { id, file } = offer();
    confirmDanger("Give the print up?", `${file} can't be resumed after that.`, "Give it up",
      () => remove(`/printers/${printer.name}/recovery`, { id }));
  }
  const bed = () => `${format.degrees(offer().bed_temperature)} of ${format.degrees(offer().bed_target)}`;
  const layer = () => format.joined(offer().layer, format.measure(offer().height, "mm"));
  const isOperator = may("operator", printer.name);
  // The buttons are made anew only when the choice changes.
  const choice = memo(() => JSON.stringify([offer().ways, offer().from_start]));
  return ui.panel("warning", "A print was cut off",
    isOperator && ui.button("Give it up", giveUp, { symbol: "cancel", kind: "small" }),
    h("p.name", () => offer().file),
    ui.facts(["Layer", layer], ["Time since", () => format.duration(offer().seconds_ago)], ["Bed", bed]),
    h("p.muted", "Do not home the printer or move Z. Marking the bed as clear gives the print up."),
    () => offer().warnings?.map((warning) => ui.notice("warn", warning)),
    () => offer().refusal && ui.notice("bad", h("p.lines", format.sentence(offer().refusal))),
    () => isOperator && choices(printer, offer, ...JSON.parse(choice())));
}

function choices(printer, offer, ways, isFromStart) {
  const choose = (label, text, z, force) => {
    const spot = () => (z === "probe" && offer().spot ? ` The spot is X${offer().spot.x} Y${offer().spot.y}.` : "");
    function ask() {
      const { id, file } = offer();
      confirmDanger(`Resume ${file}?`, `${text}${spot()} The printer will heat and move. Stay with it until it prints.`,
        "Resume", () => command(printer, "recovery", { z, force, id }));
    }
    return h("p", ui.button(label, ask, { symbol: "play", kind: force ? "small" : "small.accent" }));
  };
  if (isFromStart && ways?.length) {
    return choose("Start it again", "Nothing had been printed, so the file runs from its first line.", "holds", false);
  }
  return (ways ?? []).map(({ z, is_safe, can_be_forced, why_not }) => {
    if (is_safe) return choose(WAYS[z][0], WAYS[z][1], z, false);
    const why = `${format.sentence(why_not)}.`;
    return can_be_forced
      ? [h("p.muted", why), choose("Resume anyway", `${why} ${WAYS[z][1]}`, z, true)]
      : null;
  });
}
