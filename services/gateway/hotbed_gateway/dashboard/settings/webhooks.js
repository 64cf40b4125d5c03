// The addresses to which the farm posts what has happened.

import { post, remove } from "../kit/api.js";
import { attempt, confirmDanger, openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { listing } from "./listing.js";

const EVENTS = ["finished", "failed", "attention"];

export function webhooksPanel() {
  return listing("link", "Webhooks", "/webhooks", ["Address", "Events", "Last delivery", ""],
    (hook, again) => [
      h("p.name", { title: hook.url }, hook.url), hook.events.join(", "), health(hook),
      h(".row.end",
        ui.iconButton("bolt", "Send a test", again(() => attempt(() => test(hook)))),
        ui.iconButton("trash", "Remove", again(() => erase(hook)))),
    ],
    ["New webhook", add]);
}

function health({ last_error, last_delivery, pending, dropped }) {
  const backlog = format.joined(pending && `${pending} waiting`, dropped && `${dropped} given up`);
  return [
    last_error ? [ui.pill("bad", "Failing"), h("p", format.sentence(last_error))] : format.moment(last_delivery),
    backlog && h("p.muted", backlog),
  ];
}

function add() {
  return openForm("New webhook", {
    verb: "Add",
    fields: () => [
      ui.field("Address", ui.input("url", { type: "url", required: true })),
      h(".row", EVENTS.map((name) => ui.checkbox(format.sentence(name), { name, checked: true }))),
      ui.field("Secret", ui.input("secret"), "If given, each post is signed with it"),
    ],
    submit: ({ url, secret, ...events }) => post("/webhooks", { url, secret, events: Object.keys(events) }),
  });
}

async function test({ id }) {
  const { last_error } = await post(`/webhooks/${id}/test`);
  toast(last_error || "It was delivered", last_error ? "bad" : "good");
}

function erase({ id, url }) {
  const text = `Nothing more is posted to ${url}, not even the events that still wait.`;
  return confirmDanger("Remove the webhook?", text, "Remove", () => remove(`/webhooks/${id}`));
}
