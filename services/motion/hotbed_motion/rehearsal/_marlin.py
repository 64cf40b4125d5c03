"""A rehearsal for a Marlin printer.

Each line that is more than a plain move on the bed runs on a copy of the driver, so the two read
it alike. What that copy sends goes to the generic stand-in, which plays the firmware and keeps the
time. Plain moves go straight there, as they do to the printer.
"""

import asyncio
from contextlib import suppress

import msgspec

from hotbed_kernel.gcode import split_line
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.interpreter import BUILT_INS
from hotbed_kernel.planning.marlin_lines import words_of
from hotbed_kernel.planning.settings import Point
from hotbed_motion.core.gcode.source import Source
from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.marlin._motors import axes_named
from hotbed_motion.drivers.marlin._reading import Words
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import BED, Heater, Heaters, extruder_name
from hotbed_motion.drivers.marlin.job import Job, Pauses
from hotbed_motion.drivers.marlin.link import MAX_COMMAND_BYTES
from hotbed_motion.drivers.marlin.moves import MOVES, Moves
from hotbed_motion.machine.printing.print_stats import Event, Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard
from hotbed_motion.rehearsal import _marlin_path as path
from hotbed_motion.rehearsal._marlin_copy import bed_of, copy_driver
from hotbed_motion.rehearsal.findings import _kind_of
from hotbed_motion.rehearsal.messages import Halt, Rehearsal
from hotbed_motion.rehearsal.run import MAX_HALTS, Run, _LeftTheBed
from hotbed_proto.preflight import Finding

CAREFUL_MOVES = 2000  # after homing, we follow at most this many one by one to learn the position
HOMING_SPEED = 50.0
_OFFSET_BYTES = 10  # the most that an offset adds to a number
SHIFTS_THE_BED = ("M206", "M218", "M428", "G53", "G54", "G55", "G56", "G57", "G58", "G59")
SET_THE_BED = "set axis_minimum and axis_maximum in [printer]"
LIMITS = {
    ("M203", "X"): "max_velocity",
    ("M204", "S"): "max_accel",
    ("M204", "P"): "max_accel",
    ("M205", "X"): "square_corner_velocity",
}


