// A printer on the network: adding it by its address, and changing that address or its key.

import { may } from "../farm.js";
import { get, patch, post } from "../kit/api.js";
import { changes, confirmDanger, openForm, toast } from "../kit/dialogs.js";
import { h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const KINDS = {
  moonraker: ["Klipper with Moonraker", "http://192.168.1.20:7125", "API key", "Leave it empty if Moonraker trusts this server"],
  octoprint: ["OctoPrint", "http://octopi.local", "API key", "Make one under Application Keys in OctoPrint's settings"],
  duet: ["Duet", "http://192.168.1.20", "Password", "Leave it empty if the printer has none"],
  prusalink: ["PrusaLink", "http://192.168.1.20", "Password", "It is in the printer's network settings"],
  bambu: ["Bambu Lab", "192.168.1.20", "Access code", "The printer shows it in LAN mode. Turn on Developer Mode too"],
};
const TITLE = "Add by address";

export const addByAddressButton = () => may("admin") && ui.button(TITLE, () => void add(), { symbol: "plus" });

const addressField = (kind, value) =>
  ui.field("Address", ui.input("address", { value, required: true, maxlength: 500, spellcheck: "false", autocapitalize: "off" }),
    () => `Such as ${KINDS[kind()][1]}`);

const keyField = (kind, hint) =>
  ui.field(() => KINDS[kind()][2], ui.input("key", { type: "password", maxlength: 500, autocomplete: "new-password" }), hint);

async function add() {
  const kind = signal("moonraker");
  const added = await openForm(TITLE, {
    verb: "Test and add",
    fields: () => [
      ui.field("Name", ui.input("name", { required: true, maxlength: 48 }), "Letters, digits, - and _"),
      ui.field("Kind", ui.chooser("Kind", Object.entries(KINDS).map(([name, [label]]) => [name, label]), kind)),
      addressField(kind, ""),
      keyField(kind, () => KINDS[kind()][3]),
    ],
    async submit({ name, address, key }) {
      const { found } = await post("/printers", { name: name.trim(), driver: `${kind()}:${address}`, key });
      return format.joined(`Added ${name}`, found.model, found.firmware);
    },
  });
  if (added) toast(added);
}

/** The bar of a file that is on its way to the printer. */
export function uploadProgress({ now }) {
  return when(() => now.upload != null, () =>
    h(".stack", h("p.muted", () => `Sending the file to the printer: ${Math.floor(now.upload * 100)} %`),
      ui.progressBar("Upload to the printer", () => now.upload)));
}

export function connectionPanel(printer, status) {
  const [remote, path] = [status("remote"), `/printers/${printer.name}`];
  const isAdmin = may("admin", printer.name);
  const accept = () =>
    void confirmDanger("Accept the new certificate?",
      "Do so only if you have reset or replaced the printer, or renewed its certificate. hotbed will then send it the key.",
      "Accept", () => post(`${path}/certificate`));
  return when(() => remote.driver, () =>
    ui.panel("printer", "Connection",
      isAdmin && ui.button("Change", () => change(printer.name), { symbol: "edit", kind: "small" }),
      ui.facts(
        ["Kind", () => KINDS[remote.driver]?.[0] ?? remote.driver],
        ["Model", () => remote.model || format.UNKNOWN],
        ["Firmware", () => remote.firmware || format.UNKNOWN]),
      ui.copyable("the printer's address", () => remote.address),
      uploadProgress(printer),
      when(() => isAdmin && remote.cause === "certificate_changed", () => ui.button("Accept the new certificate", accept))));
}

async function change(name) {
  const path = `/printers/${name}/address`;
  const shown = await get(path);
  if (shown.is_in_settings) throw new Error(`${name}'s address and key are in hotbed.toml: change them there`);
  const [, kind, address] = shown.driver.match(/^(\w+):(.*)/);
  void openForm(`Connection of ${name}`, {
    verb: "Test and save",
    fields: () => [
      addressField(() => kind, address),
      keyField(() => kind, shown.has_key ? "Leave it empty to keep the present one" : "It has none now"),
      shown.has_key && ui.checkbox("It needs no key any more", { name: "keyless" }),
    ],
    submit: (values) =>
      patch(path, { ...changes(shown, { driver: `${kind}:${values.address}` }), key: "keyless" in values ? "" : values.key || null }),
  });
}
