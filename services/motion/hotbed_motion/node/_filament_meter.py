"""Counts the filament that the printer feeds, and tells the farm, which books it on a spool.

What the farm does not acknowledge is kept in a file, and goes out with the next run's readings.
"""

import asyncio
import logging
import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from hotbed_motion.disk import replacing
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto import _spools
from hotbed_proto._spools import MeterInterval, MeterReading, MeterReadings, SpoolChange
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_proto.status_objects import Host, PrintStats, Toolhead

RETRY_S = 5.0

log = logging.getLogger(__name__)


class _Choice(msgspec.Struct, forbid_unknown_fields=True):
    spool_id: _spools.SpoolId | None = None


class FilamentMeter:
    def __init__(
        self, bus: Bus, status: StatusTracker, file: Path, respond: Callable[[str], None]
    ) -> None:
        self.running_print: Callable[[], str] = str  # its id, or ""
        self.by_extruder: dict[str, float] = {}  # all that each has fed in this run
        self._bus = bus
        self._status = status
        self._file = file
        self._respond = respond
        self._run = secrets.token_hex(8)
        self._mm = self._booked_mm = 0.0
        self._peak: tuple[str, float] | None = None  # the extruder, and its furthest position
        self._changes: list[SpoolChange] = []
        self._change_count = 0
        self._earlier = self._saved = _load(file)
        self._newest, self._writing = b"", threading.Lock()
        self._acknowledged: MeterReadings | None = None
        self._report_s = RETRY_S
        self._is_due = asyncio.Event()
        status.listeners.add(self._follow)
        bus.on_connection(lambda _connected: self._is_due.set())

    def set_from_macro(self, params: dict[str, Any]) -> None:
        """Moonraker's remote method `spoolman_set_active_spool`."""
        try:
            spool = msgspec.convert(params, _Choice, strict=False).spool_id
        except msgspec.ValidationError as error:
            self._respond(f"// spoolman_set_active_spool failed: {str(error)[:200]}")
            return
        now = self._status.query(dict.fromkeys((Host.NAME, Toolhead.NAME, PrintStats.NAME)))
        self._measure(now)
        self._change_count += 1
        running = self.running_print()
        used_mm = max(PrintStats(now).filament_used, 0.0) if running else 0.0
        self._changes.append(SpoolChange(self._change_count, self._mm, spool, running, used_mm))
        lists = [*(reading.changes for reading in self._earlier), self._changes]
        if sum(map(len, lists)) > _spools.MAX_CHANGES:
            log.warning("too many changes of spool wait for the farm, so the oldest is dropped")
            next(filter(None, lists)).pop(0)
        self._is_due.set()

    async def read(self, interval: MeterInterval) -> MeterReadings:
        if interval.report_s < self._report_s:
            self._is_due.set()
        self._report_s = interval.report_s
        return self._readings()

    async def report_forever(self) -> None:
        while True:
            self._is_due.clear()
            wait_s = self._report_s if await self.report() else RETRY_S
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._is_due.wait()

    async def report(self) -> bool:
        """Whether the farm has everything now. If it does not, the disk has."""
        readings = self._readings()
        if readings == self._acknowledged:
            return True
        try:
            self._report_s = (await self._bus.call(_spools.RECORD_METER, readings)).report_s
        except HotbedError:
            runs = self._readings().runs
            await self._save([each for each in runs if each.mm > each.booked_mm or each.changes])
            return False
        sent = readings.runs[-1]
        self._earlier, self._booked_mm = [], sent.mm
        self._changes = [change for change in self._changes if change.number > _last(sent)]
        self._acknowledged = MeterReadings([MeterReading(self._run, sent.mm, [], sent.mm)])
        await self._save([])
        return True

    def _readings(self) -> MeterReadings:
        present = MeterReading(self._run, self._mm, self._changes[:], self._booked_mm)
        return MeterReadings([*self._earlier, present])

    def _follow(self, refresh: Refresh) -> None:
        if Toolhead.NAME in refresh.changes or refresh.state:
            self._measure(self._status.objects)

    def _measure(self, status: Mapping[str, Mapping[str, Any]]) -> None:
        """Only new ground counts, so a retraction and its return use nothing."""
        head = Toolhead(status)
        if Host(status).state != "ready" or "position" not in vars(head):
            self._peak = None  # a restart takes the position back to 0
        elif self._peak is None or self._peak[0] != head.extruder:
            self._peak = head.extruder, head.position[3]
        elif head.position[3] > self._peak[1]:
            self._mm += (fed_mm := head.position[3] - self._peak[1])
            self.by_extruder[head.extruder] = self.by_extruder.get(head.extruder, 0.0) + fed_mm
            self._peak = head.extruder, head.position[3]

    async def _save(self, runs: list[MeterReading]) -> None:
        if runs != self._saved:
            self._newest = msgspec.json.encode(runs)
            try:
                await asyncio.to_thread(self._write_newest)
                self._saved = runs
            except OSError as error:
                log.warning("%s cannot be written: %s", self._file, error.strerror)

    def _write_newest(self) -> None:
        """The thread of a cancelled save runs on, and must not undo a later one."""
        with self._writing, replacing(self._file) as new:
            new.write(self._newest)


def _last(reading: MeterReading) -> int:
    return reading.changes[-1].number if reading.changes else 0


def _load(file: Path) -> list[MeterReading]:
    try:
        return msgspec.json.decode(file.read_bytes(), type=list[MeterReading])[
            1 - _spools.MAX_RUNS :
        ]
    except FileNotFoundError:
        return []
    except (OSError, ValueError) as error:
        log.warning("the unreported filament in %s is lost: %s", file, error)
        return []
