// The form that places an order, or changes one.

import { names, resource } from "../farm.js";
import { get, patch, post } from "../kit/api.js";
import { changes, openForm } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import { href } from "../kit/place.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const SUGGESTED = 50;

const blankPlate = () => ({ path: "", parts: 1, plate: null, printer: null });
const blankPart = () => ({ name: "", count: 1, material: null, colour: null, plates: [blankPlate()] });

export function placeOrder() {
  // With this key, pressing again after a lost answer places no second order.
  const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
  return orderForm("New order", "Place the order", { name: "", due: null, priority: 0, parts: [blankPart()] }, async (body) => {
    location.hash = href("orders", (await post("/orders", { ...body, key })).id);
  });
}

/** Only what was edited is sent, since someone else may have changed the rest meanwhile. */
export function editOrder({ id, name, due, priority, parts }) {
  const plateOf = ({ path, parts, plate, needs: { printer, tags, nozzle }, force }) =>
    ({ path, parts, plate, printer, tags, nozzle, force });
  const partOf = ({ name, count, material, colour, plates }) => ({ name, count, material, colour, plates: plates.map(plateOf) });
  const shown = { name, due, priority, parts: parts.map(partOf) };
  return orderForm(`Change ${name}`, "Save", shown, ({ parts, ...rest }) => {
    const edited = parts.map((part, n) => ({ ...changes(shown.parts[n] ?? {}, part), name: part.name }));
    return patch(`/orders/${id}`, { ...changes(shown, rest), parts: edited });
  }, shown.parts.length);
}

/** The first `placed` parts exist already, so they keep their names. */
function orderForm(title, verb, shown, send, placed = 0) {
  const order = structuredClone(shown);
  const parts = signal(order.parts);
  const typed = signal("");
  const fields = () => {
    const found = resource(() => get("/files", { search: typed().slice(-200) || ".", limit: SUGGESTED }), "files");
    const suggestions = () => found()?.entries.filter((file) => file.is_gcode).map(({ path }) => h("option", { value: path }));
    const isNew = (part) => !order.parts.slice(0, placed).includes(part);
    return [
      ui.field("Name", text(order, "name", { required: true })),
      h(".pair.order-due", ui.field("Due", dueInput(order)), ui.field("Priority", number(order, "priority", { min: -1000, max: 1000, required: true }))),
      each(h(".stack"), parts, (part) => part, (part) => partFields(part(), typed, isNew(part()) && parts)),
      h(".row", ui.button("Add a part", () => parts.set([...parts(), blankPart()]), { symbol: "plus", kind: "small" })),
      h("datalist", { id: "order-files" }, suggestions),
    ];
  };
  return openForm(title, { verb, fields, submit: () => send({ ...order, parts: parts() }) });
}

/** `among` is the list that a new part can be taken out of. A part that was placed has none. */
function partFields(part, typed, among) {
  const plates = signal(part.plates);
  const setPlates = (list) => {
    part.plates = list;
    plates.set(list);
  };
  const without = (list, item) => list().filter((other) => other !== item);
  const remover = (label, list, remove) =>
    when(() => list().length > 1, () => ui.button(label, remove, { symbol: "trash", kind: "small.quiet" }));
  const plateFields = (plate) =>
    h(".order-plate", { role: "group", "aria-label": "Plate" },
      ui.field("File", text(plate, "path", { required: true, maxlength: 4096, list: "order-files", placeholder: "library/…" }, typed)),
      ui.field("Parts on it", number(plate, "parts", { min: 1, max: 10_000, required: true })),
      ui.field("3MF plate", number(plate, "plate", { min: 1, placeholder: "First" })),
      ui.field("Printer", ui.select([["", "Any"], ...(names() ?? [])], bound(plate, "printer", (value) => value || null))),
      remover("Remove this plate", plates, () => setPlates(without(plates, plate))));
  return h("fieldset.order-part.stack", { "aria-label": "Part" },
    h(".pair", ui.field("Part", text(part, "name", { required: true, readonly: !among })),
      ui.field("How many", number(part, "count", { min: among ? 1 : 0, max: 1_000_000, required: true }))),
    h(".pair", ui.field("Material", text(part, "material", { placeholder: "Any" })),
      ui.field("Colour", text(part, "colour", { placeholder: "Any" }))),
    each(h(".stack"), plates, (plate) => plate, (plate) => plateFields(plate())),
    h(".row",
      ui.button("Add a plate for other printers", () => setPlates([...plates(), blankPlate()]), { symbol: "plus", kind: "small.quiet" }),
      among && remover("Remove this part", among, () => among.set(without(among, part)))));
}

function bound(object, name, parse) {
  return { value: object[name], oninput: ({ target }) => (object[name] = parse(target.value)) };
}

function text(object, name, attributes, heard = null) {
  const parse = (value) => {
    heard?.set(value.trim());
    return value.trim() || (attributes.required ? "" : null);
  };
  return ui.input(null, { maxlength: 100, ...attributes, ...bound(object, name, parse) });
}

function number(object, name, attributes) {
  return ui.input(null, { type: "number", ...attributes, ...bound(object, name, (value) => (value ? Number(value) : null)) });
}

function dueInput(order) {
  const date = order.due && new Date(order.due * 1000);
  const value = date && new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  const parse = (local) => (local ? new Date(local).getTime() / 1000 : null);
  return ui.input(null, { type: "datetime-local", ...bound(order, "due", parse), value });
}
