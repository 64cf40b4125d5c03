"""A released name: it runs a `Dispatcher`, and looks at every printer when `changed` is set."""

import asyncio
from contextlib import suppress

from hotbed_farm import records
from hotbed_farm._attendant import OFFLINE_AFTER_S, Attendant
from hotbed_farm.dispatcher import Dispatcher
from hotbed_farm.queue._scheduler import WAITING
from hotbed_farm.webhooks import Webhooks
from hotbed_proto.database import Database
from hotbed_proto.errors import HotbedError
from hotbed_proto.printer_client import Printers

__all__ = ["GATHER_S", "LOOK_EVERY_S", "OFFLINE_AFTER_S", "WAITING", "Overseer"]

LOOK_EVERY_S = 2.0
GATHER_S = 0.05


class Overseer(Attendant):
    def __init__(
        self,
        db: Database,
        printers: Printers,
        beds: records.Records,
        dispatcher: Dispatcher,
        webhooks: Webhooks,
        changed: asyncio.Event,
    ) -> None:
        super().__init__(db, printers, beds, dispatcher, webhooks)
        self._changed = changed

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._scheduler.run(self.review))
            while True:
                await asyncio.sleep(GATHER_S)
                with suppress(TimeoutError):  # not wait_for: on 3.11 it can lose a cancellation
                    async with asyncio.timeout(LOOK_EVERY_S):
                        await self._changed.wait()
                self._changed.clear()
                with suppress(HotbedError):  # the next look tries again
                    await self._scheduler.read_roster()
