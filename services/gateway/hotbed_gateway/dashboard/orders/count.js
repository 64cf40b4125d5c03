// Asks how many parts of an order's plate are good.

import { get, patch, post } from "../kit/api.js";
import { openForm } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";

/** Confirms that a bed is clear, as it was at `mark`. An order's plate on it is counted first. */
export async function clearBed(printer, mark) {
  const path = `/printers/${printer}/bed`;
  const { plate } = await get(path);
  if (!plate) return void (await post(path, { mark }));
  const what = `${format.count(plate.parts, "part")} of ${plate.part_name}, for ${plate.order_name}`;
  const text = plate.state === "completed" ? `It has printed ${what}.` : `It did not complete ${what}.`;
  void askForCount(`Clear the bed of ${printer}`, text, "The bed is clear", plate, (good) => post(path, { mark, good }));
}

export function correctCount(order, part, print) {
  const text = `${print.printer} printed a plate with ${format.count(print.parts, "part")} of ${part.name}.`;
  const send = (good) => patch(`/orders/${order.id}/prints/${print.id}`, { good });
  return askForCount("Count the good parts", text, "Save", print, send);
}

function askForCount(title, text, verb, { parts, state, good = null }, send) {
  const value = good ?? (state === "completed" ? parts : 0);
  const control = () => ui.input("good", { type: "number", inputmode: "numeric", min: 0, max: parts, value, required: true });
  return openForm(title, {
    verb,
    fields: () => [h("p.lines", text), ui.field("Good parts", control(), "The others are scrap, and are printed again.")],
    submit: (values) => send(Number(values.good)),
  });
}
