// The frame of the dashboard, and which page it shows.

import { isLive, me, names, printer, resource } from "./farm.js";
import { get, post } from "./kit/api.js";
import { each, h, when } from "./kit/dom.js";
import { icon } from "./kit/icons.js";
import { effect, memo, signal, untracked } from "./kit/reactive.js";
import { remembered } from "./kit/remembered.js";
import { button, iconButton, notice } from "./kit/widgets.js";
import { gridPage } from "./pages/grid.js";
import { historyPage } from "./pages/history.js";
import { libraryPage } from "./pages/library.js";
import { queuePage } from "./pages/queue.js";
import { settingsPage } from "./pages/settings.js";
import { printerPage } from "./printer/page.js";

/** @type {Record<string, [title: string, symbol: string, build: (name: string) => unknown]>} */
const PAGES = {
  printers: ["Printers", "printer", (name) => (name ? printerPage(name) : gridPage())],
  queue: ["Queue", "queue", queuePage],
  library: ["Library", "folder", libraryPage],
  history: ["History", "history", historyPage],
  settings: ["Settings", "settings", settingsPage],
};

const isDark = remembered("dark", matchMedia("(prefers-color-scheme: dark)").matches);
effect(() => (document.documentElement.dataset.theme = isDark() ? "dark" : "light"));

function readPlace() {
  const [page, name] = (location.hash.slice(1) || location.pathname).split("/").slice(1);
  return Object.hasOwn(PAGES, page ?? "") ? [page, name ?? ""] : ["printers", ""];
}

const place = signal(readPlace());
addEventListener("hashchange", () => {
  place.set(readPlace());
  scrollTo(0, 0);
  content.focus({ preventScroll: true });
});

const needy = memo(() => (names() ?? []).filter((name) => printer(name).attention).length);
effect(() => {
  const [page, name] = place();
  document.title = `${needy() ? `(${needy()}) ` : ""}${name || PAGES[page][0]} · hotbed`;
});

function keyRequests() {
  const waiting = resource(() => get("/key-requests"), "key-requests");
  const decide = (id, approve) => () => post(`/key-requests/${id}`, { approve }).finally(waiting.reload);
  return each(h(".stack.requests"), waiting, ({ id }) => id, (request) => {
    const { id, app, printer, address } = request();
    return notice(
      "warn",
      h("p", h("b", app), ` at ${address} asks for a key to ${printer}. It could heat and move it.`),
      h(".row", button("Allow", decide(id, true), { kind: "primary.small" }),
        button("Deny", decide(id, false), { kind: "small" })),
    );
  });
}

/** @param {[string, (typeof PAGES)[string]]} entry */
const link = ([page, [title, symbol]]) =>
  h("a", { href: `#/${page}`, "aria-current": () => (place()[0] === page ? "page" : null) },
    icon(symbol), h("span", title),
    page === "printers" && when(needy, () => h("b.count", { title: "These printers need attention" }, needy)));

const content = h(
  "main",
  { tabindex: -1, "data-offline": () => !isLive() },
  when(isLive, () => null, () =>
    h(".offline", { role: "alert" }, icon("offline"), "The server does not answer. What you see may be out of date.")),
  keyRequests(),
  () => {
    const [page, name] = place();
    return untracked(() => h(".page", PAGES[page][2](name)));
  },
);

document.body.prepend(
  h("button.skip", { onclick: () => content.focus() }, "Skip to the page"),
  h("nav", { "aria-label": "Pages" },
    h(".brand", h("img", { src: "/farm/dashboard/logo.svg", alt: "" }), "hotbed"),
    Object.entries(PAGES).map(link),
    h("form.who", { method: "post", action: "/access/sign-out" },
      h("span", h("b", me.user ?? me.key ?? "Admin key"), h("small", me.role)),
      iconButton("theme", "Light or dark", () => isDark.set(!isDark())),
      h("button.button.quiet.square", { "aria-label": "Sign out", title: "Sign out" }, icon("exit")))),
  content,
);
