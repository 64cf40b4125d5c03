// Modal dialogs, forms in them, and toasts.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { icon } from "./icons.js";
import { detached, signal } from "./reactive.js";

const TOAST_MS = 4000;
const MAX_TOASTS = 4;

const toasts = h(".toasts", { popover: "manual" });
document.body.append(toasts);

/** A success message fades. An error stays until it is dismissed, or newer ones push it out. */
export function toast(message, tone = "good") {
  const dismiss = () => note.remove();
  const note = h(
    ".toast",
    { role: tone === "bad" ? "alert" : "status", "data-tone": tone },
    icon(tone === "bad" ? "warning" : "check"),
    h("span", sentence(message)),
    h("button.button.quiet.square", { "aria-label": "Dismiss", onclick: dismiss }, icon("close")),
  );
  toasts.append(note);
  if (toasts.children.length > MAX_TOASTS) toasts.firstChild.remove();
  toasts.togglePopover?.(false); // shown anew, it lies above an open dialog
  toasts.togglePopover?.(true);
  if (tone !== "bad") setTimeout(dismiss, TOAST_MS);
}

/** Runs an action, and shows its failure. Gives whether it succeeded. */
export async function attempt(action) {
  try {
    await action();
    return true;
  } catch (error) {
    toast(error.message, "bad");
    return false;
  }
}

/** Shows `content(close)`. Resolves to what `close` is given, or to undefined if dismissed. */
export function openDialog(title, content, kind = "") {
  return new Promise((resolve) => {
    const close = (result) => {
      resolve(result);
      dialog.close();
    };
    const closing = { "aria-label": "Close", onclick: () => close() };
    const [dialog, end] = detached(() =>
      h(
        "dialog",
        { "aria-label": title, "data-kind": kind },
        h(".heading", h("h2", title), h("button.button.quiet.square", closing, icon("close"))),
        content(close),
      ),
    );
    dialog.addEventListener("close", () => {
      resolve(undefined);
      end();
      dialog.remove();
    });
    document.body.append(dialog);
    dialog.showModal();
    dialog.querySelector("form :is(input, select, textarea)")?.focus();
  });
}

/** The API names a field as a program would. A person knows it by its label in the form. */
function inItsWords(form, message) {
  const byLabel = (whole, name) => {
    const label = form.querySelector(`.field:has(> [name="${name}"]) > span`);
    return label ? `"${label.textContent}"` : whole;
  };
  return message.replace(/^Invalid body: /, "").replace(/the field "(?:\w+\.)*(\w+)"/, byLabel);
}

/** A dialog that stays open, with the reason, until `submit(values)` succeeds. */
export function openForm(title, { fields, verb, submit, tone = "primary", blocked = () => false }) {
  return openDialog(title, (close) => {
    const [problem, busy] = [signal(""), signal(false)];
    async function onsubmit(event) {
      event.preventDefault();
      if (busy() || blocked()) return;
      busy.set(true);
      problem.set("");
      try {
        close((await submit(Object.fromEntries(new FormData(event.target)))) ?? true);
      } catch (error) {
        problem.set(sentence(inItsWords(event.target, error.message)));
      }
      busy.set(false);
      requestAnimationFrame(() => event.target.querySelector(":scope > [role=alert]")?.scrollIntoView({ block: "nearest" }));
    }
    return h(
      "form.stack",
      { onsubmit },
      fields(),
      () => problem() && h("p.notice.lines", { role: "alert", "data-tone": "bad" }, problem()),
      h(
        "footer",
        h("button.button", { type: "button", onclick: () => close() }, "Back"),
        h(`button.button.${tone}`, { "aria-busy": busy, disabled: blocked }, verb),
      ),
    );
  });
}

export function confirmDanger(title, text, verb, submit) {
  return openForm(title, { fields: () => h("p", text), verb, submit, tone: "danger" });
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** The fields of `edited` that differ from `shown`. Someone else may have changed the others meanwhile. */
export function changes(shown, edited) {
  const differs = ([name, value]) => JSON.stringify(value ?? null) !== JSON.stringify(shown[name] ?? null);
  return Object.fromEntries(Object.entries(edited).filter(differs));
}
