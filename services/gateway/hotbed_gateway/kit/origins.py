"""Which site a browser's request comes from, and which names the gateway answers to."""

import enum
import ipaddress
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers

DEFAULT_PORTS = {"http": 80, "https": 443}


class Provenance(enum.Enum):
    OURS = enum.auto()  # a page of ours, or of a listed origin, or the address bar
    FOREIGN = enum.auto()
    UNSTATED = enum.auto()  # a program, or a page that withholds its address


class Origins:
    def __init__(self, hosts: Iterable[str], origins: Iterable[str], ports: Iterable[int]) -> None:
        machine = socket.gethostname().lower()
        self._hosts = {"localhost", machine, f"{machine.partition('.')[0]}.local"}
        self._hosts.update(host.lower().rstrip(".") for host in hosts)
        self.listed = [origin.lower().rstrip("/") for origin in origins]
        self._ports = frozenset(ports)

    def knows_host(self, host_header: str) -> bool:
        """Whether the gateway answers to this name.

        An unknown one may be a DNS rebinding attack.
        """
        name, _ = split_host(host_header)
        if name.rstrip(".") in self._hosts:
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    def allows(self, url: str, host_header: str) -> bool:
        """Whether the page at `url` may act for the user. Another port is another site."""
        scheme, _, rest = url.lower().partition("://")
        authority = rest.partition("/")[0]
        if f"{scheme}://{authority}" in self.listed:
            return True
        name, port = split_host(authority)
        our_name, our_port = split_host(host_header)
        if scheme not in DEFAULT_PORTS or not name or name != our_name:
            return False
        return port == our_port or (port or DEFAULT_PORTS[scheme]) in self._ports

    def provenance(self, headers: Headers) -> Provenance:
        if page := headers.get("origin") or headers.get("referer"):
            ours = self.allows(page, headers.get("host", ""))
        elif site := headers.get("sec-fetch-site"):  # sent only to https and to localhost
            ours = site in ("same-origin", "none")
        else:
            return Provenance.UNSTATED
        return Provenance.OURS if ours else Provenance.FOREIGN


def split_host(authority: str) -> tuple[str, int | None]:
    """The name and port in `name:port` or `[::1]:port`. The name is empty if it is malformed."""
    try:
        parts = urlsplit(f"//{authority}")
        if parts.netloc == authority and "@" not in authority:
            return parts.hostname or "", parts.port
    except ValueError:
        pass
    return "", None
