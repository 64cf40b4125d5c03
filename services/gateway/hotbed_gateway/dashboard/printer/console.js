// G-code in, and the printer's answers out.

import { isLive, may } from "../farm.js";
import { get } from "../kit/api.js";
import { h, when } from "../kit/dom.js";
import { timeOfDay } from "../kit/format.js";
import { effect, memo } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { commandLine } from "./command-line.js";
import { command, queued } from "./commands.js";
import { can } from "./common.js";

const KEPT_LINES = 300;
const NOT_FOR_PEOPLE = /^((ok )?(B|T\d?):-?\d|\/\/ ?action:prompt_)/;
const STOP = /^M112\b/i;

export function consolePanel(printer, status) {
  const log = h(".console", { role: "log", tabindex: 0, "aria-label": "Console output" });
  function add({ message, type = "response", time = Date.now() / 1000 }) {
    if (NOT_FOR_PEOPLE.test(message)) return;
    const isAtEnd = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
    const kind = message.startsWith("!!") ? "error" : type;
    const text = message.replace(/^(!!|\/\/) /gm, "");
    log.append(h("p", { "data-kind": kind }, h("time", timeOfDay(time)), h("span", text)));
    if (log.children.length > KEPT_LINES) log.firstChild.remove();
    if (isAtEnd) log.scrollTop = log.scrollHeight;
  }
  const isThere = memo(() => printer.now.state !== "disconnected" && isLive());
  const fill = (entries) => {
    log.replaceChildren();
    entries.forEach(add);
  };
  effect(() => isThere() && get(`/printers/${printer.name}/console`).then(fill, () => {}));
  status.onLine((message) => add({ message }));

  function send(script) {
    add({ message: script, type: "command" });
    // The printer's console already reports a failed command. Any other error is shown here.
    (STOP.test(script) ? command : queued)(printer, "gcode", { script }).catch(
      (error) => error.status !== 400 && add({ message: `!! ${error.message}` }));
  }
  return ui.panel("console", "Console", null, log,
    when(() => may("operator", printer.name) && can(printer, "gcode"), () => commandLine(printer, status, send)));
}
