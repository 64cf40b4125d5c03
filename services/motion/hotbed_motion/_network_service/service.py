"""Keeps a node running for each printer by address that the farm or the settings have.

The nodes' code is loaded with the first such printer, so that a farm with none pays little.
"""

import asyncio
import logging
import resource
from contextlib import suppress
from typing import TYPE_CHECKING

from hotbed_proto import _network
from hotbed_proto._network import Address, AskTickets, Found, Ticket
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.farm import PRINTERS_CHANGED, OfPrinter
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.guards import serve_to_services
from hotbed_proto.kit.service import Context

if TYPE_CHECKING:
    from hotbed_motion._network_service.lodger import Lodger

LOOK_EVERY_S = 60.0  # in case an event was lost
RETRY_S = 0.5
FIRST_LOOK_S = 10.0  # the service is ready after this, even if the farm is not
FIRST_REPORT_S = 5.0

log = logging.getLogger(__name__)


async def run(context: Context) -> None:
    bus, lodgers = context.bus, Lodgers(context)
    await serve_to_services(bus, _network.TRY_ADDRESS, lodgers.try_address)
    await serve_to_services(bus, _network.FOLLOW_FARM, lodgers.follow_for)
    await bus.subscribe(PRINTERS_CHANGED, lambda _: lodgers.is_due.set())
    bus.on_connection(lambda _: lodgers.is_due.set())
    asyncio.get_running_loop().call_later(FIRST_LOOK_S, context.ready.set)
    try:
        while True:
            lodgers.is_due.clear()
            try:
                await lodgers.follow()
                context.ready.set()
                wait_s = LOOK_EVERY_S
            except HotbedError as error:  # the nodes that run go on
                log.log(logging.WARNING if context.ready.is_set() else logging.DEBUG, "%s", error)
                wait_s = RETRY_S
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await lodgers.is_due.wait()
    finally:
        await lodgers.close()


class Lodgers:
    def __init__(self, context: Context) -> None:
        self.is_due = asyncio.Event()
        self._context = context
        self._configured = {
            name: each
            for name, each in context.settings.printers().items()
            if _network.is_by_address(each.driver)
        }
        self._running: dict[str, Lodger] = {}
        self._is_starting = True
        self._turn = asyncio.Lock()

    async def follow(self) -> None:
        async with self._turn:
            ask = AskTickets(list(self._configured), self._is_starting)
            tickets = {t.printer: t for t in await self._context.bus.call(_network.TICKETS, ask)}
            self._is_starting = False
            for name, lodger in list(self._running.items()):
                if tickets.get(name) != lodger.ticket:
                    await lodger.stop(is_removed=name not in tickets)
                    del self._running[name]
            for name in [name for name in tickets if name not in self._running]:
                self._running[name] = self._start(tickets[name])
                await asyncio.sleep(0)

    async def follow_for(self, which: OfPrinter, _call: Call) -> Empty:
        await self.follow()
        if lodger := self._running.get(which.printer):
            with suppress(TimeoutError):
                async with asyncio.timeout(FIRST_REPORT_S):
                    await lodger.has_tried()
        return Empty()

    async def try_address(self, address: Address, _call: Call) -> Found:
        from hotbed_motion.drivers.network._faults import RemoteError
        from hotbed_motion.drivers.network._kinds import access_to, remote_of
        from hotbed_motion.drivers.network._link import try_once
        from hotbed_motion.drivers.network._memory import Memory

        access = access_to(address.driver, address.key)
        if lodger := self._running.get(address.printer):  # a new key gets no new certificate in
            stored = Memory(lodger.folder).stored
            access.certificate = stored.certificate if stored.address == access.address else ""
        try:
            found = await try_once(remote_of(address.driver.partition(":")[0]), access)
        except RemoteError as error:
            raise Invalid(str(error), cause=error.cause) from None
        return Found(address.driver, found.model, found.firmware)

    async def close(self) -> None:
        await asyncio.gather(*(lodger.stop() for lodger in self._running.values()))

    def _start(self, ticket: Ticket) -> "Lodger":
        from hotbed_motion._network_service.lodger import Lodger

        # A node holds four descriptors, and the usual limit is 1024.
        with suppress(OSError, ValueError):
            now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(now, min(most, 65536)), most))
        return Lodger(self._context, ticket, self._configured.get(ticket.printer))
