// Keys and versions for everyone; users, webhooks and the audit trail for admins.

import { may, mayAnywhere, me, resource } from "../farm.js";
import { get, patch, post, remove } from "../kit/api.js";
import { confirmDanger, openDialog, openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { onCleanup } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const ROLES = ["viewer", "operator", "admin"];
const EVENTS = ["finished", "failed", "attention"];
const VERSIONS_EVERY_MS = 10_000;

export function settingsPage() {
  return [
    ui.pageHeader("Settings", null, h("a.button", { href: "/farm/docs" }, "REST API")),
    keys(),
    may("viewer") && versions(),
    may("admin") && [users(), webhooks(), audit()],
  ];
}

/** A panel with a table of what `path` lists. `cells` and `add` get a function that reloads it. */
function listing(symbol, title, path, columns, cells, [label, add] = []) {
  const items = resource(() => get(path), "access");
  const again = (action) => () => void Promise.resolve(action()).finally(items.reload);
  const row = (item) => h("tr", cells(item, again).map((cell) => h("td", cell)));
  return ui.panel(symbol, title, add && ui.button(label, again(add), { symbol: "plus", kind: "small" }),
    ui.loaded(items, () => () =>
      items().length ? ui.table(title, columns, h("tbody", items().map(row))) : h("p.muted", "None yet.")));
}

const scope = (printers) => (printers ? printers.join(", ") || "None" : "All");
const asScope = (text) => (format.commaList(text).length && text.trim() !== "*" ? format.commaList(text) : null);

function rights({ role = "operator", printers = null } = {}) {
  const hasNone = printers?.length === 0;
  const roles = ROLES.filter(mayAnywhere);
  return h(".pair",
    ui.field("Role", ui.select(roles, { name: "role", value: roles.includes(role) ? role : roles.at(-1) })),
    ui.field("Printers", ui.input("printers", { value: printers?.join(", "), placeholder: hasNone ? "None" : "All" }),
      hasNone && "Their printers have been removed. Write * for all"));
}

function keys() {
  async function add() {
    const made = await openForm("New key", {
      verb: "Make",
      fields: () => [ui.field("Name", ui.input("name", { required: true, placeholder: "PrusaSlicer" })), rights()],
      submit: (values) => post("/keys", { ...values, printers: asScope(values.printers) }),
    });
    if (!made) return;
    openDialog(made.key.name, () =>
      h(".stack", h("p", "Copy it now: it is never shown again."), ui.copyable("the key", made.secret)));
  }
  const revoke = ({ id, name }) => () =>
    confirmDanger(`Revoke ${name}?`, "Whatever uses it is cut off at once.", "Revoke", () => remove(`/keys/${id}`));
  return listing("key", "Keys", "/keys", ["Name", "Role", "Printers", "Owner", "Last used", ""],
    (key, again) => [
      h("b", key.name), key.role, scope(key.printers), key.user ?? format.UNKNOWN, format.moment(key.last_used),
      h(".row.end", ui.iconButton("trash", `Revoke ${key.name}`, again(revoke(key)))),
    ],
    me.may_make_keys ? ["New key", add] : []);
}

function versions() {
  const running = resource(() => get("/monitoring/versions"));
  const timer = setInterval(running.reload, VERSIONS_EVERY_MS);
  onCleanup(() => clearInterval(timer));
  const rows = () => {
    const server = running().find(({ name, is_node }) => name === "gateway" && !is_node)?.version;
    const tone = (version) => (version === server ? "good" : "warn");
    const row = (who, version, note) =>
      h("tr", h("td", who), h("td", version ? ui.pill(tone(version), version) : "No answer"), h("td", format.sentence(note)));
    const others = running().filter(({ is_node, version }) => is_node || version !== server);
    return [
      row(h("b", "Server"), server, ""),
      others.map(({ name, is_node, version, note }) => row(is_node ? name : `The ${name} service`, version, note)),
    ];
  };
  return ui.panel("restart", "Versions", null,
    ui.loaded(running, () => () => ui.table("Versions", ["Who", "Version", "Note"], h("tbody", rows()))));
}

function users() {
  const path = ({ name }) => `/users/${encodeURIComponent(name)}`;
  const password = (label, required) =>
    ui.field(label, ui.input("password", { type: "password", minlength: 8, required, autocomplete: "new-password" }));
  const add = () =>
    openForm("New user", {
      verb: "Add",
      fields: () => [ui.field("Name", ui.input("name", { required: true })), password("Password", true), rights()],
      submit: (values) => post("/users", { ...values, printers: asScope(values.printers) }),
    });
  const edit = (user) => () =>
    openForm(user.name, {
      verb: "Save",
      fields: () => [rights(user), password("New password, if any", false)],
      submit: ({ role, printers, password }) =>
        patch(path(user), {
          role,
          printers: printers.trim() || user.printers?.length !== 0 ? asScope(printers) : undefined,
          password: password || undefined,
        }),
    });
  const erase = (user) => () =>
    confirmDanger(`Remove ${user.name}?`, "Their logins and keys end at once.", "Remove", () => remove(path(user)));
  return listing("user", "Users", "/users", ["Name", "Role", "Printers", ""],
    (user, again) => [
      h("b", user.name), user.role, scope(user.printers),
      h(".row.end", ui.iconButton("edit", `Edit ${user.name}`, again(edit(user))),
        ui.iconButton("trash", `Remove ${user.name}`, again(erase(user)))),
    ],
    ["New user", add]);
}

function webhooks() {
  const add = () =>
    openForm("New webhook", {
      verb: "Add",
      fields: () => [
        ui.field("Address", ui.input("url", { type: "url", required: true })),
        h(".row", EVENTS.map((name) => ui.checkbox(format.sentence(name), { name, checked: true }))),
        ui.field("Secret", ui.input("secret"), "If given, each post is signed with it"),
      ],
      submit: ({ url, secret, ...events }) => post("/webhooks", { url, secret, events: Object.keys(events) }),
    });
  const tell = ({ last_error }) => toast(last_error || "It was delivered", last_error ? "bad" : "good");
  const fail = (error) => toast(error.message, "bad");
  return listing("link", "Webhooks", "/webhooks", ["Address", "Events", "Last delivery", ""],
    (hook, again) => [
      h("p.name", hook.url), hook.events.join(", "),
      hook.last_error ? ui.pill("bad", hook.last_error) : format.moment(hook.last_delivery),
      h(".row.end",
        ui.iconButton("bolt", "Send a test", again(() => post(`/webhooks/${hook.id}/test`).then(tell, fail))),
        ui.iconButton("trash", "Remove", again(() => remove(`/webhooks/${hook.id}`).catch(fail)))),
    ],
    ["New webhook", add]);
}

function audit() {
  const outcome = (code) => ui.pill(code === "ok" ? "good" : "bad", code.replaceAll("_", " "));
  return listing("shield", "Audit trail", "/audit", ["When", "Who", "What", "Printer", "Outcome"], (entry) => [
    format.moment(entry.time),
    [entry.user ?? entry.key ?? format.UNKNOWN, h("p.muted", entry.address)],
    [h("b", entry.action), h("p.muted.name", { title: entry.detail }, entry.detail)],
    entry.printer ?? format.UNKNOWN,
    outcome(entry.outcome),
  ]);
}
