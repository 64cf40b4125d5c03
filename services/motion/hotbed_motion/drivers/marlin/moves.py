"""Follows G-code's modes and position on its way to the firmware.

Lines go out as they were written, unless an offset or an excluded object calls for more. The
firmware's X, Y and Z are our `position`, and its E is the file's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.marlin_lines import plain_move
from hotbed_kernel.planning.settings import Point, Position
from hotbed_kernel.values import Positive
from hotbed_motion.core.coordinates import Coordinates, Offset
from hotbed_motion.core.gcode.commands import Command, Declaration, Handler, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.marlin._reading import read, whole
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters
from hotbed_motion.drivers.marlin.link import MAX_COMMAND_BYTES
from hotbed_motion.drivers.marlin.text import number, sendable

MOVES = ("G0", "G1", "G2", "G3")
CATCH_UP_SPEED = 50.0
RETRACT_SPEED = 35.0
REPORTED_WITHIN = 0.011  # M114 has two decimals


@dataclass
class State:
    position: Position = (0.0, 0.0, 0.0, 0.0)
    base_position: Position = (0.0, 0.0, 0.0, 0.0)
    homing_origin: Position = (0.0, 0.0, 0.0, 0.0)
    absolute_coordinates: bool = True
    absolute_extrude: bool = True
    feed_rate: float = 1500.0
    speed_factor: float = 1.0
    extrude_factor: float = 1.0
    e_outranks_g91: bool = False  # M82 came after G91, on firmware where the later one counts

    @property
    def is_e_absolute(self) -> bool:
        return self.absolute_extrude and (self.absolute_coordinates or self.e_outranks_g91)

    @property
    def gcode_position(self) -> Position:
        x, y, z, e = (a - b for a, b in zip(self.position, self.base_position, strict=True))
        return x, y, z, e


@dataclass
class _Detour:
    """Where the nozzle really is, while the file's own position is elsewhere."""

    point: Point
    retracted_mm: float


