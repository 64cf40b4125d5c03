// Making, renaming, moving and deleting files and folders.

import { resource } from "../farm.js";
import { get, post, remove } from "../kit/api.js";
import { openForm } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import { oneByOne } from "../kit/selection.js";
import * as ui from "../kit/widgets.js";
import { inFolder, mayWrite, parentOf, stepsTo } from "./paths.js";

const MAX_FOLDERS = 500;

const nameOf = ({ path }) => format.baseName(path);
const titled = (files) => (files.length === 1 ? nameOf(files[0]) : format.count(files.length, "item"));
const nameField = (value = "") =>
  ui.field("Name", ui.input("name", { value, required: true, pattern: "[^\\/]+", title: "A name has no slash" }));

export function newFolder(folder, owner) {
  return openForm("New folder", {
    verb: "Make",
    fields: nameField,
    submit: ({ name }) => post("/files/folders", { path: inFolder(folder, name.trim()), printer: owner }),
  });
}

export function rename({ path }, owner) {
  async function submit({ name }) {
    const to = inFolder(parentOf(path), name.trim());
    if (to !== path) await post("/files/move", { path, to, printer: owner });
  }
  return openForm(`Rename ${format.baseName(path)}`, { verb: "Rename", fields: () => nameField(format.baseName(path)), submit });
}

export function move(files, owner) {
  const folder = signal(parentOf(files[0].path));
  const isThere = ({ path }) => parentOf(path) === folder();
  return openForm(`Move ${titled(files)}`, {
    verb: "Move here",
    blocked: () => files.every(isThere) || !mayWrite(folder(), owner),
    fields: () => folderPicker(folder, owner, new Set(files.map(({ path }) => path))),
    submit: oneByOne(files, nameOf, async (file) => {
      if (!isThere(file)) await post("/files/move", { path: file.path, to: inFolder(folder(), nameOf(file)), printer: owner });
    }),
  });
}

function folderPicker(folder, owner, hidden) {
  const page = resource(() => get("/files", { path: folder() || ".", printer: owner, limit: MAX_FOLDERS }), "files");
  const go = (name, path, options) => ui.button(name, () => folder.set(path), options);
  function folders() {
    const found = page().entries.filter(({ is_folder, path }) => is_folder && !hidden.has(path));
    if (!found.length) return h("p.muted", "No folder is in here.");
    return found.map((each) => go(nameOf(each), each.path, { symbol: "folder", kind: "quiet" }));
  }
  return [
    h(".row.crumbs", () => stepsTo(folder(), owner).map(([name, path], n) => [n > 0 && "/", go(name, path, { kind: "quiet" })])),
    ui.loaded(page, () => h(".folders", folders)),
  ];
}

export function erase(files, owner) {
  const line = ({ path, is_folder }) => h("li", path, is_folder && ", and all that is in it");
  return openForm(`Delete ${titled(files)}?`, {
    verb: "Delete",
    tone: "danger",
    fields: () => [h("p", "This will be gone for good:"), h("ul", files.map(line))],
    // What is in a chosen folder goes before the folder does.
    submit: oneByOne(files.toSorted((a, b) => b.path.length - a.path.length), nameOf, ({ path, is_folder }) =>
      remove("/files", { path, printer: owner, folder: is_folder })),
  });
}
