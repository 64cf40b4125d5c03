"""Counts how long the printer has been up, printing, heating and holding its motors.

It also counts how far each axis has gone, and the filament that each extruder has fed.
"""

import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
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
        self._odometer: Callable[[], Sequence[float] | None] = lambda: None
        self._fed_mm: Mapping[str, float] = {}  # by extruder, if the printer tells its E
        self._travelled_mm: dict[str, float] = {}
        self._last_travel: Sequence[float] = (0.0, 0.0, 0.0)
        self._printed_mm = 0.0
        self._last_used_mm: float | None = None

    def sample(self) -> None:
        now, objects = time.monotonic(), self._objects
        passed, self._sampled_at = now - self._sampled_at, now
        self._measure()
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
        self._measure()
        fed_mm = {name or "extruder": mm for name, mm in self._fed_mm.items()}
        if not fed_mm and self._printed_mm and not self._travelled_mm:
            fed_mm = {"extruder": self._printed_mm}  # a printer on the network tells no more
        return usage.Run(self._id, dict(self._seconds), self._travelled_mm | fed_mm)

    def _measure(self) -> None:
        if (now := self._odometer()) is not None:
            has_restarted = any(a < b for a, b in zip(now, self._last_travel, strict=True))
            for axis, mm, before in zip("xyz", now, self._last_travel, strict=True):
                more_mm = mm if has_restarted else mm - before
                self._travelled_mm[axis] = self._travelled_mm.get(axis, 0.0) + more_mm
            self._last_travel = now
        stats = PrintStats(self._objects)
        if stats.state == "printing" and self._last_used_mm is not None:
            self._printed_mm += max(stats.filament_used - self._last_used_mm, 0.0)
        self._last_used_mm = stats.filament_used if stats.state == "printing" else None

    async def report(self) -> None:
        if self._seconds:
            with suppress(HotbedError):  # the next report has it all
                await self._bus.call(usage.RECORD_USAGE, await self.read(Empty()))
