// Keys and versions for everyone; users, webhooks and the audit trail for admins.

import { may, me, resource } from "../farm.js";
import { get } from "../kit/api.js";
import { every, h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { changePassword, keysPanel, usersPanel } from "../settings/access.js";
import { auditPanel } from "../settings/audit.js";
import { webhooksPanel } from "../settings/webhooks.js";

const VERSIONS_EVERY_MS = 10_000;

export function settingsPage() {
  return [
    ui.pageHeader("Settings", null,
      me.user && ui.button("Change my password", () => void changePassword(), { symbol: "key" }),
      h("a.button", { href: "/farm/docs" }, "REST API")),
    keysPanel(),
    may("viewer") && versions(),
    may("admin") && [usersPanel(), webhooksPanel(), auditPanel()],
  ];
}

function versions() {
  const running = resource(() => get("/monitoring/versions"));
  every(VERSIONS_EVERY_MS, running.reload);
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
