// Commands for a printer. Each names the print that it was shown for, and the node refuses it for another.

import { post } from "../kit/api.js";
import { attempt, openForm } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import { signal } from "../kit/reactive.js";
import { notice } from "../kit/widgets.js";

// A browser opens six connections to a server, and Emergency stop must always find one.
const MAX_WAITING = 3;
const STATUS_LAG_MS = 700;

let waiting = 0;

export const command = (printer, what, body) => post(`/printers/${printer.name}/${what}`, body);

/** A command that waits its turn in the printer, which may take as long as heating does. */
export async function queued(printer, what, body) {
  if (waiting >= MAX_WAITING) throw new Error(`Nothing was sent: ${MAX_WAITING} commands are still waiting for the printer.`);
  waiting += 1;
  try {
    return await command(printer, what, body);
  } finally {
    waiting -= 1;
  }
}

/** For the print that the page shows now, or for an idle printer. */
export const forThisPrint = (printer, what, body, print = printer.now.print) =>
  queued(printer, what, { ...body, print });

/** Asks, and gives `submit` the id of the print that was asked about. It is void once `about` changes. */
export function confirmForPrint(printer, { title, text, verb, submit, about = () => printer.now.state }) {
  const subject = () => JSON.stringify([printer.now.print ?? printer.now.file, about()]);
  const [print, asked] = [printer.now.print, subject()];
  const isStale = () => subject() !== asked;
  const stale = () => notice("warn", h("p", { role: "alert" }, "Things have changed since this was asked. Go back, and look again."));
  return openForm(title, {
    verb,
    tone: "danger",
    fields: () => [h("p", text), when(isStale, stale)],
    blocked: isStale,
    submit: () => submit(print),
  });
}

/** A sentence about the print that a command could spoil, if there is one. */
export function printAtRisk({ name, now: { state, hold, file } }) {
  if (state === "paused") return `${name} has paused ${file}.`;
  if (state === "printing") return `${name} is printing ${file}.`;
  if (hold === "recovery") return `${name} could still resume the print that was cut off.`;
  return hold === "printing" ? `${name} is starting a print.` : "";
}

/** Sends at once to an idle printer, and asks first if there is a print that it could spoil. */
export function carefully(printer, what, body, question) {
  const send = (print) => forThisPrint(printer, what, body, print);
  const situation = printAtRisk(printer);
  if (!situation) return send();
  const text = `${situation} ${question.text}`;
  // It may wait behind the print's heating, and an open dialog would cover Emergency stop.
  void confirmForPrint(printer, { ...question, text, submit: (print) => void attempt(() => send(print)) });
}

/** A value on its way to the printer. `wanted()` is null unless it is still waiting for its turn. */
export function sender(send) {
  const wanted = signal(null);
  let isSending = false;
  async function set(value) {
    wanted.set(value);
    if (isSending) return; // only the latest is sent next
    isSending = true;
    for (let sent = null; sent !== wanted(); ) {
      const next = wanted();
      sent = next;
      if (await attempt(() => send(next))) await new Promise((go) => setTimeout(go, wanted() === next ? STATUS_LAG_MS : 0));
    }
    isSending = false;
    wanted.set(null);
  }
  return { wanted, set };
}
