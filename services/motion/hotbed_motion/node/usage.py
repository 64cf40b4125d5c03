"""Counts how long the printer has been up, printing, heating and holding its motors."""

import secrets
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress

from hotbed_motion.driver import Status
from hotbed_proto import usage
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_proto.status_objects import Heater, Heaters, Host, PrintStats

REPORT_S = 600.0  # each report is a write on the server, which may be this very board


class UsageCounter:
    def __init__(self, bus: Bus, objects: Mapping[str, Status]) -> None:
        self._bus = bus
        self._objects = objects
        self._id = secrets.token_hex(8)
        self._seconds: dict[str, float] = defaultdict(float)
        self._sampled_at = time.monotonic()

    def sample(self) -> None:
        now, objects = time.monotonic(), self._objects
        passed, self._sampled_at = now - self._sampled_at, now
        if Host(objects).state != "ready":
            return
        heaters = Heaters(objects).available_heaters
        active = {
            usage.UP: True,
            usage.PRINTING: PrintStats(objects).state == "printing",
            usage.MOTORS: usage.motors_are_on(objects),
            **{name: Heater(objects, name).target for name in heaters},
        }
        for name in filter(active.get, active):
            self._seconds[name] += passed

    async def read(self, _request: Empty) -> usage.Run:
        return usage.Run(self._id, dict(self._seconds))

    async def report(self) -> None:
        if self._seconds:
            with suppress(HotbedError):  # the next report has it all
                await self._bus.call(usage.RECORD_USAGE, await self.read(Empty()))
