// G-code in, and the printer's answers out.

import { may } from "../farm.js";
import { get } from "../kit/api.js";
import { h } from "../kit/dom.js";
import { timeOfDay } from "../kit/format.js";
import { effect, memo } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { command } from "./common.js";

const KEPT_LINES = 300;
const TEMPERATURE_REPORT = /^(ok )?(B|T\d?):-?\d/;

export function consolePanel(printer, onLine) {
  const log = h(".console", { role: "log", tabindex: 0, "aria-label": "Console output" });
  function add({ message, type = "response", time = Date.now() / 1000 }) {
    if (TEMPERATURE_REPORT.test(message)) return;
    const isAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
    const kind = message.startsWith("!!") ? "error" : type;
    const text = message.replace(/^(!!|\/\/) /gm, "");
    log.append(h("p", { "data-kind": kind }, h("time", timeOfDay(time)), h("span", text)));
    if (log.children.length > KEPT_LINES) log.firstChild.remove();
    if (isAtEnd) log.scrollTop = log.scrollHeight;
  }
  const isThere = memo(() => printer.now.state !== "disconnected");
  const fill = (entries) => {
    log.replaceChildren();
    entries.forEach(add);
  };
  effect(() => isThere() && get(`/printers/${printer.name}/console`).then(fill, () => {}));
  onLine((message) => add({ message }));

  const sent = [];
  let back = 0;
  function onkeydown({ key, target }) {
    if (key !== "ArrowUp" && key !== "ArrowDown") return;
    back = Math.min(Math.max(back + (key === "ArrowUp" ? 1 : -1), 0), sent.length);
    target.value = back ? sent.at(-back) : "";
  }
  function onsubmit(event) {
    event.preventDefault();
    const script = field.value.trim();
    if (!script) return;
    [field.value, back] = ["", 0];
    sent.push(script);
    add({ message: script, type: "command" });
    // The printer's console already reports a failed command. Any other error is shown here.
    command(printer, "gcode", { script }).catch(
      (error) => error.status !== 400 && add({ message: `!! ${error.message}` }));
  }
  const field = ui.input("script", { "aria-label": "G-code", placeholder: "Send G-code", onkeydown });
  return ui.panel("console", "Console", null, log,
    may("operator", printer.name) && h("form.send", { onsubmit }, field, h("button.button", "Send")));
}
