"""The toolhead and its accelerometers, as [resonance_tester] describes them."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial

from hotbed_motion.api import (
    MAX_RECORDING_S,
    Accelerometer,
    Command,
    CommandError,
    Direction,
    Interrupted,
    Machine,
    Recorder,
    Sweep,
    Toolhead,
    check_z_limits,
    shake,
    suggestion,
    unshaped,
)
from hotbed_motion.devices._shaketune.files import DataFile

SETTLE_S = 0.5
LONGEST_S = MAX_RECORDING_S - 60
_CORNER_SPEED = 5.0
_MIDDLE_OF_BED = [-1, -1, -1]


class Rig:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.toolhead, self._recorder = machine.part(Toolhead), machine.part(Recorder)
        self.tester = machine.config.sections["resonance_tester"].settings

    @property
    def kinematics(self) -> str:
        return str(self.toolhead.section.settings["kinematics"]).removeprefix("limited_")

    @property
    def middle(self) -> tuple[float, float]:
        low, high = self.toolhead.planner.axis_range
        return (low[0] + high[0]) / 2, (low[1] + high[1]) / 2

    async def sensor(self, axes: str, chosen: str | None = None) -> Accelerometer:
        """The one that feels all of these axes. Nothing moves for a chip that does not answer."""
        usual = self.tester.get("accel_chip")
        names = {chosen or self.tester.get(f"accel_chip_{axis}") or usual for axis in axes}
        if len(names) > 1:
            raise CommandError("This test needs one accelerometer that feels both X and Y")
        name, known = str(names.pop()), {e.name: e for e in self._machine.all(Accelerometer)}
        if name not in known:
            raise CommandError(f"There is no accelerometer [{name[:80]}]{suggestion(name, known)}")
        await self._recorder.check([known[name].chip])
        return known[name]

    def test_point(self, line: Command, z_height: float | None) -> tuple[float, float, float]:
        if len(points := self.tester["probe_points"]) != 1:
            raise line.error("[resonance_tester] must have exactly one of probe_points")
        x, y, z = points[0]
        if points[0] != _MIDDLE_OF_BED:
            return x, y, z_height or z
        if not z_height:
            raise line.error("it needs Z_HEIGHT, since probe_points is -1, -1, -1")
        return *self.middle, z_height

    def check_sweep(self, line: Command, direction: Direction, sweep: Sweep) -> None:
        if not 0.99 < sweep.seconds <= LONGEST_S:
            raise line.error(f"it would take {sweep.seconds:g} s, and may take 1 to {LONGEST_S}")
        if 0 < sweep.swing_period_s < 0.1:
            raise line.error("sweeping_period of [resonance_tester] must be 0, or at least 0.1")
        check_z_limits(self.toolhead, direction, sweep)

    async def settle_at(self, speed: float, x: float, y: float, z: float) -> None:
        if self._machine.gcode.interrupting:
            raise Interrupted("The measurement was interrupted by a cancel")
        await self.toolhead.move(speed, x, y, z)
        await self.toolhead.queue.dwell(SETTLE_S)
        await self.toolhead.queue.wait_for_moves()

    async def record(
        self, file: DataFile, name: str, sensor: Accelerometer, moves: Callable[[], Awaitable[None]]
    ) -> None:
        for recording in await self._recorder.record([sensor.chip], moves):
            await file.add(name, recording)

    async def shake(
        self, direction: Direction, sweep: Sweep, into: tuple[DataFile, str, Accelerometer] | None
    ) -> None:
        moves = partial(shake, self.toolhead, direction, sweep)
        with unshaped(self._machine):
            await (self.record(*into, moves) if into else moves())
            await self.toolhead.queue.wait_for_moves()

    @contextmanager
    def accelerating(self, accel: float) -> Iterator[None]:
        planner = self.toolhead.planner
        usual = planner.limits
        planner.limits = usual._replace(
            max_accel=accel, minimum_cruise_ratio=0.0, square_corner_velocity=_CORNER_SPEED
        )
        try:
            yield
        finally:
            planner.limits = usual
