// The list of pages: a column on a wide screen, and a bar with a menu on a phone.

import { me, needy } from "./farm.js";
import { h, listen, when } from "./kit/dom.js";
import { icon } from "./kit/icons.js";
import { effect, signal } from "./kit/reactive.js";
import { remembered } from "./kit/remembered.js";
import { iconButton } from "./kit/widgets.js";
import { PAGES } from "./pages/index.js";

const IN_THE_BAR = 4;

const isDark = remembered("dark", matchMedia("(prefers-color-scheme: dark)").matches);
effect(() => (document.documentElement.dataset.theme = isDark() ? "dark" : "light"));

export function navigation(current) {
  const isOpen = signal(false);
  const pages = Object.entries(PAGES).filter(([, [, , , shown]]) => shown?.() ?? true);
  const [first, rest] = [pages.slice(0, IN_THE_BAR), pages.slice(IN_THE_BAR)];
  /** @param {[string, import("./pages/index.js").Page]} entry */
  const link = ([page, [title, symbol]]) =>
    h("a", { href: `#/${page}`, "aria-current": () => (current() === page ? "page" : null) },
      icon(symbol), h("span", title),
      page === "printers" && when(needy, () => h("b.count", { title: "These printers need attention" }, needy)));
  const more = h("button.more",
    { "aria-expanded": isOpen, "data-current": () => rest.some(([page]) => page === current()) },
    icon("menu"), h("span", "More"));
  listen(document, "click", ({ target }) => isOpen.set(more.contains(target) && !isOpen()));
  listen(document, "keydown", ({ key }) => key === "Escape" && isOpen.set(false));
  return h("nav", { "aria-label": "Pages" },
    h(".brand", h("img", { src: "/farm/dashboard/logo.svg", alt: "" }), "hotbed"),
    first.map(link),
    more,
    h(".rest", rest.map(link),
      h("form.who", { method: "post", action: "/access/sign-out" },
        h("span", h("b", me.user ?? me.key ?? "Admin key"), h("small", me.role)),
        iconButton("theme", "Light or dark", () => isDark.set(!isDark())),
        h("button.button.quiet.square", { "aria-label": "Sign out", title: "Sign out" }, icon("exit")))));
}
