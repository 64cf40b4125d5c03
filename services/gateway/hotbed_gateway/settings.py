"""The `[gateway]` table of hotbed.toml."""

import ipaddress
import re

from hotbed_proto.auth import Role
from hotbed_proto.kit.settings import Port, Section


class GatewaySettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Port = 7125
    web_client: str = ""  # for each printer that has a port, and names no folder itself
    tls_certificate: str = ""  # a PEM file; with it, every port speaks HTTPS alone
    tls_key: str = ""  # unless it is in the same file
    allowed_hosts: tuple[str, ...] = ()
    allowed_origins: tuple[str, ...] = ()
    trusted_proxies: tuple[str, ...] = ()
    trusted_networks: dict[str, Role] = {}  # noqa: RUF012 (msgspec copies it)
    discovery: bool = True  # it has no effect on loopback

    def __post_init__(self) -> None:
        for network in (*self.trusted_proxies, *self.trusted_networks):
            ipaddress.ip_network(network)
        for origin in self.allowed_origins:
            if not re.fullmatch(r"https?://[^/*\s;,]+/?", origin):
                raise ValueError(f"{origin!r} is not an origin, such as http://name:port")