class Moves(Coordinates):
    _ALSO_RESTORED = ("e_outranks_g91",)

    def __init__(self, section: Section, machine: Machine) -> None:
        self.state = State()
        super().__init__(section, machine, self.state)
        self.excluding = False
        self.filament_fed_mm = 0.0
        self._travelled_mm = [0.0, 0.0, 0.0]  # an arc counts as its chord
        self.is_from_file: Callable[[], bool] = lambda: False  # or from a macro that it calls
        self.is_files_own: Callable[[], bool] = lambda: False
        # It hears of each move that is sent: its last Z, its length and about how long it takes.
        self.on_move: Callable[[float, float, float], None] = lambda z, length, seconds: None
        self._speed_backup = 1.0
        self._firmware = machine.part(Firmware)
        self._heaters = machine.part(Heaters)
        self._retracted_mm = 0.0
        self._detour: _Detour | None = None
        self._factors_told = (1.0, 1.0)
        self._is_mode_told = False  # nothing is sent on connecting: the board may be printing
        for name in MOVES:
            machine.gcode.add(Declaration(name), self._handler(name))

    def _handler(self, name: str) -> Handler:
        async def run(line: Command) -> None:
            text = sendable(name, line.arguments).encode()
            words = self._firmware.dialect.of_move(read(line))
            if not (self.is_from_file() or plain_move(text)):
                raise line.error("each letter needs a number")
            self._move(int(name[1:]), words, text)
            self.machine.head().queue.woke.send()
            self._firmware.flush()
            await self._firmware.room()

        return run

    def run(self, line: bytes) -> float | None:
        """Queue a move, and give about how long it takes. None if the line is something else."""
        move = plain_move(line)
        return self._move(*move, line) if move else None

    def _move(self, code: int, words: dict[str, float], line: bytes) -> float:
        state = self.state
        start, base = state.position, state.base_position
        origin = base if state.absolute_coordinates else start
        x = words["X"] + origin[0] if "X" in words else start[0]
        y = words["Y"] + origin[1] if "Y" in words else start[1]
        z = words["Z"] + origin[2] if "Z" in words else start[2]
        fed = 0.0
        if "E" in words:
            fed = words["E"]
            if state.is_e_absolute:
                fed += base[3] - start[3]
        feed_rate = words.get("F", 0.0)
        if feed_rate <= 0:
            feed_rate = state.feed_rate  # the firmware ignores F0 and below too
        if self.excluding:
            self._detour = self._detour or _Detour(start[:3], self._retracted_mm)
        else:
            # The firmware makes the move without its E, and files count on that.
            is_cold = abs(fed) > 1e-9 and not self._heaters._can_extrude
            if is_cold and not self.is_from_file():
                raise CommandError("Extrude below minimum temp: heat the nozzle first")
            if not self._is_mode_told:
                self._tell_modes()
                self._firmware.send(f"G92 E{number(start[3] - base[3])}")
                self._is_mode_told = True
            if self._detour:
                self._catch_up(self._detour, words, fed, is_arc=code > 1)
            if len(line) > MAX_COMMAND_BYTES or (origin is base and any(base[:3])):
                self._firmware.send(self._rewritten(code, words, (x, y, z)))
            else:
                self._firmware.link.send(line)
            self.filament_fed_mm += 0.0 if is_cold else fed * state.extrude_factor
        if fed:
            self._retracted_mm = max(self._retracted_mm - fed, 0.0)
        state.position, state.feed_rate = (x, y, z, start[3] + fed), feed_rate
        length = math.hypot(x - start[0], y - start[1], z - start[2], fed)
        if self.excluding:
            return 0.0
        travelled = self._travelled_mm
        travelled[0] += abs(x - start[0])
        travelled[1] += abs(y - start[1])
        travelled[2] += abs(z - start[2])
        # An arc is taken to last as long as its whole circle.
        radius = math.hypot(words.get("I", 0.0), words.get("J", 0.0)) if code > 1 else 0.0
        self.on_move(z, length, max(length, math.tau * radius) * 60 / feed_rate)
        return length * 60 / feed_rate

    def _rewritten(self, code: int, words: dict[str, float], end: Point) -> str:
        values = dict(words)
        if self.state.absolute_coordinates:
            values |= {axis: at for axis, at in zip("XYZ", end, strict=True) if axis in words}
        parts = [f"G{code}", *(f"{letter}{number(value)}" for letter, value in values.items())]
        return line if len(line := " ".join(parts)) <= MAX_COMMAND_BYTES else "".join(parts)

    def _catch_up(self, detour: _Detour, words: dict[str, float], fed: float, is_arc: bool) -> None:
        """After skipped moves, bring the nozzle to where the next move needs it."""
        x, y, z = self.state.position[:3]
        real_x, real_y, real_z = detour.point
        named = ("X" in words) + ("Y" in words)
        # The nozzle may come down only where the file does, as a taller part may be elsewhere.
        may_stay = not is_arc and fed <= 0 and z >= real_z
        goes_there_itself = may_stay and named == 2 and self.state.absolute_coordinates
        stays = may_stay and named == 0 and "Z" not in words
        points = [(real_x, real_y, max(z, real_z))]
        if not (goes_there_itself or stays):
            points += [(x, y, max(z, real_z)), (x, y, z)]
        owed_mm = detour.retracted_mm - self._retracted_mm
        if owed_mm < -1e-6:
            self._feed(owed_mm)
        at = detour.point
        for point in points:
            self._travel(at, point, CATCH_UP_SPEED)
            at = point
        if owed_mm > 1e-6:
            self._feed(owed_mm)
        self.state_replaced()
        self._detour = _Detour(at, max(self._retracted_mm - fed, 0.0)) if stays else None

    def _feed(self, length: float) -> None:
        self._firmware.send("M83")
        self._firmware.send(f"G1 E{number(length)} F{number(RETRACT_SPEED * 60)}")
        self.filament_fed_mm += length * self.state.extrude_factor

    def _travel(self, start: Point, end: Point, speed: float) -> None:
        """Leaves the firmware's modes changed."""
        axes = [f"{n}{number(to)}" for n, at, to in zip("XYZ", start, end, strict=True) if at != to]
        if axes:
            self._firmware.send("G90")
            self._firmware.send(f"G1 {' '.join(axes)} F{number(speed * 60)}")
            self.on_move(end[2], length := math.dist(start, end), length / speed)

    async def move_to(self, point: Point, speed: float | None = None) -> None:
        state, detour = self.state, self._detour
        if point != state.position[:3]:
            self._travel(
                detour.point if detour else state.position[:3], point, speed or state.feed_rate / 60
            )
            state.position = (*point, state.position[3])
            if detour:
                detour.point = point
            self.state_replaced()
            await self._firmware.room()

    def state_replaced(self) -> None:
        state = self.state
        self._tell_modes()
        self._firmware.send(f"G92 E{number(state.gcode_position[3])}")
        self._firmware.send(f"G1 F{number(state.feed_rate)}")
        if self._factors_told != (state.speed_factor, state.extrude_factor):
            self._factors_told = (state.speed_factor, state.extrude_factor)
            self._firmware.send(f"M220 S{number(state.speed_factor * 100)}")
            self._firmware.send(f"M221 S{number(state.extrude_factor * 100)}")

    def _tell_modes(self) -> None:
        """Send the current modes.

        E's is always sent too, because firmwares differ on what G90 and G91 do to it.
        """
        state = self.state
        self._firmware.send("G90" if state.absolute_coordinates else "G91")
        self._firmware.send("M82" if state.is_e_absolute else "M83")

    def _forget_modes(self) -> None:
        """A print from the card has set modes that we did not see, so send ours again."""
        self._is_mode_told = False

    def locate(self, reported: Position, is_homed: bool = False) -> None:
        """Take a reported position, after the firmware has (or may have) moved by itself."""
        state, detour = self.state, self._detour
        known = detour.point if detour else state.position[:3]
        x, y, z = (
            ours if abs(ours - theirs) < REPORTED_WITHIN else theirs
            for ours, theirs in zip(known, reported, strict=False)
        )
        if detour:
            detour.point = (x, y, z)
        if is_homed or not detour:
            state.position = (x, y, z, state.position[3])

    def _set_mode(self, name: str, is_absolute: bool) -> None:
        """A file expects the firmware's meaning of these modes, but a macro expects Klipper's."""
        state = self.state
        setattr(state, name, is_absolute)
        follows_firmware = self._firmware.dialect.modes_include_e and self.is_files_own()
        state.e_outranks_g91 = follows_firmware and name == "absolute_extrude"
        if follows_firmware and name == "absolute_coordinates" and is_absolute:
            state.absolute_extrude = True
        self._tell_modes()

    @command("G90")
    def use_absolute(self) -> None:
        self._set_mode("absolute_coordinates", True)

    @command("G91")
    def use_relative(self) -> None:
        self._set_mode("absolute_coordinates", False)

    @command("M82")
    def extrude_absolute(self) -> None:
        self._set_mode("absolute_extrude", True)

    @command("M83")
    def extrude_relative(self) -> None:
        self._set_mode("absolute_extrude", False)

    @command("G92")
    def _g92(self, line: Command) -> None:
        self.set_position(*map(read(line).get, "XYZE"))

    def set_position(
        self,
        x: Offset | None = None,
        y: Offset | None = None,
        z: Offset | None = None,
        e: float | None = None,
    ) -> None:
        state, base = self.state, self.state.base_position
        position, words = list(state.position), []
        for index, value in enumerate((x, y, z)):
            if value is not None:
                position[index] = value + base[index]
                words.append(f"{'XYZ'[index]}{number(position[index])}")
        if e is not None:
            words.append(f"E{number(e)}")
            state.base_position = (*base[:3], position[3] - e)
        state.position = (position[0], position[1], position[2], position[3])
        if words:
            self._firmware.send(f"G92 {' '.join(words)}")

    @command("M220")
    def _m220(self, line: Command) -> None:
        words, factor = read(line), self.state.speed_factor
        if self._firmware.dialect.backs_up_speed:
            if "R" in words:
                self.state.speed_factor = self._speed_backup
            if "B" in words:
                self._speed_backup = factor
        percent = whole(words, "S")
        self.set_speed_factor(line, None if percent is None else max(percent, 1))

    def set_speed_factor(self, line: Command, s: Positive | None = None) -> None:
        self._firmware.send(sendable("M220", line.arguments))
        self.state.speed_factor = s / 100 if s else self.state.speed_factor
        self._factors_told = (self.state.speed_factor, self._factors_told[1])

    @command("M221")
    def _m221(self, line: Command) -> None:
        words = read(line)
        is_for_another = whole(words, "T") not in (None, self._heaters.tool)
        self.set_extrude_factor(line, None if is_for_another else whole(words, "S"))

    def set_extrude_factor(self, line: Command, s: Positive | None = None) -> None:
        self._firmware.send(sendable("M221", line.arguments))
        self.state.extrude_factor = self.state.extrude_factor if s is None else s / 100
        self._factors_told = (self._factors_told[0], self.state.extrude_factor)
