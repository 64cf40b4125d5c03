// The config editor.

import { may, resource } from "../../farm.js";
import { get } from "../../kit/api.js";
import { attempt, confirmDanger, openDialog, openForm, toast } from "../../kit/dialogs.js";
import { h, when } from "../../kit/dom.js";
import * as format from "../../kit/format.js";
import { href, place } from "../../kit/place.js";
import { effect, memo, signal, untracked } from "../../kit/reactive.js";
import * as ui from "../../kit/widgets.js";
import { differences } from "../config.js";
import { loadEditor } from "./codemirror.js";
import { checkAsTyped, openDraft } from "./draft.js";
import { CONFLICT, diff } from "./merge.js";

const open = (printer, file, line) => (location.hash = href("printers", `${printer.name}/config`, { file, line }));

export function editorPanel(printer, status) {
  const needs = resource(async () => {
    status("config_versions").current;
    const [files, makeEditor] = await Promise.all([get(`/printers/${printer.name}/config/files`), loadEditor()]);
    return { ...files, makeEditor };
  });
  return h(".stack", ui.loaded(needs, () => panel(printer, status, needs)));
}

function panel(printer, status, needs) {
  const isAdmin = may("admin", printer.name);
  const path = place().query.file || needs().main;
  const draft = openDraft(printer, status, path);
  const check = isAdmin ? checkAsTyped(printer, status, draft) : signal(null);
  const write = () => draft.save().then(() => toast(`Saved ${path}. The printer reads it at its next restart.`));
  function save() {
    if (!draft.isChanged()) return;
    const [first] = check()?.errors ?? [];
    if (!first || CONFLICT.test(draft.text())) return write();
    void confirmDanger("Save a config that would not run?", `${first.file}, line ${first.line}: ${first.message}`, "Save anyway", write);
  }
  const discard = () => void confirmDanger("Discard your changes?", `${path} goes back to what is on the disk.`, "Discard", draft.discard);
  const compare = (title, from, to) => () => void openDialog(title, () => differences(diff(from().text, to())), "wide");
  const disabled = () => !draft.isChanged();
  const behind = () =>
    ui.notice("warn", h("p", { role: "alert" }, "Someone else has changed this file. Your text is kept: merge their changes into it, and then save."),
      h(".row", ui.button("Show their changes", compare("Their changes", draft.base, () => draft.disk().text), { kind: "small" }),
        ui.button("Merge", draft.takeTheirs, { kind: "small.accent" })));
  const box = h(".editor");
  const editor = needs().makeEditor(box, { label: `Text of ${path}`, readOnly: !isAdmin, save: () => void attempt(save) });
  const goTo = bind(editor, draft, check);
  const paths = memo(() => [...new Set([needs().main, ...needs().paths, path])]);
  return ui.panel("edit", "Editor",
    isAdmin && [
      ui.button("Differences", compare("Your unsaved changes", draft.base, draft.text), { kind: "small", disabled }),
      ui.button("Discard", discard, { kind: "small", disabled }),
      ui.button("Save", save, { kind: "small.primary", disabled }),
    ],
    h(".toolbar",
      h(".row.files", () => ui.select(paths(), { "aria-label": "File", value: path, onchange: ({ target }) => open(printer, target.value) }),
        isAdmin && ui.iconButton("plus", "New file", () => void newFile(printer)),
        ui.iconButton("search", "Find", () => editor.execCommand("findPersistent"))),
      h(".row", { role: "status" }, when(draft.isChanged, () => ui.pill("warn", "Not saved")),
        isAdmin ? () => draft.base() && ui.pill(...verdict(check())) : ui.pill("plain", "Only an admin can edit"))),
    () => draft.disk.error() && ui.notice("bad", format.sentence(draft.disk.error().message)),
    when(() => draft.isBehind() && draft.isChanged(), behind),
    when(() => CONFLICT.test(draft.text()), () =>
      ui.notice("warn", "You have both changed the same lines. Both are kept, between <<<<<<< and >>>>>>>. Leave the right ones.")),
    box,
    findings(check, ({ file, line }) => (file === check()?.name ? goTo(line) : open(printer, file, line))));
}

/** Keeps the editor and the draft alike, and marks the findings. Gives the way to go to a line. */
function bind(editor, draft, check) {
  function goTo(line) {
    editor.setCursor(line - 1, 0);
    editor.scrollIntoView(null, 120);
    editor.focus();
  }
  editor.on("change", () => draft.text.set(editor.getValue()));
  const isOpen = memo(() => draft.base() !== null);
  effect(() => {
    if (editor.getValue() === draft.text()) return;
    const [cursor, { top }] = [editor.getCursor(), editor.getScrollInfo()];
    editor.setValue(draft.text());
    editor.setCursor(cursor);
    editor.scrollTo(0, top);
    const clash = draft.text().split("\n").findIndex((line) => CONFLICT.test(line));
    if (clash >= 0) goTo(clash + 1);
  });
  effect(() => {
    editor.getWrapperElement().inert = !isOpen();
    if (!isOpen()) return;
    editor.clearHistory(); // or an undo would empty it
    const line = Number(untracked(place).query.line);
    requestAnimationFrame(() => {
      editor.refresh();
      if (line) goTo(line);
    });
  });
  let marks = [];
  effect(() => {
    if (!check()) return; // the old marks move with their lines until the new ones come
    for (const mark of marks) mark.clear();
    marks = problemsOf(check()).filter(({ file }) => file === check().name).map(({ line, message, tone }) =>
      editor.addLineWidget(Math.min(Math.max(line, 1), editor.lineCount()) - 1, h(".finding", { "data-tone": tone }, message)));
  });
  return goTo;
}

const problemsOf = ({ errors, warnings }) => [
  ...errors.map((problem) => ({ ...problem, tone: "bad" })),
  ...warnings.map((problem) => ({ ...problem, tone: "warn" })),
];

/** @returns {[tone: string, label: string]} */
function verdict(found) {
  if (!found) return ["busy", "Checking"];
  if (found.failure || !found.is_included) return ["plain", "Not checked"];
  if (found.errors.length) return ["bad", format.count(found.errors.length, "error")];
  return found.warnings.length ? ["warn", format.count(found.warnings.length, "warning")] : ["good", "No errors"];
}

function findings(check, show) {
  const latest = signal(null); // so that the list does not jump while a check runs
  effect(() => check() && latest.set(check()));
  const row = (problem) =>
    h("li", h("button", { type: "button", "data-tone": problem.tone, onclick: () => show(problem) },
      h("code", `${problem.file}:${problem.line}`), " ", problem.message));
  return () => {
    if (!latest()) return null;
    if (latest().failure) return h("p.muted", `Not checked: ${latest().failure.message}`);
    if (!latest().is_included) return h("p.muted", "The printer's config does not include this file, so it is not checked.");
    return problemsOf(latest()).length > 0 && h("ul.plain.findings", { "aria-label": "Findings" }, problemsOf(latest()).map(row));
  };
}

function newFile(printer) {
  return openForm("A new file", {
    verb: "Open",
    fields: () => ui.field("Name", ui.input("file", { required: true, pattern: ".+\\.(cfg|conf)" }), "Such as macros.cfg. It is made when you save it."),
    submit: ({ file }) => open(printer, file),
  });
}
