// The console's input, with its history and completion.

import { resource } from "../farm.js";
import { get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { signal } from "../kit/reactive.js";
import { remembered } from "../kit/remembered.js";
import * as ui from "../kit/widgets.js";

const KEPT_COMMANDS = 100;
const MAX_OFFERS = 8;

export function commandLine(printer, status, send) {
  const sent = remembered(`console.${printer.name}`, []);
  const macros = resource(async () => (status("configfile").config ? get(`/printers/${printer.name}/macros`) : []));
  const [offers, chosen] = [signal([]), signal(-1)];
  let [back, unsent] = [0, ""];

  /** Each offer has the whole `line` that it would make. */
  function offersFor(line) {
    const [, before, word] = line.match(/^(.*\s|)(\S*)$/s);
    const name = before.trim().split(/\s/)[0].toUpperCase();
    const parameters = macros()?.find((macro) => macro.name === name)?.parameters ?? [];
    const all = name
      ? parameters.filter((each) => !before.toUpperCase().includes(` ${each.name}=`)).map((each) => [`${each.name}=`, each.default, ""])
      : Object.entries(word ? (status("gcode").commands ?? {}) : {}).map(([command, { help }]) => [command, help, " "]).sort();
    return all
      .filter(([text]) => text.startsWith(word.toUpperCase()) && text !== word.toUpperCase())
      .slice(0, MAX_OFFERS)
      .map(([text, help, gap]) => ({ text, help, line: before + text + gap }));
  }
  function offer(list) {
    offers.set(list);
    chosen.set(-1);
  }
  function take({ line }) {
    field.value = line;
    offer(offersFor(line));
  }
  function recall(step) {
    if (!back) unsent = field.value;
    back = Math.min(Math.max(back + step, 0), sent().length);
    field.value = back ? sent().at(-back) : unsent;
  }
  function onkeydown(event) {
    const [{ key }, count] = [event, offers().length];
    const step = { ArrowUp: -1, ArrowDown: 1 }[key];
    if (step && count) chosen.set((Math.max(chosen(), step > 0 ? -1 : 0) + step + count) % count);
    else if (step) recall(-step);
    else if (count && key === "Tab" && !event.shiftKey) take(offers()[Math.max(chosen(), 0)]);
    else if (key === "Enter" && chosen() >= 0) take(offers()[chosen()]);
    else if (count && key === "Escape") offer([]);
    else return;
    event.preventDefault();
  }
  function onsubmit(event) {
    event.preventDefault();
    const script = field.value.trim();
    if (!script) return;
    [field.value, back] = ["", 0];
    offer([]);
    sent.set([...sent().filter((other) => other !== script), script].slice(-KEPT_COMMANDS));
    send(script);
  }
  const field = ui.input("script", {
    "aria-label": "G-code", placeholder: "Send G-code", autocapitalize: "off", spellcheck: "false",
    role: "combobox", "aria-autocomplete": "list", "aria-controls": "completions",
    "aria-expanded": () => offers().length > 0,
    "aria-activedescendant": () => (chosen() < 0 ? null : `completion-${chosen()}`),
    onkeydown, oninput: () => offer(offersFor(field.value)), onblur: () => offer([]),
  });
  const option = (each, index) =>
    h("li", { id: `completion-${index}`, role: "option", "aria-selected": () => chosen() === index, onclick: () => take(each) },
      h("code", each.text), h("span.name.muted", each.help));
  const list = { id: "completions", role: "listbox", "aria-label": "Completions", hidden: () => !offers().length };
  const keepFocus = (event) => event.preventDefault();
  return h("form.send", { onsubmit }, field, h("button.button", "Send"),
    h("ul.completions", { ...list, onmousedown: keepFocus }, () => offers().map(option)));
}
