"""The `print_estimate` status object: the running print's place in its rehearsal."""

import asyncio
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress

import msgspec

from hotbed_motion.driver import Driver, Status
from hotbed_motion.node.background import Background
from hotbed_motion.node.preflight.pace import Pace
from hotbed_motion.node.preflight.rehearsals import Rehearsals
from hotbed_motion.rehearsal.messages import Rehearsal, Setup, SpeedOverride
from hotbed_proto.errors import HotbedError
from hotbed_proto.preflight import PrintEstimate
from hotbed_proto.setup_times import SETUP_STEPS, SetupStep

SETTLE_S = 1.0  # a slider sends many factors in a row
LEAST_PROGRESS = 0.01  # the least progress from which to extrapolate

UNKNOWN: Status = msgspec.to_builtins(PrintEstimate())


class Estimator:
    def __init__(
        self, driver: Driver, rehearsals: Rehearsals, pace: Pace, background: Background
    ) -> None:
        self._driver = driver
        self._rehearsals = rehearsals
        self._pace = pace
        self._background = background
        self._idle = UNKNOWN
        self._is_running = False
        self._setup: Setup | None = None
        self._rehearsal: Rehearsal | None = None  # at the present speed
        # the first rehearsal, against which progress is measured
        self._yardstick: Rehearsal | None = None
        self._progress = 0.0
        self._stated_s: float | None = None  # by the slicer, for a print with no rehearsal
        self._rehearsing: asyncio.Task[None] | None = None
        self._spent_before: dict[SetupStep, float] = {}

    def begin(
        self,
        setup: Setup | None,
        report: Callable[[Rehearsal], None],
        _stated_s: float | None = None,
    ) -> None:
        self._is_running, self._setup, self._rehearsal = True, setup, None
        self._stated_s = _stated_s
        self._yardstick, self._progress = None, 0.0
        self._spent_before = self._spent()
        if setup:
            self._rehearsing = self._background.spawn(self._rehearse(setup, report))

    def end(self, is_complete: bool, duration_s: float) -> None:
        if self._rehearsing:
            self._rehearsing.cancel()
        done = PrintEstimate(
            remaining=0,
            total=round(duration_s),
            progress=1,
            motion=0,
            heating=0,
            homing=0,
            probing=0,
            basis=self._rehearsal.basis if self._rehearsal else "progress",
        )
        self._idle = msgspec.to_builtins(done) if is_complete else UNKNOWN
        if is_complete and self._rehearsal:
            nominal = {step: self._rehearsal.nominal_s(step) for step in SETUP_STEPS}
            nominal = {step: seconds for step, seconds in nominal.items() if seconds}
            self._background.spawn(asyncio.to_thread(self._pace.learn, self._spent_here(), nominal))
        self._is_running, self._setup, self._rehearsal = False, None, None

    def status(self) -> Status:
        if not self._is_running:
            return self._idle
        card, stats = self._read("virtual_sdcard"), self._read("print_stats")
        if self._rehearsal:
            estimate = self._from_plan(self._rehearsal, card.get("file_position", 0))
        elif (own_s := self._read("remote").get("remaining")) or self._stated_s:
            done = card.get("progress", 0.0)  # a printer on the network may have its own estimate
            left_s = round(own_s or (self._stated_s or 0) * (1 - done))
            estimate = PrintEstimate(left_s, progress=round(done, 3), basis="estimate")
        elif (told_s := self._read("remote").get("remaining")) is not None:  # the printer's own
            progress = round(card.get("progress", 0.0), 3)
            estimate = PrintEstimate(round(told_s), progress=progress, basis="progress")
        elif (progress := card.get("progress", 0.0)) >= LEAST_PROGRESS:
            left_s = round(stats.get("print_duration", 0.0) * (1 / progress - 1))
            estimate = PrintEstimate(left_s, progress=round(progress, 3), basis="progress")
        else:
            return UNKNOWN
        # A plan that comes late, or a file that loops, would otherwise make progress fall.
        estimate.progress = self._progress = max(estimate.progress or 0.0, self._progress)
        estimate.total = round(stats.get("print_duration", 0.0) + (estimate.remaining or 0))
        fields: Status = msgspec.to_builtins(estimate)
        return fields

    def _from_plan(self, plan: Rehearsal, position: int) -> PrintEstimate:
        head = self._read("toolhead")
        planned_s = max(head.get("print_time", 0.0) - head.get("estimated_print_time", 0.0), 0.0)
        motion = _left_s(plan, position, planned_s) * self._stretch(plan, position)
        yardstick = self._yardstick or plan
        left_s, whole_s = _left_s(yardstick, position, planned_s), yardstick.seconds[-1]
        heating, homing, probing = (self._step_left(plan, step, position) for step in SETUP_STEPS)
        return PrintEstimate(
            remaining=round(motion + heating + homing + probing),
            progress=round(1 - left_s / whole_s, 3) if whole_s else 0.0,
            motion=round(motion),
            heating=round(heating),
            homing=round(homing),
            probing=round(probing),
            basis=plan.basis,
        )

    def _stretch(self, plan: Rehearsal, position: int) -> float:
        """Scales the time left after a speed override, until a new rehearsal is ready."""
        index = bisect_right(plan.speed_factors, position, key=lambda change: change[0])
        expected: float = plan.speed_factors[max(index - 1, 0)][1] if plan.speed_factors else 1.0
        factor: float = self._read("gcode_move").get("speed_factor") or expected
        if abs(factor - expected) > 1e-6 and self._rehearsing and self._rehearsing.done():
            self._rehearsing = self._background.spawn(self._rehearse_again())
        return expected / factor

    def _step_left(self, plan: Rehearsal, step: SetupStep, position: int) -> float:
        pace = self._pace.of(step)
        ahead = plan.nominal_s(step, position)
        begun = [halt for halt in plan.halts if halt.start < position]
        if not begun or begun[-1].end < position or step not in begun[-1].nominal:
            return ahead * pace
        due_s = pace * sum(halt.nominal.get(step, 0.0) for halt in begun)
        under_way_s = min(
            max(due_s - self._spent_here()[step], 0.0), pace * begun[-1].nominal[step]
        )
        return ahead * pace + under_way_s

    async def _rehearse(self, setup: Setup, report: Callable[[Rehearsal], None]) -> None:
        with suppress(HotbedError):
            self._yardstick = self._rehearsal = await self._rehearsals.run(setup)
            if self._rehearsal:
                report(self._rehearsal)

    async def _rehearse_again(self) -> None:
        await asyncio.sleep(SETTLE_S)
        position = self._read("virtual_sdcard").get("file_position", 0)
        override = SpeedOverride(position, self._read("gcode_move").get("speed_factor") or 1.0)
        with suppress(HotbedError):
            if self._setup and (plan := await self._rehearsals.run(self._setup, override)):
                # The rehearsal applies the override at the end of a batch, a little after the
                # printer did.
                later = [change for change in plan.speed_factors if change[0] >= position]
                plan.speed_factors = [(0, override.factor), *later]
                self._rehearsal = plan
                return
        await asyncio.Future()  # another try would fail too, so the scaled time stays

    def _spent(self) -> dict[SetupStep, float]:
        figures = self._driver.metrics()
        return {step: figures.get(f"{step}_seconds_total", 0.0) for step in SETUP_STEPS}

    def _spent_here(self) -> dict[SetupStep, float]:
        return {step: seconds - self._spent_before[step] for step, seconds in self._spent().items()}

    def _read(self, name: str) -> Status:
        return self._driver.status(name) or {}


def _left_s(plan: Rehearsal, position: int, planned_s: float) -> float:
    """The time left, including moves that have been read and planned but not yet made."""
    return min(plan.seconds[-1] - _seconds_at(plan, position) + planned_s, plan.seconds[-1])


def _seconds_at(plan: Rehearsal, position: int) -> float:
    after = bisect_right(plan.positions, position)
    if after >= len(plan.positions):
        return plan.seconds[-1]
    (start, end), (early, late) = (
        plan.positions[after - 1 : after + 1],
        plan.seconds[after - 1 : after + 1],
    )
    return early + (late - early) * (position - start) / (end - start)
