"""G-code coordinates. The kernel runs plain moves; this has the rarer commands around them."""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any

from msgspec import Meta

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.interpreter import BUILT_INS
from hotbed_kernel.planning.settings import Point, Position
from hotbed_kernel.values import Positive
from hotbed_motion.device import Coord, Device
from hotbed_motion.devices.printer import Toolhead
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.gcode.commands import Command, Declaration, Handler, command
from hotbed_motion.machine import Machine
from hotbed_motion.parts.homing import Homing

AXES = "XYZE"
AXIS_MAP = {axis: index for index, axis in enumerate(AXES)}
MOVES = ("G0", "G1", "G2", "G3")
MAX_SAVED_STATES = 1000
Watcher = Callable[[Position, Position], Awaitable[None]]
Offset = Annotated[float, Meta(ge=-10_000, le=10_000)]
_RESTORED = (
    "absolute_coordinates",
    "absolute_extrude",
    "homing_origin",
    "feed_rate",
    "speed_factor",
    "extrude_factor",
)


class GcodeMove(Device):
    SECTION = "gcode_move"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._toolhead = machine.part(Toolhead)
        self._queue = self._toolhead.queue
        self._state = self._toolhead.planner.gcode
        self._watcher: Watcher | None = None
        self._saved: dict[str, dict[str, Any]] = {}
        machine.part(Homing).homed.listen(self._drop_g92_offsets)
        for name in BUILT_INS:
            machine.gcode.add(Declaration(name), self._built_in(name))

    async def start(self) -> None:
        self.watch(None)

    def watch(self, watcher: Watcher | None) -> None:
        """Call back after each move, with its start and end. Moves are slower meanwhile."""
        self._watcher = watcher
        self._state.override(self.machine.gcode.replaced.union(MOVES if watcher else ()))

    @property
    def gcode_position(self) -> Position:
        return self._state.gcode_position

    @property
    def position(self) -> Position:
        return self._state.position

    def status(self) -> Status:
        state = self._state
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

    def _built_in(self, name: str) -> Handler:
        # A macro may call it under another name, such as G1.1.
        async def run(line: Command) -> None:
            before = self._state.position
            with self._queue.planning():
                if not self._state.run(f"{name} {line.arguments}".encode(errors="replace")):
                    self.machine.gcode.respond(f"{name} was passed over: it needs S, or P and T")
            if self._watcher and name in MOVES:
                await self._watcher(before, self._state.position)
            await self._queue.room()

        return run

    async def move_to(self, point: Point, speed: float | None = None) -> None:
        """Through the mesh and the other transforms, and by default at the last feed rate."""
        state = self._state
        if point != state.position[:3]:
            with self._queue.planning():
                default = state.feed_rate / 60 * state.speed_factor
                state.move((*point, state.position[3]), speed or default)
            await self._queue.room()

    async def feed_unseen(self, length: float, speed: float) -> None:
        """Move the filament, and leave the file's own E as it is."""
        state, shift = self._state, [0, 0, 0, length]
        with self._queue.planning():
            state.move(_plus(state.position, shift), speed)
        state.base_position = _plus(state.base_position, shift)
        await self._queue.room()

    def z_offset_to_apply(self) -> float:
        if not self._state.homing_origin[2]:
            raise CommandError("There is nothing to apply: the Z offset is 0")
        return self._state.homing_origin[2]

    def _drop_g92_offsets(self, axes: str) -> None:
        state = self._state
        pairs = zip("xyze", state.homing_origin, state.base_position, strict=True)
        x, y, z, e = (origin if axis in axes else base for axis, origin, base in pairs)
        state.base_position = (x, y, z, e)

    @command("SET_GCODE_OFFSET", "Shift the origin of G-code positions")
    async def set_offset(
        self, line: Command, move: bool = False, move_speed: Positive | None = None
    ) -> None:
        state, shifts = self._state, []
        for axis, origin in zip(AXES, state.homing_origin, strict=True):
            offset = line.get(axis, Offset)
            shifts.append(
                line.get(f"{axis}_ADJUST", Offset) or 0.0 if offset is None else offset - origin
            )
        if move:
            await self.move_to(_plus(state.position, shifts)[:3], move_speed)
        state.homing_origin = _plus(state.homing_origin, shifts)
        state.base_position = _plus(state.base_position, shifts)

    @command("SAVE_GCODE_STATE", "Remember the G-code position, modes and offsets")
    def save_state(self, name: str = "default") -> None:
        if name not in self._saved and len(self._saved) >= MAX_SAVED_STATES:
            raise CommandError(f"There are already {MAX_SAVED_STATES} saved G-code states")
        fields = (*_RESTORED, "position", "base_position")
        self._saved[name] = {field: getattr(self._state, field) for field in fields}

    def saved_position(self, name: str) -> Position:
        if name not in self._saved:
            raise CommandError(f'No G-code state was saved as "{name}"')
        position: Position = self._saved[name]["position"]
        return position

    @command("RESTORE_GCODE_STATE", "Go back to a saved G-code state")
    async def restore_state(
        self, name: str = "default", move: bool = False, move_speed: Positive | None = None
    ) -> None:
        position, state = self.saved_position(name), self._state
        saved = self._saved[name]
        if move:
            await self.move_to(
                position[:3], move_speed or saved["feed_rate"] / 60 * saved["speed_factor"]
            )
        for field in _RESTORED:
            setattr(state, field, saved[field])
        # Filament that was fed meanwhile stays fed, but the file must see its own E again.
        state.base_position = _plus(
            saved["base_position"], [0, 0, 0, state.position[3] - position[3]]
        )

    @command("M114", always=True)
    def report_position(self) -> None:
        self.machine.gcode.respond_raw(_labelled(self._state.gcode_position, 3))

    @command("GET_POSITION", "Report the position at each stage, from the motors to G-code")
    def report_positions(self) -> None:
        planner, motors = self._toolhead.planner, self._toolhead.kinematics.motors
        self._queue.settle()
        lines = [
            "mcu: " + " ".join(f"{m.name}:{m.stepper.net_steps}" for m in motors),
            "stepper: " + " ".join(f"{m.name}:{m.stepper.position:.6f}" for m in motors),
            f"kinematic: {_labelled(planner.locate({}))}",
            f"toolhead: {_labelled(planner.position)}",
            f"gcode: {_labelled(self._state.position)}",
            f"gcode base: {_labelled(self._state.base_position)}",
            f"gcode homing: {_labelled(self._state.homing_origin[:3])}",
        ]
        self.machine.gcode.respond("\n".join(lines))


def _plus(position: Position, shifts: list[float]) -> Position:
    x, y, z, e = (value + shift for value, shift in zip(position, shifts, strict=True))
    return x, y, z, e


def _labelled(values: tuple[float, ...], digits: int = 6) -> str:
    return " ".join(f"{axis}:{value:.{digits}f}" for axis, value in zip(AXES, values, strict=False))
