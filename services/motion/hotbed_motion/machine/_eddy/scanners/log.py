"""Records the coil's stream, and shows it to clients."""

import math
from array import array
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import PurePath
from typing import Any

from hotbed_motion.driver import Status, Unsubscribe
from hotbed_motion.machine._eddy.gauge import TIME
from hotbed_motion.machine._eddy.scanners.probe import ScanningProbe
from hotbed_motion.machine.sensing.bulk import Row
from hotbed_motion.machine.sensing.results import run_name, save_result

MOST_ROWS = 1_000_000  # 72 MB
_COLUMNS = "time,data,data_smooth,freq,dist,temp,pos_x,pos_y,pos_z"


class StreamLog:
    """From now until `close`."""

    def __init__(self, probe: ScanningProbe, file: str | None) -> None:
        self.name = self.name_of(file)
        self._probe = probe
        self._numbers = array("d")
        self._listener = probe.feed.listen(self._add)

    @staticmethod
    def name_of(file: str | None) -> str:
        """Only the name counts: the file always goes to the folder of measurements."""
        return run_name(file and PurePath(file).stem)

    def __len__(self) -> int:
        return len(self._numbers) // len(_COLUMNS.split(","))

    def close(self) -> None:
        self._listener.close()

    async def save(self) -> None:
        self.close()
        await save_result(self._probe.machine, "The coil's data", f"{self.name}.csv", self._csv())

    def _csv(self) -> Iterator[str]:
        yield _COLUMNS
        for row in zip(*[iter(self._numbers)] * len(_COLUMNS.split(",")), strict=True):
            yield "{:.6f},{:.0f},{:.2f},{:.5f},{:.5f},{:.2f},{:.3f},{:.3f},{:.5f}".format(*row)

    def _add(self, rows: list[Row]) -> None:
        for time, hz, distance, celsius, count, smooth in rows:
            place = self._probe.gauge.place_at(time)
            self._numbers.extend((time, count, smooth, hz, distance, celsius, *place))
        if len(self) >= MOST_ROWS:
            self.close()
            self._probe.machine.gcode.respond(f"The recording stopped at {MOST_ROWS} samples")


def offer_endpoints(probe: ScanningProbe) -> None:
    async def status(_: Status) -> Status:
        rows: list[Row] = []  # not by the gauge, which a command may be using meanwhile
        with closing(probe.feed.listen(rows.extend)) as listener:
            await listener.wait_past(probe.toolhead.queue.now())
        _, hz, distance, celsius, _, _ = rows[-1]
        return {"freq": hz, "dist": finite(distance), "temp": celsius}

    async def dump(_: Status, send: Callable[[Any], None]) -> tuple[Status, Unsubscribe]:
        def forward(rows: list[Row]) -> None:
            place_at = probe.gauge.place_at
            send([(finite(r[2]), r[3], place_at(r[TIME]), r[1], r[TIME]) for r in rows])

        return {"header": ["dist", "temp", "pos", "freq", "time"]}, probe.feed.listen(forward).close

    probe.machine.endpoints[f"{probe.section.name}/status"] = status
    probe.machine.streams[f"{probe.section.name}/dump"] = dump


def finite(distance: float) -> float | None:
    return distance if math.isfinite(distance) else None
