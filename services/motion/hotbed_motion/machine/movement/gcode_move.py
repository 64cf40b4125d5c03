"""G-code coordinates. The kernel runs plain moves; this has the rarer commands around them."""

from collections.abc import Awaitable, Callable
from contextlib import nullcontext
from decimal import Decimal

from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.interpreter import BUILT_INS
from hotbed_kernel.planning.settings import Point, Position
from hotbed_motion.core.coordinates import AXES, Coordinates, labelled, plus
from hotbed_motion.core.device import Coord
from hotbed_motion.core.gcode.commands import Command, Declaration, Handler, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import StateError, Status
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead

MOVES = ("G0", "G1", "G2", "G3")
_MODES = ("G90", "G91", "M82", "M83")  # the planner hears nothing of these
_LETTERS_READ = {
    **dict.fromkeys(("G0", "G1"), "XYZEF"),
    **dict.fromkeys(("G2", "G3"), "XYZEFIJKR"),
    "G92": "XYZE",
    "M204": "SPT",
    "M220": "S",
    "M221": "S",
}
_LARGEST = 999_999_999  # that the kernel reads
Watcher = Callable[[Position, Position], Awaitable[None]]


class GcodeMove(Coordinates):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._toolhead = machine.part(Toolhead)
        self._queue = self._toolhead.queue
        self._state = self._toolhead.planner.gcode
        super().__init__(section, machine, self._state)
        self._watcher: Watcher | None = None
        self._second_watcher: Watcher | None = None
        machine.part(Homing).homed.listen(self._drop_g92_offsets)
        for name in BUILT_INS:
            machine.gcode.add(Declaration(name), self._built_in(name))

    async def start(self) -> None:
        self._state.reads_as_klipper = self.machine.gcode.reads_as_klipper
        self.watch(None)

    def status(self) -> Status:
        fields = super().status()
        if axes := self._queue.planner._extra_axes:
            fields = dict(fields)
            for name in ("position", "gcode_position"):
                fields[name] = Coord((*fields[name], *(axis.asked for axis in axes.values())))
            fields["axis_map"] = {letter: n for n, letter in enumerate([*AXES, *axes])}
        return fields

    def watch(self, watcher: Watcher | None) -> None:
        """Call back after each move, with its start and end. Moves are slower meanwhile."""
        self._watcher = watcher
        is_watched = watcher or self._second_watcher
        self._state.override(self.machine.gcode.replaced.union(MOVES if is_watched else ()))

    def _watch_too(self, watcher: Watcher | None) -> None:
        """For a Z hop, which must not displace a tuning tower."""
        self._second_watcher = watcher
        self.watch(self._watcher)

    def _built_in(self, name: str) -> Handler:
        # A macro may call it under another name, such as G1.1.
        async def run(line: Command) -> None:
            before = self._state.position
            extra = "".join(self._queue.planner._extra_axes) if name in ("G0", "G1") else ""
            arguments = _plain_words(name, line, extra) if line.line else line.arguments
            with nullcontext() if name in _MODES else self._queue.planning():
                if not self._state.run(f"{name} {arguments}".encode(errors="replace")):
                    self.machine.gcode.respond(f"{name} was passed over: it needs S, or P and T")
            if name not in MOVES:  # it fills no queue, so it must not wait behind a print's moves
                return
            for watcher in (self._second_watcher, self._watcher):
                if watcher:
                    await watcher(before, self._state.position)
            await self._queue.room()

        return run

    async def move_to(self, point: Point, speed: float | None = None) -> None:
        """Through the mesh and the other transforms, and by default at the last feed rate."""
        await self._move_all((*point, self._state.position[3]), speed)

    async def _move_all(self, position: Position, speed: float | None) -> None:
        state = self._state
        if position != state.position:
            with self._queue.planning():
                state.move(position, speed or state.feed_rate / 60 * state.speed_factor)
            await self._queue.room()

    async def feed_unseen(self, length: float, speed: float) -> None:
        """Move the filament, as M220 and M221 scale it, and leave the file's own E as it is."""
        state = self._state
        shift = [0, 0, 0, length * state.extrude_factor]
        with self._queue.planning():
            state.move(plus(state.position, shift), speed * state.speed_factor)
        state.base_position = plus(state.base_position, shift)
        await self._queue.room()

    def z_offset_to_apply(self) -> float:
        if not self._state.homing_origin[2]:
            self.machine.gcode.respond("There is nothing to apply: the Z offset is 0")
        return self._state.homing_origin[2]

    def _set_z_offset(self, offset: float) -> None:
        """As SET_GCODE_OFFSET Z does, whatever a macro has made of that command."""
        state = self._state
        shift = [0, 0, offset - state.homing_origin[2], 0]
        state.homing_origin = plus(state.homing_origin, shift)
        state.base_position = plus(state.base_position, shift)

    def _drop_g92_offsets(self, axes: str) -> None:
        state = self._state
        pairs = zip("xyze", state.homing_origin, state.base_position, strict=True)
        x, y, z, e = (origin if axis in axes else base for axis, origin, base in pairs)
        state.base_position = (x, y, z, e)

    @command(
        "GET_POSITION", "Report the position at each stage, from the motors to G-code", always=True
    )
    def report_positions(self) -> None:
        planner, motors = self._toolhead.planner, self._toolhead.kinematics.motors
        if not all(hasattr(motor, "stepper") for motor in motors):
            raise StateError("The boards are not connected")
        if self.machine.shutdown_reason is None:
            self._queue.settle()
        duals = self._toolhead.kinematics._duals
        places = {m.name: m.stepper.position + (duals.offset_of(m) if duals else 0) for m in motors}
        lines = [
            "mcu: " + " ".join(f"{m.name}:{m.stepper.net_steps}" for m in motors),
            "stepper: " + " ".join(f"{name}:{mm:.6f}" for name, mm in places.items()),
            f"kinematic: {labelled(planner.locate({}))}",
            f"toolhead: {labelled(planner.position)}",
            f"gcode: {labelled(self._state.position)}",
            f"gcode base: {labelled(self._state.base_position)}",
            f"gcode homing: {labelled(self._state.homing_origin[:3])}",
        ]
        self.machine.gcode.respond("\n".join(lines))


def _plain_words(name: str, line: Command, extra_axes: str = "") -> str:
    """The words that the command reads, as the kernel takes them. Other words are not checked."""
    words = []
    letters = "S" if name == "M204" and "S" in line.parameters else _LETTERS_READ.get(name, "")
    for letter in letters + extra_axes:
        if (value := line.get(letter, float)) is not None:
            if letter == "F" or name == "M204":  # the printer's own limits are far lower
                value = min(value, _LARGEST)
            if abs(value) > _LARGEST:
                raise line.error(f"{letter} must be below 10^9")
            words.append(f"{letter}{Decimal(repr(value)):f}")
    return " ".join(words)
