// The parts that every page is made of.

import { attempt, toast } from "./dialogs.js";
import { h, when } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { signal } from "./reactive.js";

const TYPING_PAUSE_MS = 150;
const MAX_PHONE_COLUMNS = 4;

/** @typedef {{ symbol?: string, kind?: string, [attribute: string]: unknown }} ButtonOptions */

/** A button that is busy while its action runs, and shows the action's failure. */
export function button(label, action, /** @type {ButtonOptions} */ options = {}) {
  const { symbol, kind, ...attributes } = options;
  const busy = signal(false);
  async function onclick() {
    if (busy()) return;
    busy.set(true);
    await attempt(action);
    busy.set(false);
  }
  const all = { type: "button", "aria-busy": busy, onclick, ...attributes };
  return h(kind ? `button.button.${kind}` : "button.button", all, symbol && icon(symbol), label);
}

export function iconButton(symbol, label, action, /** @type {ButtonOptions} */ options = {}) {
  const { kind = "quiet", ...attributes } = options;
  const named = { "aria-label": label, title: label };
  return button(null, action, { symbol, kind: `${kind}.square`, ...named, ...attributes });
}

export function pageHeader(title, subtitle, ...actions) {
  const heading = h("div", h("h1", title), h("p.muted", subtitle));
  return h("header.page-header", heading, h(".row", actions));
}

export function panel(symbol, title, actions, ...content) {
  const header = h("header", icon(symbol), h("h2", title), h(".row", actions));
  return h("section.panel", { "aria-label": title }, header, content);
}

export function pill(tone, label) {
  return h("span.pill", { "data-tone": tone }, label);
}

export function notice(tone, ...content) {
  const symbol = { good: "check", plain: "info" }[tone] ?? "warning";
  return h(".notice", { "data-tone": tone }, icon(symbol), h("div", content));
}

/** Something that is shown only to whoever opens it. */
export function folded(summary, ...content) {
  return h("details", h("summary", summary), h(".stack", content));
}

export function emptyState(symbol, title, text, ...actions) {
  return h(".empty", icon(symbol), h("h2", title), h("p", text), h(".row", actions));
}

export function progressBar(label, fraction) {
  const now = () => Math.floor((fraction() ?? 0) * 100);
  const bar = { role: "progressbar", "aria-label": label, "aria-valuenow": now };
  return h(".progress", bar, h("div", { "--done": () => fraction() ?? 0 }));
}

/** A file's picture, by the name that its metadata gives, or a stand-in. */
export function thumbnail(name) {
  const picture = () =>
    h("img", {
      src: () => `/server/files/gcodes/.thumbs/${name()}`,
      alt: "",
      loading: "lazy",
      onerror: ({ target }) => target.replaceWith(icon("cube")),
    });
  return h(".thumbnail", when(name, picture, () => icon("cube")));
}

/** Pairs of a term and its value. */
export function facts(...pairs) {
  return h("dl.facts", pairs.map(([term, value]) => h("div", h("dt", term), h("dd", value))));
}

export function field(label, control, hint) {
  return h("label.field", h("span", label), control, hint && h("small", hint));
}

export function input(name, attributes = {}) {
  return h("input", { name, autocomplete: "off", ...attributes });
}

/** Each option is a value, or a value and its label. */
export function select(options, attributes) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", attributes, pairs.map(([value, label]) => h("option", { value }, label)));
}

/** A select that shows and sets a signal. */
export function chooser(label, options, chosen) {
  const onchange = ({ target }) => chosen.set(target.value);
  return select(options, { "aria-label": label, value: chosen, onchange });
}

export function checkbox(label, attributes) {
  return h("label.check", h("input", { type: "checkbox", ...attributes }), h("span", label));
}

/** Buttons of which one is pressed. Each option is a value, its content, and perhaps a name. */
export function segments(label, options, chosen) {
  const segment = ([value, content, name]) => {
    const state = { "aria-pressed": () => chosen() === value, onclick: () => chosen.set(value) };
    return h("button", { type: "button", "aria-label": name, title: name, ...state }, content);
  };
  return h(".segments", { role: "group", "aria-label": label }, options.map(segment));
}

export function searchBox(label, text) {
  let timer;
  function oninput({ target }) {
    clearTimeout(timer);
    timer = setTimeout(() => text.set(target.value.trim()), TYPING_PAUSE_MS);
  }
  const attributes = { type: "search", placeholder: label, "aria-label": label, maxlength: 200 };
  return h(".search", icon("search"), h("input", { ...attributes, oninput }));
}

export function copyable(label, text) {
  const code = h("code", text);
  async function copy() {
    getSelection().selectAllChildren(code);
    // A farm is often served over plain HTTP, where there is no navigator.clipboard.
    if (document.execCommand("copy")) toast("Copied");
  }
  return h(".copyable", code, iconButton("copy", `Copy ${label}`, copy));
}

/**
 * Each column is a heading, and perhaps the classes of its cells. The heading of buttons is "".
 * On a phone, a table that has buttons or many columns shows each row as a card.
 */
export function table(label, columns, body) {
  const heading = (column) => {
    const [title, classes] = [column].flat();
    return h(classes ? `th.${classes}` : "th", { scope: "col" }, title || h("span.unseen", "Actions"));
  };
  const head = h("thead", h("tr", columns.map(heading)));
  const titles = columns.map((column) => [column].flat()[0]);
  const labels = Object.fromEntries(titles.map((title, n) => [`--label-${n + 1}`, JSON.stringify(title)]));
  const shape = { "data-cards": titles.includes("") || titles.length > MAX_PHONE_COLUMNS, "data-buttons": !titles.at(-1) };
  return h(".table", shape, h("table", { "aria-label": label, ...labels }, head, body));
}

/** What a `resource` holds, once it has loaded. If a later load fails, the old data looks stale. */
export function loaded(source, show) {
  const retry = () => button("Try again", source.reload, { kind: "small" });
  const problem = () => notice("bad", h("p", () => sentence(source.error()?.message ?? "")), retry());
  const waiting = () =>
    when(source.error, () => null, () => h(".skeleton", { role: "status", "aria-label": "Loading" }));
  const content = () => h(".stack", { "data-stale": () => Boolean(source.error()) }, show());
  return [when(source.error, problem), when(source, content, waiting)];
}
