// What the page knows of the farm, kept up to date by one websocket.

import { get } from "./kit/api.js";
import { toast } from "./kit/dialogs.js";
import { effect, onCleanup, record, signal, untracked } from "./kit/reactive.js";

const SILENCE_MS = 3000;
const RETRY_MS = 1000;
const RANKS = { viewer: 1, operator: 2, admin: 3 };

export const me = await get("/me");
export const rights = signal(JSON.stringify(me)); // changes when `me` does
export const isLive = signal(true);
export const names = signal(null); // kept up to date by `keepListed`
export const needy = signal(0); // how many printers need a person
export const listingError = signal(null);

const versions = record(); // by topic; one grows when the server says that it is stale
const reconnects = signal(0); // any topic may have gone stale unheard
const opened = signal(0); // what is fetched before the socket opens could miss a change
const printers = new Map();
let socket, watcher, silence;

/** Whether the user has a role on one printer or, with no name, on all of them. */
export function may(role, name) {
  return RANKS[me.role] >= RANKS[role] && (me.printers === null || me.printers.includes(name));
}

export const mayAnywhere = (role) => RANKS[me.role] >= RANKS[role];

/** Its record's fields, and `now`, as signals. `now` stands still but under `watch` or `watchAll`. */
export function printer(name) {
  if (!printers.has(name)) printers.set(name, record({ name, now: record({ state: "disconnected" }) }));
  return printers.get(name);
}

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

/** Follow one printer's whole status and its console, until the scope ends. The other printers stand still meanwhile. */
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

/** Follow every printer's `now`, until the scope ends. That costs the server more the larger the farm is. */
export const watchAll = () => watch(null, null);

function tellWatched() {
  if (socket?.readyState !== WebSocket.OPEN) return;
  socket.send(JSON.stringify({ watch: watcher?.name ?? null, only: watcher?.name !== null }));
}

function adopt({ now, ...fields }) {
  Object.assign(printer(fields.name), fields);
  if (now) adoptSummary(now);
}

function adoptSummary({ nozzle, bed, ...summary }) {
  const pair = (heat) => heat && [heat.temperature, heat.target];
  Object.assign(printer(summary.name).now, summary, { nozzle: pair(nozzle), bed: pair(bed) });
}

/** Keep `names` and every record up to date, until the scope ends. */
export function keepListed() {
  const listed = resource(async () => (opened() ? get("/records") : null), "printers");
  effect(() => listingError.set(listed.error()));
  effect(() => {
    if (!listed()) return;
    untracked(() => listed().forEach(adopt));
    names.set(listed().map(({ name }) => name));
  });
}

/** Keep one printer's record, until the scope ends. Gives whether there is such a printer, or null until that is known. */
export function keepOne(name) {
  async function load() {
    if (!opened()) return null;
    try {
      const { now, ...fields } = await get(`/printers/${encodeURIComponent(name)}`);
      adopt(watcher?.name === name ? fields : { now, ...fields }); // the socket's summary may be newer
      return true;
    } catch (error) {
      if ([400, 403, 404].includes(error.status)) return false;
      throw error;
    }
  }
  const exists = resource(load, "printers");
  // A printer that is known already needs no word from the farm service, which may be away.
  const isKnown = () => printer(name).url || (names()?.includes(name) && (printer(name).now.name || exists.error()));
  return Object.assign(() => exists() ?? (isKnown() ? true : null), { error: exists.error });
}

/** Bring `now` up to date once, for one printer or, with no name, for all. */
export async function lookAt(name) {
  (name ? [await get(`/printers/${name}`)] : await get("/printers")).forEach(adopt);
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
  needy.set(message.attention);
  if (message.stale.includes("me")) rereadMe();
}

function connect() {
  const own = new WebSocket(`${location.origin.replace("http", "ws")}/farm/live?only=true`);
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
    opened.set(opened() + 1);
  };
  own.onmessage = ({ data }) => {
    expect();
    isLive.set(true);
    receive(JSON.parse(data));
  };
  expect();
}

connect();
