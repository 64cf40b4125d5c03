"""Announces each printer on the local network, by mDNS and SSDP, so that clients can find it."""

import asyncio
import logging
from contextlib import AsyncExitStack, suppress
from xml.sax.saxutils import escape

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway._discovery.offers import Offer, interfaces, is_wanted, offers
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.moonraker.server import VERSION
from hotbed_proto.errors import HotbedError, NotFound

LOOK_EVERY_S = 2.0  # for a new printer, or a new address

dialect = Dialect()
log = logging.getLogger(__name__)


@dialect.background
async def announce(gateway: Gateway) -> None:
    while is_wanted(gateway.settings):
        try:
            await _announce_until_addresses_change(gateway)
        except OSError as error:  # the printers work without it
            log.warning("the printers can't be announced: %s", error)
            await asyncio.sleep(60)


async def _announce_until_addresses_change(gateway: Gateway) -> None:
    from hotbed_gateway._discovery import mdns, ssdp  # a gateway on loopback never loads them

    async with AsyncExitStack() as stack:
        own = interfaces(gateway.settings.host)
        announcers = [
            await stack.enter_async_context(protocol.announcer(own))
            for protocol in (mdns, ssdp)
            if own
        ]
        announced: set[Offer] = set()
        while own == interfaces(gateway.settings.host):
            with suppress(HotbedError):  # the farm is away
                now = await offers(gateway)
                for update in announcers:
                    await update(now - announced, announced - now)
                announced = now
            await asyncio.sleep(LOOK_EVERY_S)


@dialect.route("GET", "/server/zeroconf/ssdp", needs=Permission.PUBLIC, printer=False)
async def describe(call: Call, request: Request) -> Response:
    """What SSDP's answer points to. It tells no more than the announcements do."""
    known = await offers(call.gateway) if is_wanted(call.gateway.settings) else set()
    offer = next((each for each in known if each.printer == request.scope["printer"]), None)
    if offer is None:
        raise NotFound("Not Found")
    fields = {
        "deviceType": Offer.DEVICE_TYPE,
        "friendlyName": offer.label,
        "manufacturer": "hotbed",
        "modelName": "hotbed",
        "modelNumber": VERSION,
        "UDN": f"uuid:{offer.uuid}",
        "presentationURL": f"{offer.url(request.url.hostname or '')}/",
    }
    device = "".join(f"<{name}>{escape(value)}</{name}>" for name, value in fields.items())
    text = (
        '<?xml version="1.0"?><root xmlns="urn:schemas-upnp-org:device-1-0">'
        f"<specVersion><major>1</major><minor>0</minor></specVersion><device>{device}</device></root>"
    )
    return Response(text, media_type="application/xml")
