// A printer's config: its versions, the way back to one, and the restart that applies it.

import { may, resource } from "../farm.js";
import { get } from "../kit/api.js";
import { confirmDanger, openDialog, toast } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { command } from "./commands.js";
import { can, isActive, isTaken } from "./common.js";

const CHECKS = {
  passed: ["good", "Passes"],
  failed: ["bad", "Fails"],
  checking: ["busy", "Checking"],
  unchecked: ["plain", "Not checked"],
};
const LINE_TONES = { "+": "good", "-": "bad", "@": "busy" };

const verdict = (check) => ui.pill(...(CHECKS[check] ?? CHECKS.unchecked));

/** Shown while the printer is down on a config that has changed since it last worked. */
export function configOffer(printer, status) {
  const state = status("config_versions");
  const goBack = () => command(printer, "gcode", { script: "RESTORE_CONFIG" });
  return when(() => state.offer, () =>
    ui.notice("warn", h(".stack",
      h("p", () => `Version ${state.offer} of the config is the last one that worked.`),
      h(".row",
        ui.button("Show what changed", () => void showChanges(printer, { old: state.offer }), { kind: "small" }),
        may("operator", printer.name) &&
          ui.button("Go back and restart", goBack, { symbol: "history", kind: "small.accent" })))));
}

export function configPanel(printer, status) {
  const state = status("config_versions");
  const isOperator = may("operator", printer.name);
  const restart = () => command(printer, "restart", { after_print: true });
  const actions = [
    when(() => state.current, () =>
      ui.button("Versions", () => void showVersions(printer, state), { symbol: "history", kind: "small" })),
    isOperator && when(() => printer.now.state !== "disconnected" && can(printer, "restart") && !state.pending, () =>
      ui.button(() => (isTaken(printer) ? "Restart after the print" : "Restart now"), restart,
        { symbol: "restart", kind: "small" })),
  ];
  const pending = () => {
    const what = state.pending === "push" ? `A new ${state.pending_file}` : "A restart";
    return `${what} is waiting, because ${state.waits_because || "the config is being checked"}. ` +
      "The queue starts no job here until then.";
  };
  const version = (number) => (number ? `Version ${number}` : format.UNKNOWN);
  return ui.panel("settings", "Config", actions,
    when(() => state.current, () =>
      ui.facts(
        ["On the disk", () => version(state.current)],
        ["Its check", () => verdict(state.check)],
        ["Loaded", () => version(state.loaded)],
        ["Last good", () => version(state.last_good)]),
    () => h("p.muted", "No versions are kept of this printer's config.")),
    () => state.errors?.length > 0 && state.current !== state.loaded &&
      ui.notice("bad", h("p.lines", state.errors.join("\n"))),
    () => state.failure && ui.notice("warn", h("p.lines", state.failure)),
    when(() => state.pending, () =>
      ui.notice("plain", h(".stack", h("p", pending), isOperator &&
        h(".row", ui.button("Call it off", () => command(printer, "config/cancel"), { kind: "small" }))))));
}

function showVersions(printer, state) {
  const row = (version, history) => {
    const roles = [["On the disk", history.current], ["Loaded", history.loaded], ["Last good", history.last_good]];
    const held = roles.filter(([, number]) => number === version.number).map(([role]) => role);
    const changes = () => void showChanges(printer, { new: version.number });
    return h("tr",
      h("td", h("b", version.number)),
      h("td", h("p.lines", format.sentence(version.cause)), h("p.muted", format.joined(format.moment(version.time), ...held))),
      h("td", verdict(version.check)),
      h("td", h(".row.end.spaced",
        ui.button("Changes", changes, { kind: "small", "aria-label": `Changes in version ${version.number}` }),
        may("admin", printer.name) && version.number !== history.current &&
          ui.button("Go back", () => void confirmRestore(printer, version),
            { kind: "small", "aria-label": `Go back to version ${version.number}` }))));
  };
  return openDialog(`Config of ${printer.name}`, () => {
    const history = resource(() => {
      [state.current, state.check, state.loaded, state.last_good]; // so that it follows these
      return get(`/printers/${printer.name}/config/versions`);
    });
    return ui.loaded(history, () =>
      ui.table("Versions", ["Version", "Cause", "Check", ""],
        h("tbody", () => history().versions.map((version) => row(version, history().state)))));
  }, "wide");
}

function confirmRestore(printer, { number, check }) {
  const text = `The files of version ${number} are put back, and the present ones are kept as a version. ` +
    (isActive(printer) ? "The printer restarts when its print has ended." : "The printer restarts.") +
    (check === "failed" ? " That version failed its check." : "");
  return confirmDanger(`Go back to version ${number}?`, text, "Go back", async () => {
    const { notes } = await command(printer, "config/restore", { version: number });
    toast([`The config is back at version ${number}`, ...notes].join(". "), notes.length ? "bad" : "good");
  });
}

/** The lines of a unified diff. */
export function differences(lines) {
  const line = (text) => h("p", { "data-tone": LINE_TONES[text[0]] }, text || " ");
  return h(".console.diff", { tabindex: 0, role: "group", "aria-label": "Differences" }, lines.map(line));
}

function showChanges(printer, query) {
  return openDialog("Changes to the config", () => {
    const found = resource(() => get(`/printers/${printer.name}/config/diff`, query));
    return ui.loaded(found, () => [
      h("p.muted", found().text ? `From version ${found().old} to version ${found().new}` : "There is no change to show."),
      found().text && differences(found().text.trimEnd().split("\n")),
    ]);
  }, "wide");
}
