"""How many printers need a person. Every page shows it, so no page lists the farm for it."""

import asyncio
from contextlib import suppress

from hotbed_gateway.kit.call import Gateway
from hotbed_proto._attention import IN_NEED
from hotbed_proto.auth import Identity
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError
from hotbed_proto.records import PrinterRecord

RECOUNT_S = 15.0  # a farm that starts again does not announce what it has forgotten


class Attention:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._names: set[str] = set()
        self._recount_at = 0.0

    def count(self, caller: Identity | None) -> int:
        """Among the printers that the caller's role is for."""
        if caller is None:
            return 0
        return len(self._names if caller.printers is None else self._names & set(caller.printers))

    def hear(self, record: PrinterRecord) -> None:
        (self._names.add if record.attention else self._names.discard)(record.name)

    def keep_fresh(self, is_stale: bool) -> None:
        """Ask the farm if it is time to. Ticks do not wait for it, since it may be away."""
        now = asyncio.get_running_loop().time()
        if is_stale or now >= self._recount_at:
            self._recount_at = now + RECOUNT_S
            self._gateway.spawn(self._recount())

    async def _recount(self) -> None:
        with suppress(HotbedError):
            known = await self._gateway.directory.names()
            self._names = set(await self._gateway.bus.call(IN_NEED, Empty())).intersection(known)
