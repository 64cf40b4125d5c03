"""TEMPERATURE_PROBE_CALIBRATE: samples the coil at a few heights, again and again as it warms.

Each round finds the bed with the nozzle, by paper or by a tap, and then puts the coil over that
spot. Between the rounds, the coil rests close to the bed. However it ends, its heaters go off.
"""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options
from hotbed_kernel.planning.settings import Point
from hotbed_kernel.values import Positive
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.machine._eddy.drift import _Drift, _fit_parabola
from hotbed_motion.machine._eddy.probe import _EddyProbe
from hotbed_motion.machine._eddy.table import LOWEST_MM, _climb
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.heat.watch import Latest
from hotbed_motion.machine.printing.print_stats import PrintStats

HEIGHTS_MM = [LOWEST_MM + 0.5 * n for n in range(9)]
FEWEST_ROUNDS = 3
Hot = Annotated[float, Meta(gt=50)]


class _RunOptions(Options, kw_only=True, frozen=True):
    speed: Positive | None = None
    horizontal_move_z: Positive = 2.0
    resting_z: Positive = 0.4
    calibration_position: Point | None = None
    calibration_bed_temp: Hot | None = None
    calibration_extruder_temp: Hot | None = None
    extruder_heating_z: Positive = 50.0


class _DriftRun:
    def __init__(
        self,
        probe: _EddyProbe,
        coil: Latest,
        options: _RunOptions,
        line: Command,
        target: float,
        step: float,
        keep: Callable[[_Drift, float, float], None],
    ) -> None:
        self.is_active = True
        self._probe, self._coil, self._options, self._line = probe, coil, options, line
        self._target, self._step, self._keep = target, step, keep
        self._toolhead, self._machine = probe.toolhead, probe.machine
        self._gcode = probe.machine.gcode
        is_tap = line.parameters.get("METHOD", "").lower() == "tap"
        self._tap = probe.sampling(line) if is_tap else None
        self._probe_speed = probe._sampling.speed
        self._lift_speed = probe.lift_speed(probe._sampling)
        self._speed = options.speed or max(self._probe_speed, self._lift_speed)
        self._rounds: list[tuple[float, list[float]]] = []  # °C, and the Hz at each height
        self._beds: list[float] = []
        self._heated: list[str] = []
        self._due_at = math.inf
        self._spot = 0.0, 0.0

    @property
    def expansion(self) -> float:
        return self._beds[0] - self._beds[-1] if len(self._beds) > 1 else 0

    async def begin(self) -> None:
        options, toolhead = self._options, self._toolhead
        async with self._ending_on_failure():
            if options.calibration_extruder_temp:
                await toolhead.move(self._speed, z=options.extruder_heating_z)
            if options.calibration_position:
                await toolhead.move(self._speed, *options.calibration_position[:2])
            if celsius := options.calibration_extruder_temp:
                name = toolhead.tool.name if toolhead.tool else "extruder"
                await self._heat(name, celsius)
                await self._gcode.run_line(f"TEMPERATURE_WAIT SENSOR={name} MINIMUM={celsius:f}")
            if options.calibration_position:
                await toolhead.move(self._speed, *options.calibration_position)
            self._spot = toolhead.planner.position[:2]
            await self._find_bed()

    def note_temperature(self) -> None:
        if self._coil.temperature >= self._due_at:
            self._due_at = math.inf
            self._machine.spawn(self._next_by_itself(len(self._rounds)))

    async def _next_by_itself(self, rounds: int) -> None:
        async with self._gcode.reported_turn():
            if self._gcode.dialogue is not self or rounds != len(self._rounds):
                return  # a command has come first
            if self._machine.part(PrintStats).active:
                self._heated = []  # they are the print's now
                self._give_up()
            else:
                await self.next_round()

    @command("TEMPERATURE_PROBE_NEXT", "Take the next sample of the probe's drift now")
    async def next_round(self) -> None:
        self._due_at = math.inf
        self._gcode.end_dialogue()
        toolhead = self._toolhead
        async with self._ending_on_failure():
            z = toolhead.planner.position[2]
            await toolhead.move(self._lift_speed, z=z + self._options.horizontal_move_z)
            await toolhead.move(self._speed, *self._spot)
            if not self._tap:  # which needs the run-up
                await toolhead.move(self._probe_speed, z=z)
            await self._find_bed()

    @command("TEMPERATURE_PROBE_COMPLETE", "End the drift calibration, and keep its result")
    def complete(self) -> None:
        if len(self._rounds) < FEWEST_ROUNDS:
            self._gcode.respond(f"It takes {FEWEST_ROUNDS} samples or more.")
            self._give_up()
            return
        self._end()
        by_height = zip(*([(c, hz) for hz in row] for c, row in self._rounds), strict=True)
        drift = _Drift([_fit_parabola(points) for points in by_height])
        self._keep(drift, self._rounds[0][0], self._rounds[-1][0])

    @command("ABORT", "Give up the drift calibration")
    def _give_up(self) -> None:
        self._end()
        self._gcode.respond("The drift calibration has ended with no result")

    async def _find_bed(self) -> None:
        if self._tap is None:
            self._probe._manual.begin(self._line, self._sample, _on_abort=self._give_up)
            return
        async with self._probe.series():
            reading = await self._probe.measure(self._tap)
        await self._sample(reading.bed)

    async def _sample(self, bed: Point) -> None:
        (x, y, z), toolhead, offsets = bed, self._toolhead, self._probe.offsets
        async with self._ending_on_failure():
            self._beds.append(z)
            await toolhead.move(self._lift_speed, z=z + self._options.horizontal_move_z)
            await toolhead.move(self._speed, x - offsets.x_offset, y - offsets.y_offset)
            await toolhead.queue.wait_for_moves()
            at_first, heights = self._coil.temperature, [z + height for height in HEIGHTS_MM]
            windows = await _climb(self._probe.gauge, heights, self._lift_speed, self._probe_speed)
            celsius = (at_first + self._coil.temperature) / 2
            self._rounds.append((celsius, [window.hz() for window in windows]))
            if celsius >= self._target:
                self.complete()
                return
            await toolhead.move(self._probe_speed, z=z + self._options.resting_z)
            if len(self._rounds) == 1 and self._options.calibration_bed_temp:
                await self._heat("heater_bed", self._options.calibration_bed_temp)
            self._due_at = celsius + self._step
            self._gcode.begin_dialogue(self)
            self._gcode.respond(
                f"Took sample {len(self._rounds)} at {celsius:.2f} °C. The next is due at"
                f" {self._due_at:.2f} °C."
            )

    async def _heat(self, name: str, celsius: float) -> None:
        await self._gcode.run_line(f"SET_HEATER_TEMPERATURE HEATER={name} TARGET={celsius:f}")
        self._heated.append(name)

    @asynccontextmanager
    async def _ending_on_failure(self) -> AsyncIterator[None]:
        try:
            yield
        except BaseException:
            self._end()
            raise

    def _end(self) -> None:
        self.is_active, self._due_at = False, math.inf
        if self._gcode.dialogue is self:
            self._gcode.end_dialogue()
        while self._heated and self._machine.shutdown_reason is None:
            self._machine.part(Heaters).by_name[self._heated.pop()].set_target(0.0)
