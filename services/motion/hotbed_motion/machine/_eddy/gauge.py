"""Matches a coil's stream of samples to where the toolhead was.

Moves and stops are queued ahead, and the samples are sorted out as they arrive, so the toolhead
never waits for the host. Offline no sample comes, and every result is that of a flat bed.
"""

import math
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from statistics import fmean
from typing import Protocol

from hotbed_kernel.planning.settings import Point
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.machine import Interrupted
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.sensing.bulk import Listener, Row

# A row begins with these. Its distance is +inf above the calibrated range, and -inf below it.
TIME, HZ, DISTANCE = range(3)
RECENT_ROWS = 4000
Average = Callable[[list[float]], float]
Watcher = Callable[[list[Row]], None]


class _Coil(Protocol):
    def listen(self, on_rows: Watcher) -> Listener:
        """Stream rows, in the order of their times, until the listener is closed."""


@dataclass
class _Window:
    """The samples of a span of time, and where the nozzle was meanwhile."""

    start: float
    end: float
    place: Point
    rows: list[Row] = field(default_factory=list)
    is_planned_only: bool = False

    def hz(self, average: Average = fmean) -> float:
        return average(self._column(HZ))

    def distance(self, average: Average = fmean) -> float:
        """Infinite if the bed is out of range."""
        if self.is_planned_only:
            return self.place[2]
        distances = self._column(DISTANCE)
        return math.inf if {math.inf, -math.inf} <= {*distances} else average(distances)

    def bed_z(self, average: Average = fmean) -> float:
        """The Z at which the nozzle would touch the spot under the coil."""
        if math.isinf(distance := self.distance(average)):
            x, y, z = self.place
            raise CommandError(
                f"The probe is {'too far from' if distance > 0 else 'too close to'} the bed for its"
                f" calibration, with the nozzle at {x:.1f}, {y:.1f}, {z:.3f}"
            )
        return self.place[2] - distance

    def _column(self, index: int) -> list[float]:
        if self.is_planned_only:
            raise _OfflineError
        if not self.rows:
            x, y, _ = self.place
            raise CommandError(f"The probe gave no reading with the nozzle at {x:.1f}, {y:.1f}")
        return [row[index] for row in self.rows]


class _Gauge:
    """All but `streaming` and `place_at` must be called while it streams."""

    def __init__(self, toolhead: Toolhead, coil: _Coil) -> None:
        self.toolhead = toolhead
        self.recent: deque[Row] = deque(maxlen=RECENT_ROWS)
        self._coil = coil
        self._listener: Listener | None = None
        self._open: deque[_Window] = deque()
        self._watchers: list[Watcher] = []

    @asynccontextmanager
    async def streaming(self) -> AsyncIterator[None]:
        """Begins once the coil has proved to work. May be nested."""
        if self._listener:
            yield
            return
        self._listener = listener = self._coil.listen(self._take)
        try:
            await self.wait_past(self.toolhead.queue.now())
            yield
        finally:
            listener.close()
            self._listener = None
            self._open.clear()
            self.recent.clear()

    @contextmanager
    def watching(self, watcher: Watcher) -> Iterator[None]:
        """Pass each batch of rows on. `place_at` is good for their times."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)

    def check(self) -> None:
        """Call between the moves of a long measurement, so that a fault or a cancel ends it."""
        if self._listener and self._listener.failure:
            raise CommandError(self._listener.failure)
        if self.toolhead.machine.gcode.interrupting:
            raise Interrupted("Probing was interrupted by a cancel")

    async def wait_past(self, time: float) -> bool:
        """Until every sample up to a machine time has come. False if none ever comes: offline."""
        assert self._listener
        with suppress(_OfflineError):
            await self._listener.wait_past(time)
            return True
        return False

    def place_at(self, time: float) -> Point:
        """Where the motors' steps had put the toolhead, in the last few seconds."""
        positions = {
            (stepper := motor.stepper): stepper.position_of(
                stepper.steps_at(motor.output.board.mapping.clock_at(time))
            )
            for motor in self.toolhead.kinematics.motors
        }
        return self.toolhead.planner.locate(positions)

    def window(self, start: float, end: float) -> _Window:
        """A span that is recent or still to come. Ask in the order of time, then `collect`."""
        planner = self.toolhead.planner
        x, y, _, _ = planner.position
        window = _Window(start, end, (x, y, planner.locate({})[2]))  # Z, to the nearest step
        window.rows = [row for row in self.recent if start <= row[TIME] <= end]
        self._open.append(window)
        return window

    async def hold(self, settle_s: float, seconds: float) -> _Window:
        """Queue a stop after the moves so far, and sample it once the toolhead has settled."""
        self.check()
        queue = self.toolhead.queue
        stop = queue.flush() if queue.is_busy else queue.now()
        queue.settle()
        window = self.window(stop + settle_s, stop + settle_s + seconds)
        await queue.dwell(max(window.end - queue.flush(), 0.0))
        return window

    async def collect(self, windows: Sequence[_Window]) -> None:
        """Wait until these have all their samples."""
        if windows and not await self.wait_past(max(window.end for window in windows)):
            for window in windows:
                window.is_planned_only = True

    async def read(self, settle_s: float = 0.05, seconds: float = 0.1) -> _Window:
        """`hold` and `collect`, for one stop."""
        window = await self.hold(settle_s, seconds)
        await self.collect([window])
        return window

    def _take(self, rows: list[Row]) -> None:
        self.recent.extend(rows)
        latest = rows[-1][TIME]
        for window in self._open:
            if window.start > latest:
                break
            window.rows += [row for row in rows if window.start <= row[TIME] <= window.end]
        while self._open and self._open[0].end < latest:
            self._open.popleft()
        for watcher in self._watchers:
            watcher(rows)
