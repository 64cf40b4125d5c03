"""Follows what the motors have done of a print, and records it. Each driver says how it knows.

The file is read well ahead of the motors. So the state is noted before each run of moves, and that
note becomes the checkpoint only once the motors have passed it.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

from msgspec.structs import replace

from hotbed_motion._checkpoint import Checkpoint, Checkpoints, Place, Remembering, Xy
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.printing.exclude_object import ExcludeObject
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard

log = logging.getLogger(__name__)
P = ParamSpec("P")
T = TypeVar("T", bound="Tracker")
MAX_COMMANDS = 200
MAX_RETRACTION_MM = 10.0  # more than this is a change of filament
AGREES_MM = 1.0  # between the journal's Z, and that of a board that has kept its power
DISAGREES = "the board and the journal disagree about it"
MOVED = "the printer has been homed or moved since"
_SMALL_PARTS = ("firmware_retraction",)


def contained(hook: Callable[Concatenate[T, P], None]) -> Callable[Concatenate[T, P], None]:
    """For a hook that runs in every print. A bug in it may cost the journal, but not the print."""

    def run(tracker: T, /, *args: P.args, **kwargs: P.kwargs) -> None:
        try:
            hook(tracker, *args, **kwargs)
        except Exception:
            log.exception("the print can no longer be followed")
            if tracker.is_following:
                tracker.machine.gcode.respond("After a fault, this print can't be resumed")
            tracker.is_following = False
            tracker.store.clear()

    return run


class Tracker(ABC):
    # The commands to repeat in a resumed print, each with the parameters that say what it sets.
    SETTERS: ClassVar[Mapping[str, tuple[str, ...]]]

    def __init__(self, machine: Machine, store: Checkpoints) -> None:
        self.machine = machine
        self.store = store
        self.is_following = False
        self.is_returning = False  # a resumed print is on its way back to the part
        self.commands: dict[tuple[str, ...], str] = {}
        self.nozzle_c = 0.0
        self._card = machine.part(VirtualSdcard)
        self._stats = machine.part(PrintStats)
        self._moves = machine.coordinates()
        self._objects = next(iter(machine.all(ExcludeObject)), None)
        devices = {n: d for n, d in machine.devices.items() if isinstance(d, Remembering)}
        self._small = {name: devices.pop(name) for name in _SMALL_PARTS if name in devices}
        self._large = devices
        self._listed: tuple[str, ...] | None = None
        self._memory: dict[str, Any] | None = None
        self._stats.started.listen(self._on_start)
        self._stats.ended.listen(self._on_end)
        machine.gcode.on_ran = self._on_command
        self._card.follower = self

    @abstractmethod
    def before_moves(self, position: int, /) -> None:
        """The file's plain moves from this byte on are about to be fed."""

    @abstractmethod
    def after_moves(self, position: int, /) -> None:
        """They have been fed, up to this byte."""

    @abstractmethod
    def restart(self, passed: Checkpoint | None) -> None:
        """Forget all notes. The motors stand still, at that checkpoint if there is one."""

    @abstractmethod
    def has_z_moved(self) -> bool:
        """Whether someone has moved Z, or is about to, since it was last looked at."""

    @abstractmethod
    def tool(self) -> tuple[str, float]:
        """The active tool, and its heater's target if it could extrude at that, or else 0."""

    def _on_start(self) -> None:
        if not self.is_returning:
            self.nozzle_c, self._memory, self.is_following = 0.0, None, True
            self.restart(None)

    def _on_end(self) -> None:
        """A print that was stopped from outside can be resumed, but not one that a line failed."""
        was_stopped = self.machine.gcode.refusal is not None
        if self._stats.state is not Print.ERROR or not (was_stopped or self.is_returning):
            self.is_following = False
            self.store.clear()

    @contained
    def _on_command(self, command: Command) -> None:
        self._memory = None
        if (named_by := self.SETTERS.get(command.name)) is None:
            return
        given = command.parameters
        if given.keys().isdisjoint(("SAVE", "REMOVE")):
            key = (command.name, *(given.get(name, "") for name in named_by), *sorted(given))
            self.commands.pop(key, None)
            self.commands[key], self._listed = self._line_of(command), None
            if len(self.commands) > MAX_COMMANDS:
                del self.commands[next(iter(self.commands))]

    def _line_of(self, command: Command) -> str:
        return f"{command.name} {command.arguments.strip()}"

    def note(self, position: int) -> Checkpoint:
        """The state now, with the file read up to that byte."""
        moves, stats, (tool, target) = self._moves, self._stats, self.tool()
        state = moves._gcode
        self.nozzle_c = target or self.nozzle_c
        if self._listed is None:
            self._listed = tuple(self.commands.values())
        if self._memory is None:
            self._memory = {name: device._remember() for name, device in self._large.items()}
        parts = {name: device._remember() for name, device in self._small.items()}
        if self._objects:
            parts["object"] = self._objects._current
        stats.count()
        place = Place(
            position,
            position,
            state.position[:3],
            state.base_position[:3],
            state.gcode_position[3],
            {name: getattr(state, name) for name in moves._modes},
            self.machine.head().homed_axes == "xyz",
            tool,
            {name: heater.target for name, heater in self.machine.heaters().by_name.items()},
            self.nozzle_c,
            self._listed,
            (stats._print_seconds, stats._total_seconds, stats._filament_mm),
            stats._layers,
            parts,
        )
        return Checkpoint(place, 0.0, position, None, memory=self._memory)

    def record(
        self,
        passed: Checkpoint,
        fed_mm: float,
        z_range: Xy | None,
        z_doubt: str = "",
        z_counter: Xy | None = None,
    ) -> None:
        source, memory = self._card.source, passed.memory
        if self._objects:  # an object that is excluded during a pause stays so
            memory = {**memory, self._objects.name: self._objects._remember()}
        read_until = source.position if source else passed.read_until
        self.store.write(
            Checkpoint(passed.place, fed_mm, read_until, z_range, z_doubt, z_counter, memory)
        )

    def amend(self, z_range: Xy | None, z_doubt: str = "", z_counter: Xy | None = None) -> None:
        """Change what the last checkpoint says of Z."""
        if latest := self.store.latest:
            self.store.write(replace(latest, z_range=z_range, z_doubt=z_doubt, z_counter=z_counter))

    def recall(self, checkpoint: Checkpoint) -> None:
        """Give the devices their state back."""
        remembered = {**checkpoint.memory, **checkpoint.place.parts}
        for name, device in (self._large | self._small).items():
            if name in remembered:
                device._recall(remembered[name])
        self._memory = None
