"""Which printers are announced, and on which of this computer's addresses."""

import ipaddress
import socket
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Interface
from typing import ClassVar

from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto import farm
from hotbed_proto.contract import Empty

MAX_PRINTERS = 100  # every search on the network is answered once for each
CONTAINER_NETWORKS = ("docker", "br-", "veth")


@dataclass(frozen=True)
class Offer:
    DEVICE_TYPE: ClassVar[str] = "urn:arksine.github.io:device:Moonraker:1"

    printer: str
    uuid: str  # the same as in OctoPrint's settings, by which Home Assistant tells printers apart
    port: int
    prefix: str
    is_secure: bool

    @property
    def label(self) -> str:
        return f"{self.printer} @ {computer_name()}"[:63]

    def url(self, host: str) -> str:
        return f"{'https' if self.is_secure else 'http'}://{host}:{self.port}{self.prefix}"


Update = Callable[[set[Offer], set[Offer]], Awaitable[None]]  # what has come, and what has gone


def computer_name() -> str:
    return socket.gethostname().lower().partition(".")[0]


def is_wanted(settings: GatewaySettings) -> bool:
    with suppress(ValueError):
        if ipaddress.ip_address(settings.host).is_loopback:
            return False
    return settings.discovery and settings.host != "localhost"


def interfaces(host: str) -> list[IPv4Interface]:
    """Those of this computer's IPv4 addresses at which others can reach the gateway."""
    import ifaddr

    everywhere = host in ("", "0.0.0.0", "::")
    found = (
        IPv4Interface((each.ip, each.network_prefix))
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
        if each.is_IPv4
        and (not adapter.name.startswith(CONTAINER_NETWORKS) if everywhere else each.ip == host)
    )
    return sorted(each for each in found if not each.is_loopback)


class _FarmId:
    def __init__(self, _gateway: Gateway) -> None:
        self.value: uuid.UUID | None = None


async def offers(gateway: Gateway) -> set[Offer]:
    known = gateway.part(_FarmId)
    farm_id = known.value or uuid.UUID((await gateway.bus.call(farm.IDENTITY, Empty())).id)
    known.value = farm_id
    ports = {name: port for port, name in gateway.printer_ports.items()}
    return {
        Offer(
            name,
            str(uuid.uuid5(farm_id, name)),
            ports.get(name, gateway.settings.port),
            "" if name in ports else f"/printers/{name}",
            bool(gateway.settings.tls_certificate),
        )
        for name in (await gateway.directory.names())[:MAX_PRINTERS]
    }
