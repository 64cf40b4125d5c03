"""Which of the farm's links a printer has, and what those links ask of a gateway."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_proto._links import LINKS, Links
from hotbed_proto.contract import Endpoint, Reply, Request
from hotbed_proto.errors import Forbidden, HotbedError
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.bus import Call
from hotbed_proto.roots import _TIMELAPSE_ROOTS


class KnownLinks:
    """Clients ask for the components once, so an outage of the farm must not hide them."""

    def __init__(self, gateway: Gateway) -> None:
        self._bus = gateway.bus
        self._known: dict[str, Links] = {}

    async def of(self, printer: str) -> Links:
        with suppress(HotbedError):
            self._known[printer] = await self._bus.call(LINKS, OfPrinter(printer))
        return self._known.get(printer) or Links()


def roots_of(links: Links) -> tuple[str, ...]:
    return _TIMELAPSE_ROOTS if "timelapse" in links.components else ()


def tell_printers(gateway: Gateway, printers: list[str] | None, method: str, news: object) -> None:
    """None stands for all printers."""
    for printer in [None] if printers is None else printers:
        broadcast(gateway, printer, method, news)


async def serve_to_farm(
    gateway: Gateway,
    endpoint: Endpoint[Request, Reply],
    handler: Callable[[Gateway, Request], Awaitable[Reply]],
) -> None:
    """Answer until cancelled."""

    def answer(request: Request, call: Call) -> Awaitable[Reply]:
        if call.caller != "farm":
            raise Forbidden(f"only the farm may call {endpoint.subject}")
        return handler(gateway, request)

    subscription = await gateway.bus.serve(endpoint, answer)
    try:
        await asyncio.Future()
    finally:
        await subscription.close()
