// The frame of the dashboard, and which page it shows.

import { isLive, keepListed, needy, resource, rights } from "./farm.js";
import { get, post } from "./kit/api.js";
import { closeDialogs } from "./kit/dialogs.js";
import { each, every, h, when } from "./kit/dom.js";
import { icon } from "./kit/icons.js";
import { place } from "./kit/place.js";
import { effect, memo, untracked } from "./kit/reactive.js";
import { button, notice } from "./kit/widgets.js";
import { navigation } from "./navigation.js";
import { PAGES } from "./pages/index.js";

const LAPSE_CHECK_MS = 3000;

const isKnown = () => Object.hasOwn(PAGES, place().page);
const page = memo(() => (isKnown() ? place().page : "printers"));
const name = memo(() => (isKnown() ? place().name : ""));

const isAboutOnePrinter = memo(() => page() === "printers" && Boolean(name()));
effect(() => isAboutOnePrinter() || keepListed());

effect(() => {
  document.title = `${needy() ? `(${needy()}) ` : ""}${name() || PAGES[page()][0]} · hotbed`;
});

function keyRequests() {
  const waiting = resource(() => get("/key-requests"), "key-requests");
  every(LAPSE_CHECK_MS, () => waiting()?.length && waiting.reload()); // no event tells that one has lapsed
  const decide = (id, approve) => () => post(`/key-requests/${id}`, { approve }).finally(waiting.reload);
  return each(h(".stack.requests"), waiting, ({ id }) => id, (request) => {
    const { id, app, printer, address } = request();
    return notice(
      "warn",
      h("p", h("b", app), ` at ${address} asks for a key to ${printer || "every printer"}, with which it could heat and move.`),
      h(".row", button("Allow", decide(id, true), { kind: "primary.small" }),
        button("Deny", decide(id, false), { kind: "small" })),
    );
  });
}

/** What is offered depends on the user's rights, so it is built anew when they change. */
const forRights = (build) => () => {
  rights();
  return untracked(build);
};

const content = h(
  "main",
  { tabindex: -1, "data-offline": () => !isLive() },
  when(isLive, () => null, () =>
    h(".offline", { role: "alert" }, icon("offline"), "The server does not answer. What you see may be out of date.")),
  forRights(keyRequests),
  () => {
    place();
    return forRights(() => h(".page", PAGES[page()][2](name())))();
  },
);

effect(() => {
  [place(), rights()];
  closeDialogs();
});
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  content.focus({ preventScroll: true });
});

document.body.prepend(
  h("header", h("button.skip", { onclick: () => content.focus() }, "Skip to the page"),
    forRights(() => navigation(page))),
  content,
);
