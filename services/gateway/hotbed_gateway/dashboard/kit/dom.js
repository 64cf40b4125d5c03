// Builds elements. A string always becomes a text node: nothing here, or anywhere, parses HTML.
// A function, as a child or as an attribute, is kept up to date.

import { detached, effect, memo, onCleanup, signal, untracked } from "./reactive.js";

const SVG = "http://www.w3.org/2000/svg";
const PROPERTIES = new Set(["value", "checked", "selected"]);

/** h("a.button.small", { href }, "text"), where the attributes may be left out. */
export function h(selector, ...rest) {
  return build((tag) => document.createElement(tag || "div"), selector, rest);
}

export function svg(selector, ...rest) {
  return build((tag) => document.createElementNS(SVG, tag), selector, rest);
}

/** A child that is rebuilt only when the condition changes. */
export function when(condition, show, otherwise = () => null) {
  const holds = memo(() => Boolean(condition()));
  return () => untracked(holds() ? show : otherwise);
}

/** Fills `parent` with `render(item)` for each item, as a signal, and keeps a key's element. */
export function each(parent, items, keyOf, render) {
  let rows = new Map();
  onCleanup(() => {
    for (const row of rows.values()) row.end();
  });
  effect(() => {
    const old = rows;
    const wanted = items() ?? [];
    rows = new Map();
    for (const value of wanted) {
      const key = keyOf(value);
      const row = old.get(key) ?? newRow(value, render);
      old.delete(key);
      row.item.set(value);
      rows.set(key, row);
    }
    for (const row of old.values()) {
      row.end();
      row.element.remove();
    }
    const focused = /** @type {HTMLElement} */ (document.activeElement);
    let next = parent.firstChild;
    for (const { element } of rows.values()) {
      if (element === next) next = next.nextSibling;
      else parent.insertBefore(element, next);
    }
    if (focused !== document.activeElement && parent.contains(focused)) focused.focus(); // it was moved
  });
  return parent;
}

/** An element's width in pixels, as a signal. */
export function widthOf(element) {
  const width = signal(0);
  const observer = new ResizeObserver(([{ contentRect }]) =>
    requestAnimationFrame(() => width.set(Math.round(contentRect.width))),
  );
  observer.observe(element);
  onCleanup(() => observer.disconnect());
  return width;
}

export function listen(target, type, listener) {
  target.addEventListener(type, listener);
  onCleanup(() => target.removeEventListener(type, listener));
}

export function every(milliseconds, work) {
  const timer = setInterval(work, milliseconds);
  onCleanup(() => clearInterval(timer));
}

function newRow(value, render) {
  const item = signal(value);
  const [element, end] = detached(() => render(item));
  return { item, element, end };
}

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  append(element, children); // first, because a select's value needs its options
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (typeof value !== "function") assign(element, name, value);
    else effect(() => assign(element, name, value()));
  }
  return element;
}

function assign(element, name, value) {
  if (name.startsWith("--")) element.style.setProperty(name, value);
  else if (PROPERTIES.has(name)) element[name] = value ?? "";
  else if (typeof value === "boolean" && !name.startsWith("aria-")) {
    element.toggleAttribute(name, value);
  } else if (value == null) element.removeAttribute(name);
  else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
}

function append(parent, child) {
  if (Array.isArray(child)) for (const one of child) append(parent, one);
  else if (typeof child === "function") follow(parent, child);
  else if (!isNothing(child)) parent.append(child);
}

function follow(parent, compute) {
  const text = parent.appendChild(new Text());
  let end = null; // of the nodes that follow the text, once there have been any
  effect(() => {
    const value = compute();
    const isText = typeof value === "string" || typeof value === "number";
    const data = isText ? String(value) : "";
    if (text.data !== data) text.data = data;
    while (end && text.nextSibling !== end) text.nextSibling.remove();
    if (isText || isNothing(value)) return;
    if (!end) {
      end = new Text();
      text.after(end);
    }
    const nodes = new DocumentFragment();
    append(nodes, value);
    end.before(nodes);
  });
}

function isNothing(value) {
  return value == null || typeof value === "boolean";
}
