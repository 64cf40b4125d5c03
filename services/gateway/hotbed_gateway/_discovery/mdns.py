"""Each printer as a Moonraker and as an OctoPrint, with the records that their clients read."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from ipaddress import IPv4Interface

from zeroconf import Error, ServiceInfo
from zeroconf.asyncio import AsyncZeroconf

from hotbed_gateway._discovery.offers import Offer, Update, computer_name
from hotbed_gateway.moonraker.server import VERSION
from hotbed_gateway.octoprint.server import API_OF

log = logging.getLogger(__name__)


@asynccontextmanager
async def announcer(interfaces: Sequence[IPv4Interface]) -> AsyncIterator[Update]:
    addresses = [str(each.ip) for each in interfaces]
    registered: dict[Offer, list[ServiceInfo]] = {}

    async def register(offer: Offer, service: ServiceInfo) -> None:
        try:
            await responder.async_register_service(service, allow_name_change=True)
        except Error as error:
            log.warning("%s can't be announced: %r", offer.printer, error)
        else:
            registered.setdefault(offer, []).append(service)

    async def update(come: set[Offer], gone: set[Offer]) -> None:
        for offer in gone:
            for service in registered.pop(offer, ()):
                await responder.async_unregister_service(service)
        await asyncio.gather(
            *(register(offer, each) for offer in come for each in _services(offer, addresses))
        )

    async with AsyncZeroconf(interfaces=addresses) as responder:
        yield update


def _services(offer: Offer, addresses: list[str]) -> list[ServiceInfo]:
    moonraker = {
        "version": VERSION,
        "route_prefix": offer.prefix,
        "https_port": str(offer.port) if offer.is_secure else "",
    }
    octoprint = {"version": API_OF, "api": "0.1", "path": f"{offer.prefix}/", "model": "hotbed"}
    return [
        ServiceInfo(
            f"{kind}._tcp.local.",
            f"{offer.label}.{kind}._tcp.local.",
            port=offer.port,
            properties=records | {"uuid": offer.uuid},
            server=f"{computer_name()}.local.",
            parsed_addresses=addresses,
        )
        for kind, records in (("_moonraker", moonraker), ("_octoprint", octoprint))
    ]