class MarlinRun(Run):
    async def rehearse(self) -> Rehearsal:
        self._whole_setup, status = self._setup, self._setup.status
        without_macros = {**status, "configfile": {**status["configfile"], "config": {}}}
        self._setup = msgspec.structs.replace(self._setup, status=without_macros)
        return await super().rehearse()

    async def _feed(self, source: Source) -> None:
        self._bed = bed_of(self._setup)
        self._is_bed_known = self._setup.status["marlin"].get("is_bed_known", True)
        self._is_bed_sure = self._is_bed_known
        # The firmware's state. Its X, Y and Z are those of the bed plus the shift of G92.
        self._at: Point = (0.0, 0.0, 0.0)
        self._shift: Point = (0.0, 0.0, 0.0)
        self._e, self._is_relative, self._is_e_relative = 0.0, False, False
        self._known_axes: set[int] = set()  # homing ends at a corner, but we don't know which
        self._careful_moves, self._has_printed = CAREFUL_MOVES, False
        self._copy = copy = await copy_driver(self._whole_setup, self, self._answer)
        self._state = copy.part(Moves).state
        self._macros = {macro.label.upper() for macro in copy.config.of_kind("gcode_macro")}
        copy.part(Heaters).awaited.listen(self._on_wait)
        for name, heater in self._machine.heaters().by_name.items():
            heater.temperature = copy.heaters().by_name[name].temperature or heater.temperature
            heater.target = copy.heaters().by_name[name].target
        job = copy.part(Job)
        job.source, job.feeder = source, asyncio.current_task()
        copy.part(PrintStats).begin(source.file)
        if not self._is_bed_known:
            message = f"the size of the bed is not known, so no part is refused: {SET_THE_BED}"
            self._findings.add("out_of_range", 1, message, about="size", harmless=True)
        self._hand_over()
        async with copy.gcode.turn():
            await super()._feed(source)

    def _on_refused_move(self, error: MoveError) -> None:
        """Marlin is less strict, so the line is read again, by the driver."""
        self._source.offset = error.offset
        self._planner.gcode.override(BUILT_INS)

    async def _run_line(self, text: str) -> None:
        copy, source = self._copy, self._source
        start = source.position - (source.offset - self._line_start)
        self._setup_times.catch_up()
        self._take_over()
        try:
            await copy.gcode.run_line(text)
            if copy.shutdown_reason is not None:
                raise CommandError(copy.shutdown_reason)
        except CommandError as error:
            self._on_fault(error, in_macro=split_line(text)[0] in self._macros)
        if copy.part(Pauses).is_paused:
            await self._resume()
        if not copy.part(PrintStats).active or copy.gcode.refusal:
            self._machine.part(VirtualSdcard).end("cancelled")
        self._hand_over()
        if (nominal := self._setup_times.take()) and len(self._halts) < MAX_HALTS:
            self._halts.append(Halt(start, source.position, nominal))

    async def _resume(self) -> None:
        copy = self._copy
        copy.may_differ = True
        with suppress(CommandError):
            await copy.gcode.run_line("RESUME")
        # a person would fix whatever the resume needs
        if copy.part(PrintStats).state is Print.PAUSED:
            copy.part(Pauses)._forget()
            copy.part(PrintStats).apply(Event.RESUME)

    def _on_fault(self, error: Exception, in_macro: bool) -> None:
        self._faults += 1
        is_certain = not (in_macro and self._copy.may_differ)
        self._findings.add(_kind_of(error), self._line(), str(error), is_certain)
        if in_macro:  # the rest of it might have homed
            self._copy.may_differ, self._machine.unhomed_axes = True, ""

    def _take_over(self) -> None:
        """Give the driver's copy the position that the plain moves have reached."""
        plain, state = self._planner.gcode, self._state
        if self._is_passing:
            self._at = _plus(plain.position[:3], self._shift)
            e = plain.gcode_position[3] + state.base_position[3]
            state.position, state.feed_rate = (*self._at, e), plain.feed_rate
        state.speed_factor, self._e = plain.speed_factor, state.gcode_position[3]
        self._is_relative = not state.absolute_coordinates
        self._is_e_relative = not state.is_e_absolute
        self._follow_heat()

    def _hand_over(self) -> None:
        """Let plain moves bypass the driver again, unless they need it or a closer check."""
        plain, state, copy = self._planner.gcode, self._state, self._copy
        is_settled = self._has_printed and len(self._known_axes) == 3
        self._is_passing = (
            (is_settled or self._careful_moves <= 0)
            and not (self._is_bounded and path.excess(self._bed, self._on_bed(self._at)))
            and state.is_e_absolute == (state.absolute_coordinates and state.absolute_extrude)
            and copy.gcode.replaced.isdisjoint(MOVES)
            and not copy.part(Moves).excluding
        )
        plain.override(BUILT_INS.difference(MOVES if self._is_passing else ()))
        offsets = sum(map(bool, state.base_position[:3]))
        plain._longest_command = MAX_COMMAND_BYTES - _OFFSET_BYTES * offsets
        plain.absolute_coordinates = state.absolute_coordinates
        plain.absolute_extrude = state.absolute_extrude
        plain.feed_rate, plain.speed_factor = state.feed_rate, state.speed_factor
        e = plain.position[3] - state.gcode_position[3]
        plain.base_position = (*self._on_bed(state.base_position[:3]), e)

    def _on_bed(self, point: Point) -> Point:
        return _plus(point, self._shift, -1)

    def _on_wait(self, sensor: Thermometer, low: float, high: float) -> None:
        heaters = self._machine.heaters()
        if isinstance(sensor, Heater) and (heater := heaters.by_name.get(sensor.section.label)):
            heaters.awaited.send(heater, low, high)
            self._follow_heat()

    def _follow_heat(self) -> None:
        for name, heater in self._machine.heaters().by_name.items():
            self._copy.heaters().by_name[name].temperature = heater.temperature

    def _answer(self, line: str) -> list[str]:
        """Do what the firmware would."""
        name, arguments = split_line(line)
        words = words_of(arguments)
        if name in MOVES:
            self._move(name, dict(self._copy.part(Firmware).dialect.of_move(words)))
        elif name == "M114":
            return ["X:{:.2f} Y:{:.2f} Z:{:.2f} E:0.00".format(*self._at)]
        elif name in ("G90", "G91"):
            self._is_relative = name == "G91"
        elif name in ("M82", "M83"):
            self._is_e_relative = name == "M83"
        elif name == "G92":
            place = self._target(words, is_relative=False)
            self._shift, self._at = _plus(place, self._on_bed(self._at), -1), place
            self._e = self._e if (e := words.get("E")) is None else e
        elif name == "G28":
            self._home(words)
        elif name == "G4":
            seconds = (words.get("P") or 0.0) / 1000 if (s := words.get("S")) is None else s
            with suppress(ValueError):
                self._planner.dwell(seconds)
        elif name in ("M104", "M140"):
            heater = BED if name == "M140" else extruder_name(int(words.get("T") or 0))
            if (found := self._machine.heaters().by_name.get(heater)) and "S" in words:
                found.target = words["S"] or 0.0
        elif name in SHIFTS_THE_BED or (name == "M211" and words.get("S") == 0):
            self._is_bed_sure = False
        for letter, value in words.items():
            if value and (field := LIMITS.get((name, letter))):
                with suppress(ValueError):
                    self._planner.limits = self._planner.limits._replace(**{field: value})
        return []

    def _home(self, words: Words) -> None:
        axes = {"xyz".index(axis) for axis in axes_named(words)}
        corner = path.clipped(self._bed, (0.0, 0.0, 0.0))
        x, y, z = (0.0 if axis in axes else self._shift[axis] for axis in range(3))
        self._shift = (x, y, z)
        x, y, z = (corner[axis] if axis in axes else self._at[axis] for axis in range(3))
        with self._machine.doing("homing"):
            self._go((x, y, z), 0.0, HOMING_SPEED)
        self._known_axes -= axes
        self._careful_moves = CAREFUL_MOVES
        self._machine._note_homed("".join(axes_named(words)))

    def _target(self, words: Words, is_relative: bool) -> Point:
        x, y, z = (
            at if (value := words.get(axis)) is None else value + at * is_relative
            for axis, at in zip("XYZ", self._at, strict=True)
        )
        return x, y, z

    def _move(self, name: str, words: Words) -> None:
        if self._is_relative and self._is_bounded and self._is_bed_sure:
            self._at = _plus(path.clipped(self._bed, self._on_bed(self._at)), self._shift)
        start, end = self._at, self._target(words, self._is_relative)
        fed = 0.0 if (e := words.get("E")) is None else e if self._is_e_relative else e - self._e
        self._e += fed
        self._careful_moves -= 1
        points = [end] if name in ("G0", "G1") else path.arc(start, end, words, name == "G2")
        is_printing = fed > 0 and any(point[:2] != start[:2] for point in points)
        if not self._is_relative:
            named = (axis for axis in range(3) if words.get("XYZ"[axis]) is not None)
            self._known_axes.update(named)
        if is_printing and not self._has_printed:
            self._check_heat()
        if self._is_bounded:
            self._check_range(start, [start, *points] if is_printing else points, is_printing)
        feed_rate = f if (f := words.get("F") or 0.0) > 0 else self._state.feed_rate
        for point in points:
            self._go(point, fed / len(points), feed_rate / 60 * self._state.speed_factor)

    def _go(self, point: Point, fed: float, speed: float) -> None:
        plain, goal = self._planner.gcode, self._on_bed(point)
        goal = path.clipped(self._bed, goal) if self._is_bounded else goal
        with suppress(MoveError, ValueError):
            plain.move((*goal, plain.position[3] + fed), speed)
        self._at = point

    def _check_heat(self) -> None:
        self._has_printed, heaters = True, self._copy.heaters()
        hotend = heaters.hotend() if "extruder" in heaters.by_name else None
        if hotend and hotend.target < hotend.min_extrude_temp and not hotend.can_extrude:
            message = "the file prints before it heats the nozzle: the firmware will feed nothing"
            self._findings.add("cold_extrusion", self._line(), message)

    def _check_range(self, start: Point, points: list[Point], is_printing: bool) -> None:
        bed = self._bed
        outside = (path.excess(bed, self._on_bed(point)) for point in points)
        if not (out := max(filter(None, outside), key=lambda e: abs(e.mm), default=None)):
            return
        is_placed = out.axis in self._known_axes or self._careful_moves <= 0 <= out.mm
        where = (
            f"{'XYZ'[out.axis]} is at {out.at:.1f},"
            f" and goes from {bed.low[out.axis]:g} to {bed.high[out.axis]:g}"
        )
        if not is_printing or path.is_purge_line(bed, self._on_bed(start), out):
            if is_placed and self._is_bed_sure:
                what = "purge line" if is_printing else "move"
                message = f"{where}: the firmware will keep this {what} inside that range"
                self._findings.add("out_of_range", self._line(), message, about=what, harmless=True)
        elif is_placed and self._is_bed_sure and not (out.axis == 2 and out.mm < 0):
            self._faults += 1
            message = f"the part is printed outside the bed: {where}"
            self._findings.add("out_of_range", self._line(), message, certain=True)
        else:
            hint = "" if self._is_bed_known else f" by default; {SET_THE_BED}"
            message = f"the part may be printed outside the bed: {where}{hint}"
            raise _LeftTheBed(Finding("out_of_range", self._line(), message, False))


def _plus(point: Point, other: Point, sign: int = 1) -> Point:
    return point[0] + sign * other[0], point[1] + sign * other[1], point[2] + sign * other[2]
