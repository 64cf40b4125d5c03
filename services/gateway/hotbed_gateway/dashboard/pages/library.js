// The G-code files: the shared library, or one printer's own. The open folder is in the URL.

import { mayAnywhere, names, resource } from "../farm.js";
import { get } from "../kit/api.js";
import { each, h, listen, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { icon } from "../kit/icons.js";
import { place } from "../kit/place.js";
import { effect, signal } from "../kit/reactive.js";
import { selection } from "../kit/selection.js";
import * as ui from "../kit/widgets.js";
import { details } from "../library/details.js";
import { erase, move, newFolder, rename } from "../library/filing.js";
import { folderHref, inFolder, isModel, isShared, mayWrite, SHARED, stepsTo } from "../library/paths.js";
import { materialsOf, scanRemark } from "../library/scan.js";
import { slice, slicingList } from "../library/slicing.js";
import { queueFiles } from "./jobs.js";
import { upload, uploadList } from "./uploads.js";

const PAGE = 60;
const ORDERS = [["newest", "Newest"], ["name", "Name"], ["largest", "Largest"], ["longest", "Longest"]];

const order = signal("newest"); // it outlasts a change of folder

const isPrintable = ({ is_gcode, metadata }) => is_gcode && !metadata?.scan_error;
const isChangeable = ({ path }, owner) => path !== SHARED && mayWrite(path, owner);
const holderOf = (files, owner) => (files.every(({ path }) => isShared(path)) ? undefined : owner);

export function libraryPage(name) {
  const owner = place().query.printer ?? "";
  const folder = [!owner && SHARED, ...name.split("/")].filter(Boolean).join("/");
  const [search, offset] = [signal(""), signal(0)];
  effect(() => {
    [search(), order()]; // each starts at the first page
    offset.set(0);
  });
  const page = resource(() =>
    get("/files", { path: folder || ".", printer: owner, search: search(), order: order(), offset: offset(), limit: PAGE }),
  "files");
  effect(() => page()?.entries.length === 0 && offset.set(0)); // the last page's files have gone
  const picked = selection(() => page()?.entries ?? [], ({ path }) => path, "item");
  const isWritable = mayWrite(folder, owner);
  function send(files) {
    for (const file of files) upload(file, inFolder(folder, file.name), owner);
  }

  const turn = (symbol, label, by, disabled) =>
    ui.iconButton(symbol, label, () => offset.set(offset() + by), { disabled });
  const subtitle = () =>
    page() && format.joined(format.count(page().total, "item"), `${format.bytes(page().disk.free)} free`);
  const empty = () =>
    search() ? ui.emptyState("search", "No file matches", "The search covers this folder, and those in it.")
      : ui.emptyState("upload", "No files here", isWritable && "Drop G-code or an STL on this page.");
  return [
    ui.pageHeader("Library", subtitle, isWritable && [
      ui.button("New folder", () => void newFolder(folder, owner), { symbol: "folder" }),
      uploadButton(send),
    ]),
    h(".toolbar", h(".row.crumbs", () => ownerChooser(owner), crumbs(folder, owner)),
      h(".row", ui.chooser("Order", ORDERS, order), ui.searchBox("Search files", search))),
    uploadList(),
    slicingList(),
    ui.loaded(page, () => [
      when(() => !page().total, () => empty),
      each(h(".tiles"), () => page().entries, ({ path, is_folder }) => `${is_folder}${path}`, (file) => tile(file, owner, picked)),
      when(() => page().total > PAGE, () => h(".row.pager",
        turn("left", "Previous page", -PAGE, () => !offset()),
        () => `${offset() + 1} to ${Math.min(offset() + PAGE, page().total)} of ${page().total}`,
        turn("right", "Next page", PAGE, () => offset() + PAGE >= page().total))),
    ]),
    picked.bar(() => selectionButtons(picked, owner)),
    dropZone(isWritable && send),
  ];
}

function uploadButton(send) {
  function onchange({ target }) {
    send(target.files);
    target.value = "";
  }
  const picker = h("input", { type: "file", multiple: true, hidden: true, onchange });
  return [picker, ui.button("Upload", () => picker.click(), { symbol: "upload", kind: "primary" })];
}

/** With no `send`, a drop does nothing, where the browser would leave the page to show the file. */
function dropZone(send) {
  const isDropping = signal(false);
  listen(window, "dragover", (event) => {
    event.preventDefault();
    isDropping.set(Boolean(send) && event.dataTransfer.types.includes("Files"));
  });
  listen(window, "dragleave", ({ relatedTarget }) => relatedTarget || isDropping.set(false));
  listen(window, "drop", (event) => {
    event.preventDefault();
    if (send) send(event.dataTransfer.files);
    isDropping.set(false);
  });
  return when(isDropping, () => h(".drop", icon("upload"), "Drop to upload"));
}

function ownerChooser(owner) {
  const onchange = ({ target }) => (location.hash = folderHref(target.value ? "" : SHARED, target.value));
  return ui.select([["", "Shared by all printers"], ...(names() ?? [])], { "aria-label": "Whose files", value: owner, onchange });
}

const crumbs = (folder, owner) =>
  stepsTo(folder, owner).map(([name, path], n) => [n > 0 && "/", h("a.button.quiet", { href: folderHref(path, owner) }, name)]);

function selectionButtons({ chosen, clear }, owner) {
  const offer = (label, symbol, fits, open) =>
    ui.button(label, () => void open(chosen()).then((isDone) => isDone && clear()),
      { symbol, kind: "small", disabled: () => !chosen().every((file) => fits(file, owner)) });
  return [
    offer("Queue", "plus", isPrintable, (files) => queueFiles(files, holderOf(files, owner))),
    offer("Move", "folder", isChangeable, (files) => move(files, owner)),
    offer("Delete", "trash", isChangeable, (files) => erase(files, owner)),
  ];
}

function tile(file, owner, picked) {
  const { path, is_folder } = file();
  const [name, holder] = [format.baseName(path), holderOf([file()], owner)];
  const about = () => {
    const { metadata, size } = file();
    const kind = isModel(file()) ? ["Not sliced"] : [format.duration(metadata?.estimated_time), ...materialsOf(metadata)];
    return is_folder ? "Folder" : format.joined(...kind, format.bytes(size));
  };
  const act = (symbol, label, action) => ui.iconButton(symbol, `${label} ${name}`, () => void action());
  return h("article.tile",
    is_folder
      ? h("a", { href: folderHref(path, owner), title: path }, h(".thumbnail", icon("folder")), h("p.name", name))
      : h("button", { onclick: () => details(file(), owner), title: path },
        ui.thumbnail(() => file().thumbnail), h("p.name", name), () => scanRemark(file().metadata)),
    mayAnywhere("operator") && picked.checkbox(path, name),
    h("footer", h("p.muted", about),
      mayAnywhere("operator") && [
        when(() => isPrintable(file()), () => act("plus", "Queue", () => queueFiles([file()], holder))),
        isModel(file()) && act("layers", "Slice", () => slice(file(), holder)),
      ],
      is_folder && isChangeable(file(), owner) && [
        act("edit", "Rename", () => rename(file(), owner)),
        act("folder", "Move", () => move([file()], owner)),
        act("trash", "Delete", () => erase([file()], owner)),
      ]));
}
