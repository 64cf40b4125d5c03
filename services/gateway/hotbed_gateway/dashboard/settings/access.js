// Keys, users and one's own password.

import { mayAnywhere, me } from "../farm.js";
import { patch, post, remove } from "../kit/api.js";
import { changes, confirmDanger, openDialog, openForm, toast } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { listing } from "./listing.js";
import { scopeField, scopeOf, scopeText } from "./scope.js";

const ROLES = ["viewer", "operator", "admin"];

function rightsFields({ role = "operator", printers = null } = {}) {
  const roles = ROLES.filter(mayAnywhere);
  return [
    ui.field("Role", ui.select(roles, { name: "role", value: roles.includes(role) ? role : roles.at(-1) })),
    scopeField(printers),
  ];
}

const rightsOf = (values, shown = null) => ({ role: values.role, printers: scopeOf(values, shown) });

const nameField = (placeholder) => ui.field("Name", ui.input("name", { required: true, maxlength: 64, placeholder }));
const newPassword = (label, name, required) =>
  ui.field(label, ui.input(name, { type: "password", minlength: 8, required, autocomplete: "new-password" }));

export function keysPanel() {
  async function add() {
    const made = await openForm("New key", {
      verb: "Make",
      fields: () => [nameField("PrusaSlicer"), rightsFields()],
      submit: (values) => post("/keys", { name: values.name, ...rightsOf(values) }),
    });
    if (!made) return;
    openDialog(made.key.name, () =>
      h(".stack", h("p", "Copy it now: it is never shown again."), ui.copyable("the key", made.secret)));
  }
  const revoke = ({ id, name }) => () =>
    confirmDanger(`Revoke ${name}?`, "Whatever uses it is cut off at once.", "Revoke", () => remove(`/keys/${id}`));
  return listing("key", "Keys", "/keys", ["Name", "Role", "Printers", "Owner", "Last used", ""],
    (key, again) => [
      [h("b", key.name), key.limited && h("p.muted", `Cut down to what ${key.user} may do`)],
      key.role, scopeText(key.printers), key.user ?? format.UNKNOWN, format.moment(key.last_used),
      h(".row.end", ui.iconButton("trash", `Revoke ${key.name}`, again(revoke(key)))),
    ],
    me.may_make_keys ? ["New key", add] : []);
}

export function usersPanel() {
  const path = ({ name }) => `/users/${encodeURIComponent(name)}`;
  const add = () =>
    openForm("New user", {
      verb: "Add",
      fields: () => [nameField(), newPassword("Password", "password", true), rightsFields()],
      submit: (values) => post("/users", { name: values.name, password: values.password, ...rightsOf(values) }),
    });
  const edit = (user) => () =>
    openForm(user.name, {
      verb: "Save",
      fields: () => [
        rightsFields(user),
        user.name === me.user
          ? ui.notice("warn", "This is you. Only another admin can give back a right that you give up.")
          : newPassword("New password, if any", "password", false),
      ],
      submit: (values) =>
        patch(path(user), { ...changes(user, rightsOf(values, user.printers)), password: values.password || undefined }),
    });
  const erase = (user) => () =>
    confirmDanger(`Remove ${user.name}?`, "Their logins and keys end at once.", "Remove", () => remove(path(user)));
  return listing("user", "Users", "/users", ["Name", "Role", "Printers", ""],
    (user, again) => [
      h("b", user.name), user.role, scopeText(user.printers),
      h(".row.end", ui.iconButton("edit", `Edit ${user.name}`, again(edit(user))),
        user.name !== me.user && ui.iconButton("trash", `Remove ${user.name}`, again(erase(user)))),
    ],
    ["New user", add]);
}

export function changePassword() {
  return openForm("Change my password", {
    verb: "Change",
    fields: () => [
      ui.field("Present password", ui.input("password", { type: "password", required: true, autocomplete: "current-password" })),
      newPassword("New password", "new_password", true),
      newPassword("The same again", "again", true),
    ],
    async submit({ again, ...body }) {
      if (again !== body.new_password) throw new Error("The two new passwords differ.");
      await post("/me/password", body);
      toast("Your password is changed, and your other logins have ended");
    },
  });
}
