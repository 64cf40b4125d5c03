"""Adds and removes printers.

A name has only one node, and a printer's heaters are turned off before it is removed. A printer on
the network has a host of its own, and is left as it is.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from weakref import WeakValueDictionary

from hotbed_farm import records
from hotbed_farm._addresses import Addresses
from hotbed_farm.history import History
from hotbed_farm.printers import Roster
from hotbed_farm.queue import _store
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_proto import farm
from hotbed_proto._network import FOLLOW_FARM, RemotePrinter
from hotbed_proto.contract import Empty, check_name
from hotbed_proto.enrolment import (
    DROP_GRANTS,
    DROP_PINS,
    ENROL_NODE,
    REVOKE_NODE,
    Enrolment,
    Join,
    Joined,
    check_driver,
)
from hotbed_proto.errors import Conflict, HotbedError, Invalid, NotFound, Unavailable
from hotbed_proto.farm import OfPrinter, RemovePrinter
from hotbed_proto.farm_queue import JOBS_CHANGED
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import Printer, Printers
from hotbed_proto.printer import CANCEL, GCODE_SCRIPT, OBJECTS_QUERY, Query, RunScript
from hotbed_proto.records import BED_STATE, AskBed, Bed
from hotbed_proto.status_objects import Heater, Heaters, Host

CANCEL_S = 30.0  # how long a cancel macro may take before the printer is stopped
CONFIRM_S = 10.0
POLL_S = 0.1


class Membership:
    def __init__(
        self,
        bus: Bus,
        db: Database,
        printers: Printers,
        roster: Roster,
        scheduler: Scheduler,
        history: History,
        run_here: Collection[str],
        nodes_have_keys: bool,
        addresses: Addresses,
    ) -> None:
        self._bus = bus
        self._db = db
        self._printers = printers
        self._roster = roster
        self._scheduler = scheduler
        self._history = history
        self._run_here = run_here
        self._nodes_have_keys = nodes_have_keys
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._addresses = addresses
        self._credentials: dict[str, str] = {}  # of the nodes that the network service runs

    def lock_of(self, name: str) -> asyncio.Lock:
        return self._locks.setdefault(name, asyncio.Lock())

    def is_run_here(self, name: str) -> bool:
        return name in self._run_here or self._addresses.is_configured(name)

    async def has_node(self, name: str, counts_connected: bool = True) -> bool:
        row = await self._db.row("SELECT enrolled FROM printers WHERE name = ?", (name,))
        is_connected = row and counts_connected and self._printers[name].connected
        return bool(row and (row[0] or self.is_run_here(name) or is_connected))

    async def credentials_of(self, name: str) -> str:
        if self._nodes_have_keys and name not in self._credentials:
            enrolment = await self._bus.call(ENROL_NODE, OfPrinter(name))
            self._credentials[name] = enrolment.credentials
        return self._credentials.get(name, "")

    async def join(self, request: Join, call: Call) -> Enrolment:
        name = check_name(request.printer)
        check_driver(request.driver)
        which = OfPrinter(name)
        async with self._locks.setdefault(name, asyncio.Lock()):
            row = await self._db.row("SELECT enrolled FROM printers WHERE name = ?", (name,))
            if row and self._addresses.get(name) and not self.is_run_here(name):
                raise Conflict(
                    f"{name} has been added by its address: remove it first, which keeps its "
                    "files and history, or choose another name"
                )
            if row and self.is_run_here(name):
                raise Conflict(f"this server runs a printer {name} itself: choose another name")
            if row and (row[0] or self._printers[name].connected):
                if not request.rejoin:
                    raise Conflict(
                        f"there is a printer {name} already: choose another name, or give "
                        "`rejoin`, which revokes its present node",
                        exists=True,
                    )
                with self._scheduler.suspending(name):
                    await self._make_safe(RemovePrinter(name, force=True), is_removal=False)
                    await self._bus.call(REVOKE_NODE, which)
                    # The next node may run on another machine.
                    await self._db.transaction(lambda db: records.update(db, name, bed=Bed()))
                    with suppress(HotbedError):  # the new node holds none, and will say so
                        await self._bus.call(DROP_PINS, which)
            await self._addresses.put(name, None)  # as a restore may leave behind
            enrolment = await self._bus.call(ENROL_NODE, which)
            await self._roster.add(which, call)
            sql = "UPDATE printers SET joined_with = ? WHERE name = ?"
            await self._db.execute(sql, (request.driver, name))
        return enrolment

    async def join_again(self, which: OfPrinter, _call: Call) -> Joined:
        name = which.printer
        async with self._locks.setdefault(name, asyncio.Lock()):
            sql = "SELECT joined_with FROM printers WHERE name = ? AND enrolled"
            row = await self._db.row(sql, (name,))
            if row is None or self.is_run_here(name) or self._addresses.get(name):
                raise Conflict(f"{name} needs no join command: it was not added with one")
            return Joined(await self._bus.call(ENROL_NODE, which), row[0])

    async def remove(self, request: RemovePrinter, call: Call) -> farm.Printers:
        name = request.printer
        async with self._locks.setdefault(name, asyncio.Lock()):
            await self._db.transaction(lambda db: records.require(db, name))
            with self._scheduler.suspending(name):
                await self._make_safe(request)
                # The printer stays listed until these have succeeded, so it can be removed again.
                if self._nodes_have_keys:
                    await self._bus.call(REVOKE_NODE, OfPrinter(name))
                try:
                    await self._bus.call(DROP_GRANTS, OfPrinter(name))
                except Unavailable:
                    if self._nodes_have_keys:  # any other bus may have no auth at all
                        raise
                left = await self._roster._forget(name)
            if self._addresses.get(name) or self._addresses.is_configured(name):
                with suppress(HotbedError):  # it also asks by itself
                    await self._bus.call(FOLLOW_FARM, OfPrinter(name))
                await self._addresses.put(name, None)
                self._credentials.pop(name, None)
            with suppress(HotbedError):  # the pins expire within a day anyway
                await self._bus.call(DROP_PINS, OfPrinter(name))
            for print_id in await self._unended(name):
                await self._history._end_unseen(name, print_id, "The printer was removed")
            await self._bus.publish(JOBS_CHANGED, Empty())
        return left

    def _is_by_address(self, name: str) -> bool:
        """The settings may since have given its name to a printer that hotbed drives itself."""
        is_added = bool(self._addresses.get(name)) and name not in self._run_here
        return is_added or self._addresses.is_configured(name)

    async def _leave_be(self, request: RemovePrinter) -> None:
        """A printer on the network goes on printing, unless that print is to be ended."""
        node = self._printers[request.printer]
        for attempt in list(self._scheduler.starts.attempts.get(node.name, ())):
            with suppress(Unavailable):
                await self._scheduler.starts.withdraw(attempt)
        if request.end_print and await self._unended(node.name):
            await node.call(CANCEL, Empty())
            if not await _within(CANCEL_S, lambda: self._has_told_all(node.name)):
                raise Unavailable(
                    f"{node.name} has not confirmed the end of its print, so it stays"
                )

    async def _make_safe(self, request: RemovePrinter, is_removal: bool = True) -> None:
        """Ends the print and the heating now, since no command reaches a node that is revoked."""
        name = request.printer
        node = self._printers[name]
        if self._is_by_address(name) or RemotePrinter(node.status):
            await self._leave_be(request)
            return
        try:
            await node.connect()
            is_busy = await self._is_busy(node)
        except Unavailable:
            if await self._unended(name) and not request.force:
                raise Conflict(
                    f"{name} does not answer, and was printing when it last did. Cut its power, "
                    "and then remove it with `force`",
                    silent=True,
                ) from None
            return
        if is_busy and not request.end_print:
            raise Conflict(
                f"{name} is printing: wait until the print ends, or cancel it"
                + (" with `end_print`" if is_removal else ""),
                printing=True,
            )
        if is_busy:
            await self._end_print(node)
        await self._cool(node)
        if is_busy:  # let the node report how the print ended before it is revoked
            await _within(CONFIRM_S, lambda: self._has_told_all(name))

    async def _end_print(self, node: Printer) -> None:
        async def is_over() -> bool:
            return not await self._is_busy(node)

        for attempt in list(self._scheduler.starts.attempts.get(node.name, ())):
            await self._scheduler.starts.withdraw(attempt)
        with suppress(HotbedError, TimeoutError):  # it may have just ended; or its macro fails
            async with asyncio.timeout(CANCEL_S):
                await node.call(CANCEL, Empty())
        if not await _within(CONFIRM_S, is_over):
            await node.emergency_stop("the printer's removal")
            if not await _within(CONFIRM_S, is_over):
                raise Unavailable(
                    f"{node.name} has not confirmed the end of its print, so it stays"
                )

    async def _cool(self, node: Printer) -> None:
        async def is_cooling() -> bool:
            names = Heaters(node.status).available_heaters
            asked = Query({"webhooks": ["state"], **{name: ["target"] for name in names}})
            now = (await node.call(OBJECTS_QUERY, asked)).status
            is_stopped = Host(now).state == "shutdown"
            return is_stopped or not any(Heater(now, name).target for name in names)

        if not await is_cooling():
            with suppress(HotbedError, TimeoutError):  # it may wait behind an M190
                async with asyncio.timeout(CONFIRM_S):
                    await node.call(GCODE_SCRIPT, RunScript("TURN_OFF_HEATERS"))
            if not await is_cooling():
                await node.emergency_stop("the printer's removal")

    async def _is_busy(self, node: Printer) -> bool:
        if node.name in self._scheduler.starting:
            return True
        try:
            return (await node.call(BED_STATE, AskBed())).busy
        except (Invalid, NotFound):  # a node too old to be asked
            return is_printing(node.status)

    async def _has_told_all(self, name: str) -> bool:
        return not await self._unended(name)

    async def _unended(self, name: str) -> list[str]:
        unconfirmed, unended = await self._db.transaction(lambda db: _store.unsettled(db, name))
        return unconfirmed + unended


async def _within(seconds: float, condition: Callable[[], Awaitable[bool]]) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while not await condition():  # noqa: ASYNC110
                await asyncio.sleep(POLL_S)
            return True
    return False
