// The G-code files: the shared library, or one printer's own.

import { may, names, resource } from "../farm.js";
import { get, post, remove, url } from "../kit/api.js";
import { confirmDanger, openDialog, openForm } from "../kit/dialogs.js";
import { each, h, listen, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { effect, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { printFile, queueFile } from "./jobs.js";
import { layerPreview } from "./preview.js";
import { upload, uploadList } from "./uploads.js";

const PAGE = 60;
const ORDERS = [["newest", "Newest"], ["name", "Name"], ["largest", "Largest"], ["longest", "Longest"]];

const [owner, folder] = [signal(""), signal("library")]; // they outlast a visit to another page
const ownerOf = (path) => (path.split("/")[0] === "library" ? undefined : owner());
const mayWrite = (path) => may("operator", ownerOf(path));
const inFolder = (name) => (folder() ? `${folder()}/${name}` : name);

export function libraryPage() {
  const [search, order, offset, isDropping] = [signal(""), signal("newest"), signal(0), signal(false)];
  effect(() => {
    for (const choice of [search, order, folder, owner]) choice(); // each starts at the first page
    offset.set(0);
  });
  const page = resource(() => {
    const query = { printer: owner(), search: search(), order: order(), offset: offset(), limit: PAGE };
    return get("/files", { ...query, path: folder() || "." });
  }, "files");

  function send(files) {
    for (const file of files) upload(file, inFolder(file.name), owner());
  }
  function onchange({ target }) {
    send(target.files);
    target.value = "";
  }
  const picker = h("input", { type: "file", multiple: true, hidden: true, onchange });
  listen(window, "dragover", (event) => {
    event.preventDefault();
    isDropping.set(mayWrite(folder()));
  });
  listen(window, "dragleave", ({ relatedTarget }) => relatedTarget || isDropping.set(false));
  listen(window, "drop", (event) => {
    event.preventDefault();
    if (mayWrite(folder())) send(event.dataTransfer.files);
    isDropping.set(false);
  });

  function chooseOwner({ target }) {
    owner.set(target.value);
    folder.set(target.value ? "" : "library");
  }
  const owners = () =>
    ui.select([["", "Shared by all printers"], ...(names() ?? [])],
      { "aria-label": "Whose files", value: owner, onchange: chooseOwner });
  const turn = (symbol, label, by, disabled) =>
    ui.iconButton(symbol, label, () => offset.set(offset() + by), { disabled });
  const subtitle = () =>
    page() && format.joined(format.count(page().total, "item"), `${format.bytes(page().disk.free)} free`);
  return [
    ui.pageHeader("Library", subtitle, picker, when(() => mayWrite(folder()), () => [
      ui.button("New folder", () => void newFolder(), { symbol: "folder" }),
      ui.button("Upload", () => picker.click(), { symbol: "upload", kind: "primary" }),
    ])),
    h(".toolbar", h(".row", owners, crumbs),
      h(".row", ui.chooser("Order", ORDERS, order), ui.searchBox("Search files", search))),
    uploadList(),
    ui.loaded(page, () => [
      when(() => !page().total, () => ui.emptyState("upload", "No files here", "Drop G-code on this page.")),
      each(h(".tiles"), () => page().entries, ({ path, is_folder }) => `${is_folder}${path}`, tile),
      when(() => page().total > PAGE, () => h(".row.pager",
        turn("left", "Previous page", -PAGE, () => !offset()),
        () => `${offset() + 1} to ${Math.min(offset() + PAGE, page().total)} of ${page().total}`,
        turn("right", "Next page", PAGE, () => offset() + PAGE >= page().total))),
    ]),
    when(isDropping, () => h(".drop", icon("upload"), "Drop to upload")),
  ];
}

function crumbs() {
  const parts = folder() ? folder().split("/") : [];
  const crumb = (name, path) => ui.button(name, () => folder.set(path), { kind: "quiet" });
  return [
    owner() && crumb(owner(), ""),
    parts.map((name, n) => [(n > 0 || owner()) && "/", crumb(name, parts.slice(0, n + 1).join("/"))]),
  ];
}

function tile(file) {
  const { path, is_folder } = file();
  const said = () => file().metadata ?? {};
  const open = () => (is_folder ? folder.set(path) : details(file));
  const about = () =>
    is_folder ? "Folder" : format.joined(format.duration(said().estimated_time), material(said()), format.bytes(file().size));
  const act = (symbol, label, action) => ui.iconButton(symbol, `${label} ${format.baseName(path)}`, () => void action());
  return h("article.tile",
    h("button", { onclick: open, title: path },
      is_folder ? h(".thumbnail", icon("folder")) : ui.thumbnail(() => file().thumbnail),
      h("p.name", format.baseName(path))),
    h("footer", h("p.muted", about),
      file().is_gcode && may("operator", owner() || (names() ?? [])[0]) &&
        act("plus", "Queue", () => queueFile(path, ownerOf(path))),
      is_folder && path !== "library" && mayWrite(path) && act("trash", "Delete", () => erase(file()))));
}

const material = ({ filament_type }) => filament_type?.match(/[\w+ -]+/)?.[0];

function details(file) {
  const { path, is_gcode, size, modified } = file();
  const [which, said] = [{ path, printer: owner() }, file().metadata ?? {}];
  return openDialog(format.baseName(path), (close) => {
    const then = (action) => () => {
      close();
      action(path, ownerOf(path));
    };
    return h(".stack",
      is_gcode && layerPreview(url("/files/gcode", which)),
      ui.facts(
        ["Slicer's time", format.duration(said.estimated_time)],
        ["Filament", format.joined(format.filament(said.filament_total), material(said)) || format.UNKNOWN],
        ["Height", format.measure(said.object_height, "mm")],
        ["Nozzle", format.measure(said.nozzle_diameter, "mm")],
        ["Slicer", said.slicer ?? format.UNKNOWN],
        ["Size", format.bytes(size)],
        ["Changed", format.moment(modified)]),
      h("footer",
        mayWrite(path) && [
          ui.iconButton("trash", "Delete", then(() => erase(file()))),
          ui.iconButton("edit", "Rename or move", then(rename)),
        ],
        h("a.button.quiet.square", { href: url("/files/content", which), "aria-label": "Download" }, icon("download")),
        is_gcode && (names() ?? []).some((name) => may("operator", name)) && [
          ui.button("Print now", then(printFile), { symbol: "play" }),
          ui.button("Queue", then(queueFile), { symbol: "plus", kind: "primary" }),
        ]));
  }, "wide");
}

function erase({ path, is_folder }) {
  const text = `${path}${is_folder ? ", and all that is in it," : ""} will be gone for good.`;
  return confirmDanger("Delete?", text, "Delete", () =>
    remove("/files", { path, printer: owner(), folder: is_folder }));
}

function rename(path) {
  return openForm("Rename or move", {
    verb: "Save",
    fields: () => ui.field("Path", ui.input("to", { value: path, required: true })),
    submit: ({ to }) => post("/files/move", { path, to, printer: owner() }),
  });
}

function newFolder() {
  return openForm("New folder", {
    verb: "Make",
    fields: () => ui.field("Name", ui.input("name", { required: true })),
    submit: ({ name }) => post("/files/folders", { path: inFolder(name), printer: owner() }),
  });
}
