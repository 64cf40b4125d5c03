"""Each printer as a UPnP root device with no services (UPnP Device Architecture 1.0, part 1)."""

import asyncio
import math
import random
import re
import socket
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from ipaddress import IPv4Address, IPv4Interface

from hotbed_gateway._discovery.offers import Offer, Update

GROUP = ("239.255.255.250", 1900)
VALID_S = 1800
MAX_WAITING = 20  # searches that await their answer; any more are ignored
_TARGET = re.compile(rb"(?im)^st:[ \t]*([!-~]+)")

Address = tuple[str, int]


@asynccontextmanager
async def announcer(interfaces: Sequence[IPv4Interface]) -> AsyncIterator[Update]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        port.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 2)
        for each in interfaces:
            with suppress(OSError):  # a second address of one adapter has joined already
                membership = socket.inet_aton(GROUP[0]) + each.ip.packed
                port.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        port.bind(("", GROUP[1]))
        port.setblocking(False)
        devices, loop = _Devices(port, interfaces), asyncio.get_running_loop()
        loop.add_reader(port.fileno(), devices.hear)
        try:
            yield devices.update
        finally:
            loop.remove_reader(port.fileno())
            await devices.update(set(), set(devices.offers))


class _Devices:
    def __init__(self, port: socket.socket, interfaces: Sequence[IPv4Interface]) -> None:
        self.offers: set[Offer] = set()
        self._port = port
        self._interfaces = interfaces
        self._waiting = 0
        self._renewed = -math.inf

    async def update(self, come: set[Offer], gone: set[Offer]) -> None:
        self.offers = (self.offers - gone) | come
        if (now := asyncio.get_running_loop().time()) - self._renewed > VALID_S / 3:
            come, self._renewed = self.offers, now
        self._notify(gone, "ssdp:byebye")
        self._notify(come, "ssdp:alive")

    def hear(self) -> None:
        try:
            search, asker = self._port.recvfrom(2048)
        except OSError:
            return
        target = _TARGET.search(search) if search.startswith(b"M-SEARCH * ") else None
        # Only a neighbour is answered, so that a forged search can't flood a host elsewhere.
        near = [each for each in self._interfaces if IPv4Address(asker[0]) in each.network]
        if target and near and self._waiting < MAX_WAITING:
            self._waiting += 1
            delay = random.uniform(0.1, 0.5)  # the shortest wait that a search may allow is 1 s
            loop = asyncio.get_running_loop()
            loop.call_later(delay, self._answer, target[1].decode(), near[0], asker)

    def _answer(self, target: str, interface: IPv4Interface, asker: Address) -> None:
        self._waiting -= 1
        for offer in self.offers:
            for kind in _kinds(offer):
                if target in (kind, "ssdp:all"):
                    fields = {"ST": kind, "EXT": ""} | _fields(offer, kind, interface)
                    self._send("HTTP/1.1 200 OK", fields, asker)

    def _notify(self, offers: Iterable[Offer], news: str) -> None:
        for offer in offers:
            for interface in self._interfaces:
                with suppress(OSError):  # the address has gone
                    self._port.setsockopt(
                        socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface.ip.packed
                    )
                    for kind in _kinds(offer):
                        fields = {"HOST": f"{GROUP[0]}:{GROUP[1]}", "NT": kind, "NTS": news}
                        fields |= _fields(offer, kind, interface)
                        self._send("NOTIFY * HTTP/1.1", fields, GROUP)

    def _send(self, first_line: str, fields: dict[str, str], to: Address) -> None:
        lines = [first_line, *(f"{name}: {value}" for name, value in fields.items()), "", ""]
        with suppress(OSError):  # clients expect datagrams to get lost, and ask again
            self._port.sendto("\r\n".join(lines).encode(), to)


def _kinds(offer: Offer) -> tuple[str, ...]:
    return "upnp:rootdevice", f"uuid:{offer.uuid}", Offer.DEVICE_TYPE


def _fields(offer: Offer, kind: str, interface: IPv4Interface) -> dict[str, str]:
    name = f"uuid:{offer.uuid}"
    return {
        "USN": name if kind == name else f"{name}::{kind}",
        "LOCATION": f"{offer.url(str(interface.ip))}/server/zeroconf/ssdp",
        "CACHE-CONTROL": f"max-age={VALID_S}",
        "SERVER": "Linux UPnP/1.0 hotbed",
    }
