// What the page knows of the farm, kept up to date by one websocket.

import { get } from "./kit/api.js";
import { toast } from "./kit/dialogs.js";
import { effect, memo, onCleanup, record, signal } from "./kit/reactive.js";

const SILENCE_MS = 3000;
const RETRY_MS = 1000;
const RANKS = { viewer: 1, operator: 2, admin: 3 };

export const me = await get("/me");
export const rights = signal(JSON.stringify(me)); // changes when `me` does
export const isLive = signal(true);
export const names = signal(null);
export const listingError = signal(null);

const versions = record(); // by topic; one grows when the server says that it is stale
const reconnects = signal(0); // any topic may have gone stale unheard
const printers = new Map();
let socket, watcher, silence;

/** Whether the user has a role on one printer or, with no name, on all of them. */
export function may(role, name) {
  return RANKS[me.role] >= RANKS[role] && (me.printers === null || me.printers.includes(name));
}

export const mayAnywhere = (role) => RANKS[me.role] >= RANKS[role];

/** Its record's fields, and `now`, as signals. */
export function printer(name) {
  if (!printers.has(name)) printers.set(name, record({ name, now: record({ state: "disconnected" }) }));
  return printers.get(name);
}

export const needy = memo(() => (names() ?? []).filter((name) => printer(name).attention).length);

/** Data that is fetched again when what `load` reads changes, or a topic goes stale. */
export function resource(load, ...topics) {
  const [value, error, again] = [signal(null), signal(null), signal(0)];
  const reload = () => again.set(again() + 1);
  let [asked, shown, retry] = [0, 0, null];
  effect(() => {
    [again(), ...topics.map((topic) => [versions[topic], reconnects()])];
    const number = ++asked;
    clearTimeout(retry);
    load().then(
      (data) => {
        if (number <= shown) return;
        shown = number;
        value.set(data);
        error.set(null);
      },
      (failure) => {
        if (number !== asked) return;
        error.set(failure);
        if (!failure.status || failure.status === 503) retry = setTimeout(reload, 3000);
      },
    );
  });
  onCleanup(() => clearTimeout(retry));
  return Object.assign(value, { error, reload });
}

/** Follow one printer's whole status and its console, until the scope ends. The others' `now` stands still meanwhile. */
export function watch(name, hear) {
  const own = { name, hear };
  watcher = own;
  tellWatched();
  onCleanup(() => {
    if (watcher !== own) return;
    watcher = null;
    tellWatched();
  });
}

function tellWatched() {
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify({ watch: watcher?.name ?? null, only: true }));
}

function adopt({ now, ...fields }) {
  Object.assign(printer(fields.name), fields);
  if (now) adoptSummary(now);
}

function adoptSummary({ nozzle, bed, ...summary }) {
  const pair = (heat) => heat && [heat.temperature, heat.target];
  Object.assign(printer(summary.name).now, summary, { nozzle: pair(nozzle), bed: pair(bed) });
}

async function listPrinters() {
  try {
    const listed = await get("/printers");
    // The socket's summary may be newer than this reply's.
    for (const { now, ...fields } of listed) adopt(fields);
    names.set(listed.map(({ name }) => name));
    listingError.set(null);
  } catch (error) {
    listingError.set(error);
    setTimeout(listPrinters, 3 * RETRY_MS);
  }
}

async function rereadMe() {
  const fresh = await get("/me").catch(() => null); // shows the sign-in page if the login has ended
  if (!fresh || JSON.stringify(fresh) === rights()) return;
  Object.assign(me, fresh);
  rights.set(JSON.stringify(fresh));
  toast(`Your role is now ${me.role}, for ${me.printers ? me.printers.join(", ") || "no printer" : "all printers"}`);
}

function receive(message) {
  if (message.type !== "tick") return message.printer === watcher?.name && watcher.hear(message);
  message.printers.forEach(adoptSummary);
  message.records.forEach(adopt);
  for (const topic of message.stale) versions[topic] = performance.now();
  if (message.stale.includes("printers")) listPrinters();
  if (message.stale.includes("me")) rereadMe();
}

function connect() {
  const own = new WebSocket(`${location.origin.replace("http", "ws")}/farm/live`);
  socket = own;
  function lose() {
    own.onclose = own.onmessage = null;
    own.close();
    clearTimeout(silence);
    isLive.set(false);
    rereadMe();
    setTimeout(connect, RETRY_MS);
  }
  function expect() {
    clearTimeout(silence);
    silence = setTimeout(lose, SILENCE_MS);
  }
  own.onclose = lose;
  own.onopen = () => {
    tellWatched();
    if (!isLive()) {
      reconnects.set(reconnects() + 1);
      rereadMe();
    }
    listPrinters();
  };
  own.onmessage = ({ data }) => {
    expect();
    isLive.set(true);
    receive(JSON.parse(data));
  };
  expect();
}

connect();
