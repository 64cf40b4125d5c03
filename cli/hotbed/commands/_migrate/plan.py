"""All that another program's folder holds, in hotbed's terms."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hotbed_proto._imports import ImportUser
from hotbed_proto.auth import Role
from hotbed_proto.farm import Totals

Table = dict[str, Any]


@dataclass
class Entry:
    """A table or an option for hotbed.toml."""

    path: tuple[str, ...]
    value: Any
    # An option that must have this value, such as the address of a sensor's broker.
    needs: tuple[tuple[str, ...], Any] | None = None

    @property
    def label(self) -> str:
        if isinstance(self.value, dict):
            return f"[{'.'.join(self.path)}]"
        return f"{self.path[-1]} under [{'.'.join(self.path[:-1])}]"


@dataclass
class Offer:
    """Settings that lower a guard, and so come only if the owner agrees."""

    flag: str
    what: str
    risk: str
    entries: list[Entry]


@dataclass
class Plan:
    printer: str
    program: str
    driver: str = ""
    why_driver: str = ""
    klipper_socket: Path | None = None
    doubled: list[str] = field(default_factory=list)  # sections, while Moonraker runs on
    marlin_config: str = ""
    web_client: Path | None = None
    settings: list[Entry] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)
    files: dict[str, Path] = field(default_factory=dict)  # by their paths in `gcodes`
    videos: dict[str, Path] = field(default_factory=dict)  # and in `timelapse`
    jobs: list[Table] = field(default_factory=list)  # as Moonraker's API lists them
    totals: Totals | None = None
    notes: list[tuple[Table, Any]] = field(default_factory=list)  # Mainsail's, each with its job
    namespaces: dict[str, Table] = field(default_factory=dict)
    cameras: list[Table] = field(default_factory=list)
    users: list[ImportUser] = field(default_factory=list)
    spool: int | None = None
    left: list[str] = field(default_factory=list)

    def leave(self, what: str, why: object) -> None:
        if (line := f"{what}: {why}") not in self.left:
            self.left.append(line)

    def offer_networks(self, clients: list[str], role: Role) -> None:
        networks = []
        for client in clients:
            try:
                networks.append(str(ipaddress.ip_network(client)))
            except ValueError:
                self.leave(f"the trusted client {client}", "it is no address and no network")
        if networks:
            entries = [Entry(("gateway", "trusted_networks", each), role) for each in networks]
            what = f"the trusted networks {', '.join(networks)}"
            risk = f"Everyone there gets the role {role} on every printer, with no password."
            self.offers.append(Offer("trust-networks", what, risk, entries))
