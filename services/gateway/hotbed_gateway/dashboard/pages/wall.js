// Every camera of the farm. One request at a time fetches the pictures of all that are in view.

import { may, printer, resource, watchAll } from "../farm.js";
import { get, request } from "../kit/api.js";
import { each, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { onCleanup, record } from "../kit/reactive.js";
import { remembered } from "../kit/remembered.js";
import * as ui from "../kit/widgets.js";
import { isActive, statePill } from "../printer/common.js";

const MAX_AT_ONCE = 64;
const [GAP_MS, RETRY_MS, SILENCE_MS] = [250, 3000, 10_000];
const SIZES = [["200px", "Small"], ["300px", "Medium"], ["500px", "Large"]];

const size = remembered("wall", "300px");

export function wallPage() {
  const cameras = resource(() => get("/cameras"), "cameras", "printers");
  watchAll();
  const inView = new Set();
  const ending = new AbortController();
  onCleanup(() => ending.abort());
  keepFetching(inView, ending.signal);
  const keyOf = ({ printer, camera }) => `${printer}/${camera.id}`;
  const empty = () =>
    ui.emptyState("camera", "No camera yet", `${may("admin") ? "Add one" : "An admin adds one"} on a printer's page.`);
  return [
    ui.pageHeader("Cameras", () => cameras() && format.count(cameras().length, "camera"), ui.segments("Size", SIZES, size)),
    ui.loaded(cameras, () =>
      when(() => cameras().length,
        () => each(h(".wall", { "--size": size }), cameras, keyOf, (item) => screen(keyOf(item()), item, inView)),
        empty)),
  ];
}

function screen(key, item, inView) {
  const [own, camera] = [printer(item().printer), () => item().camera];
  const feed = record({ key, seen: "0" });
  const turn = () =>
    `rotate(${camera().rotation}deg) scale(${camera().flip_horizontal ? -1 : 1}, ${camera().flip_vertical ? -1 : 1})`;
  const picture = () =>
    h("img", { src: () => feed.picture, alt: () => camera().name, "--turn": turn,
      "data-sideways": () => camera().rotation % 180 !== 0, "data-stale": () => Boolean(feed.failure) });
  const element = h("a.screen", { href: `#/printers/${own.name}` },
    h(".picture", when(() => feed.picture, picture), () => feed.failure && h("p", format.sentence(feed.failure))),
    h(".row", h("b", own.name), h("span.muted.name", () => camera().name),
      () => isActive(own) && h("span", () => format.percent(own.now.progress)), when(() => own.now.name, () => statePill(own))));
  const observer = new IntersectionObserver((changes) => {
    feed.heard = performance.now();
    inView[changes.at(-1).isIntersecting ? "add" : "delete"](feed);
  });
  observer.observe(element);
  onCleanup(() => {
    observer.disconnect();
    inView.delete(feed);
    URL.revokeObjectURL(feed.picture);
  });
  return element;
}

async function keepFetching(inView, signal) {
  const pause = (milliseconds) => new Promise((go) => setTimeout(go, milliseconds));
  while (!signal.aborted) {
    await pause(GAP_MS);
    const now = performance.now();
    if (document.hidden) for (const feed of inView) feed.heard = now;
    const all = document.hidden ? [] : [...inView];
    for (const feed of all.slice(MAX_AT_ONCE)) feed.failure = `Only ${MAX_AT_ONCE} cameras are shown at a time`;
    const feeds = all.slice(0, MAX_AT_ONCE).filter(({ retryAt }) => !(retryAt > now));
    if (!feeds.length) continue;
    const query = new URLSearchParams(feeds.map(({ key, seen }) => ["camera", `${key}/${seen}`]));
    try {
      const parts = await (await request(`/farm/cameras/pictures?${query}`, { signal })).formData();
      for (const feed of feeds) if (inView.has(feed)) take(feed, parts.get(feed.key));
    } catch (error) {
      for (const feed of feeds) take(feed, error.status === undefined ? "The server's answer broke off" : error.message);
    }
  }
}

function take(feed, part) {
  const now = performance.now();
  if (part instanceof File) {
    URL.revokeObjectURL(feed.picture);
    Object.assign(feed, { picture: URL.createObjectURL(part), seen: part.name, failure: "", heard: now });
  } else if (part) Object.assign(feed, { failure: part, retryAt: now + RETRY_MS });
  else if (now - feed.heard > SILENCE_MS) feed.failure ||= "The camera sends no picture";
}
