"""G-code offsets and saved states, whatever runs the moves."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, Protocol

from msgspec import Meta

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.settings import Point, Position
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Coord, Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status

AXES = "XYZE"
AXIS_MAP = {axis: index for index, axis in enumerate(AXES)}
MAX_SAVED_STATES = 1000
Offset = Annotated[float, Meta(ge=-10_000, le=10_000)]
_RESTORED = (
    "absolute_coordinates",
    "absolute_extrude",
    "homing_origin",
    "feed_rate",
    "speed_factor",
    "extrude_factor",
)


class GcodeState(Protocol):
    absolute_coordinates: bool
    absolute_extrude: bool
    homing_origin: Position
    base_position: Position
    feed_rate: float
    speed_factor: float
    extrude_factor: float

    @property
    def position(self) -> Position: ...

    @property
    def gcode_position(self) -> Position: ...


class Coordinates(Device, ABC):
    SECTION = "gcode_move"
    _ALSO_RESTORED: tuple[str, ...] = ()

    def __init__(self, section: Section, machine: Machine, state: GcodeState) -> None:
        super().__init__(section, machine)
        self._gcode = state
        self._modes = (*_RESTORED, *self._ALSO_RESTORED)
        self._saved: dict[str, dict[str, Any]] = {}

    @abstractmethod
    async def move_to(self, point: Point, speed: float | None = None) -> None: ...

    async def _move_all(self, position: Position, speed: float | None) -> None:
        """With the filament too, where the machine's own E has an offset."""
        await self.move_to(position[:3], speed)

    def state_replaced(self) -> None:
        """Modes or offsets were set from here, and not by a line of G-code."""

    @property
    def gcode_position(self) -> Position:
        return self._gcode.gcode_position

    @property
    def position(self) -> Position:
        return self._gcode.position

    def status(self) -> Status:
        state = self._gcode
        return {
            "speed_factor": state.speed_factor,
            "speed": state.feed_rate,
            "extrude_factor": state.extrude_factor,
            "absolute_coordinates": state.absolute_coordinates,
            "absolute_extrude": state.absolute_extrude,
            "homing_origin": Coord(state.homing_origin),
            "position": Coord(state.position),
            "gcode_position": Coord(state.gcode_position),
            "axis_map": AXIS_MAP,
        }

    @command("SET_GCODE_OFFSET", "Shift the origin of G-code positions")
    async def _set_offset_command(self, line: Command, move: bool = False) -> None:
        await self.set_offset(line, move, _speed_of(line, move))

    async def set_offset(
        self, line: Command, move: bool = False, move_speed: Positive | None = None
    ) -> None:
        state, shifts = self._gcode, []
        for axis, origin in zip(AXES, state.homing_origin, strict=True):
            offset = line.get(axis, Offset)
            shifts.append(
                line.get(f"{axis}_ADJUST", Offset) or 0.0 if offset is None else offset - origin
            )
        try:
            if move:
                await self._move_all(plus(state.position, shifts), move_speed)
        finally:  # as in Klipper, the offset holds even if the move is refused
            state.homing_origin = plus(state.homing_origin, shifts)
            state.base_position = plus(state.base_position, shifts)
            self.state_replaced()

    @command("SAVE_GCODE_STATE", "Remember the G-code position, modes and offsets")
    def save_state(self, name: str = "default") -> None:
        if name not in self._saved and len(self._saved) >= MAX_SAVED_STATES:
            raise CommandError(f"There are already {MAX_SAVED_STATES} saved G-code states")
        fields = (*self._modes, "position", "base_position")
        self._saved[name] = {field: getattr(self._gcode, field) for field in fields}

    def saved_position(self, name: str) -> Position:
        if name not in self._saved:
            raise CommandError(f'No G-code state was saved as "{name}"')
        position: Position = self._saved[name]["position"]
        return position

    @command("RESTORE_GCODE_STATE", "Go back to a saved G-code state")
    async def _restore_command(
        self, line: Command, name: str = "default", move: bool = False
    ) -> None:
        await self.restore_state(name, move, _speed_of(line, move))

    async def restore_state(
        self, name: str = "default", move: bool = False, move_speed: Positive | None = None
    ) -> None:
        position, saved = self.saved_position(name), self._saved[name]
        try:
            if move:
                speed = move_speed or saved["feed_rate"] / 60 * saved["speed_factor"]
                await self.move_to(position[:3], speed)
        finally:  # otherwise a macro's G91 would stay in force
            self._restore(saved)

    def _restore(self, saved: dict[str, Any]) -> None:
        position, state = saved["position"], self._gcode
        for field in self._modes:
            setattr(state, field, saved[field])
        # Filament that was fed meanwhile is not retracted, but the file must see its own E again.
        state.base_position = plus(
            saved["base_position"], [0, 0, 0, state.position[3] - position[3]]
        )
        self.state_replaced()

    @command("M114", always=True)
    def report_position(self) -> None:
        self.machine.gcode.respond_raw(labelled(self._gcode.gcode_position, 3))


def _speed_of(line: Command, move: bool) -> float | None:
    """Macros write MOVE=0 MOVE_SPEED=0, so the speed is read only for a move."""
    return line.get("MOVE_SPEED", Positive) if move else None


def plus(position: Position, shifts: list[float]) -> Position:
    x, y, z, e = (value + shift for value, shift in zip(position, shifts, strict=True))
    return x, y, z, e


def labelled(values: tuple[float, ...], digits: int = 6) -> str:
    return " ".join(f"{axis}:{value:.{digits}f}" for axis, value in zip(AXES, values, strict=False))
