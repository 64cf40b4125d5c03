"""What Marlin's motors have done, and the way back to a part.

The firmware says `ok` when it has planned a move, and never when it has made it. Its planner holds
a fixed number of moves, so a move is done once that many later ones have been accepted.
"""

import time
from collections import deque
from typing import NamedTuple

from hotbed_kernel.planning.settings import Point
from hotbed_motion._checkpoint import (
    Checkpoint,
    Checkpoints,
    Method,
    Outlook,
    Part,
    Place,
    Refusal,
    Way,
    Xy,
)
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers._returning import CLEARANCE_MM, Z_SPEED, Return
from hotbed_motion.drivers._tracking import (
    AGREES_MM,
    DISAGREES,
    MAX_RETRACTION_MM,
    MOVED,
    Tracker,
    contained,
)
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import Heaters, extruder_name
from hotbed_motion.drivers.marlin.job import Pauses
from hotbed_motion.drivers.marlin.moves import REPORTED_WITHIN, Moves
from hotbed_motion.drivers.marlin.text import number
from hotbed_motion.drivers.marlin.toolhead import MOVES_BY_ITSELF, Toolhead

WRITE_S = 0.8
LOOK_S = 0.2
BLOCK_MM = 0.1  # the firmware may merge a shorter move into the next
Z_TOLERANCE_MM = 0.04  # a full step of the usual lead screw
FORESIGHT_MM = 0.015  # a vase rises all the time, and need not be recorded at each move
HOMING_HOP_MM = 10.0
_BY_ITSELF = "the firmware was moving the nozzle by itself"
_SHIFTED = "the file has shifted X or Y with G92, which homing would undo"
_LEVELLING = "M420 S1"


class _Sent(NamedTuple):
    ticket: int
    z: float
    seconds: float
    fills_block: bool


class MarlinTracker(Tracker):
    SETTERS = {  # noqa: RUF012
        **dict.fromkeys(("M73", "M201", "M203", "M204", "M205", "M206", "M207", "M208"), ()),
        **dict.fromkeys(("M302", "M412", "M420", "M593", "SET_IDLE_TIMEOUT"), ()),
        **dict.fromkeys(("SET_PRESSURE_ADVANCE", "SET_VELOCITY_LIMIT"), ()),
        **dict.fromkeys(("M92", "M200", "M572", "M900"), ("T",)),
        **dict.fromkeys(("M106", "M107"), ("P",)),
    }

    def __init__(self, machine: Machine, store: Checkpoints) -> None:
        super().__init__(machine, store)
        self._firmware = machine.part(Firmware)
        self._path = machine.part(Moves)
        self._sent: deque[_Sent] = deque()  # moves that may not be done
        self._notes: deque[tuple[int, Checkpoint]] = deque()  # each after that many moves
        self._newest: Checkpoint | None = None
        self._passed: Checkpoint | None = None
        self._done_moves = self._accepted = self._blind_until = 0
        self._z = self._accepted_at = self._written_at = 0.0
        self._is_blind = self._is_shifted = False
        self._idle = (0.0, "")
        self._path.on_move = self._on_move
        machine.became_ready.listen(self._on_ready)
        machine.shutting_down.listen(self._on_shutdown)
        machine.gcode.on_running = self._on_running

    def tool(self) -> tuple[str, float]:
        heaters = self.machine.part(Heaters)
        if "extruder" not in heaters.by_name:
            return "", 0.0
        hotend = heaters.hotend()
        target = hotend.target if hotend.target >= hotend.min_extrude_temp else 0.0
        return extruder_name(heaters.tool), target

    def _on_ready(self) -> None:
        """A board that has kept its power has finished its moves, and knows where Z is."""
        z, latest = self._path.position[2], self.store.latest
        if latest and latest.z_range and latest.z_counter:
            low, high = latest.z_range
            if self._firmware.has_restarted or z <= 0:
                self.amend(latest.z_range, latest.z_doubt)
            elif low - AGREES_MM <= z <= high + AGREES_MM:
                self.amend((z, z))
            else:
                self.amend(None, DISAGREES)
        self.restart(None)
        self.machine.every(LOOK_S, self._look)

    def restart(self, passed: Checkpoint | None) -> None:
        self._sent.clear()
        self._notes.clear()
        self._passed, self._z = passed, self._path.position[2]
        self._done_moves = self._blind_until = self._accepted = 0
        self._is_blind = False
        self._idle = self._z, self.machine.head().homed_axes

    def _on_running(self, command: Command) -> None:
        if MOVES_BY_ITSELF.fullmatch(command.name):
            self._is_blind = True

    def _on_command(self, command: Command) -> None:
        if command.name in ("G29", "G80"):
            command = Command(*_LEVELLING.split())
        elif command.name == "G92":
            self._is_shifted |= not command.parameters.keys().isdisjoint("XY")
        elif command.name == "G28" and not command.parameters.keys() & set("XYZ"):
            self._is_shifted = False
        super()._on_command(command)

    def _on_move(self, z: float, length: float, seconds: float) -> None:
        if self.is_following:
            self._sent.append(_Sent(self._firmware.link.issued, z, seconds, length >= BLOCK_MM))

    @contained
    def before_moves(self, position: int, /) -> None:
        self._newest = None
        if self._is_blind:  # the firmware has ended its own moves, and has said where it is
            self._is_blind, self._blind_until = False, self._firmware.link.issued
            self._pass(len(self._sent))
            self._z = self._path.position[2]
        if self.is_following and not (self._path.excluding or self._path._detour):
            self._newest = note = self.note(position)
            retracted = self._path._retracted_mm
            note.place.retracted_mm = retracted if retracted <= MAX_RETRACTION_MM else 0.0
            note.place.obstacle = _SHIFTED if self._is_shifted else ""
            self._notes.append((self._done_moves + len(self._sent), note))

    @contained
    def after_moves(self, position: int, /) -> None:
        if self._newest and position == self._newest.place.start and self._passed:
            self._notes.pop()

    def _pass(self, moves: int) -> None:
        for _ in range(moves):
            self._z = self._sent.popleft().z
        self._done_moves += moves
        while self._notes and self._notes[0][0] <= self._done_moves:
            self._passed = self._notes.popleft()[1]

    def _count_done(self) -> int:
        link, now = self._firmware.link, time.monotonic()
        accepted = [move for move in self._sent if move.ticket <= link.done]
        if self._done_moves + len(accepted) != self._accepted:
            self._accepted, self._accepted_at = self._done_moves + len(accepted), now
        if link.is_held:
            return 0
        # With time to spare for acceleration, a planner that gets no more moves has run empty.
        slowness = 2 / min(self._path.state.speed_factor, 1.0)
        ends_at = self._accepted_at + sum(move.seconds * slowness + 0.1 for move in accepted)
        if self._firmware.heard_at > ends_at:
            return len(accepted)
        held = self._firmware.planner_moves
        while accepted and held:
            held -= accepted.pop().fills_block
        return len(accepted)

    def _look(self, is_last: bool = False) -> None:
        if not self.is_following:
            return self._watch_idle_z()
        self._pass(self._count_done())
        if self._passed is None:
            return None
        pauses, latest, now = self.machine.part(Pauses), self.store.latest, time.monotonic()
        is_parked = pauses._is_held or pauses.is_waiting_for_user or self._firmware.link.is_held
        if self._is_blind or is_parked or self._firmware.link.done < self._blind_until:
            return self.record(self._passed, 0.0, None, _BY_ITSELF)
        heights = [self._z, *(move.z for move in self._sent)]
        low, high = min(heights), max(heights)
        known = latest.z_range if latest else None
        if is_last or now - self._written_at >= WRITE_S - LOOK_S / 2 or not known:
            self._written_at = now
        elif known[0] <= low and high <= known[1] + FORESIGHT_MM:
            return None
        return self.record(self._passed, 0.0, (low, high), "", (0.0, 1.0))

    @contained
    def _on_shutdown(self, _reason: str) -> None:
        if self.is_following:
            self._look(is_last=True)
        self.is_following = False

    def has_z_moved(self) -> bool:
        z, homed = self._idle
        is_homed_since = "z" in self.machine.head().homed_axes and "z" not in homed
        return is_homed_since or z != self._path.position[2]

    def _watch_idle_z(self) -> None:
        latest, has_moved = self.store.latest, self.has_z_moved()
        self._idle = self._path.position[2], self.machine.head().homed_axes
        if latest and latest.z_range and has_moved and not self.is_returning:
            self.amend(None, MOVED)


class MarlinReturn(Return):
    def __init__(self, tracker: MarlinTracker) -> None:
        super().__init__(tracker)
        self._firmware = self.machine.part(Firmware)
        self._toolhead = self.machine.part(Toolhead)
        self._path = self.machine.part(Moves)
        self._clear_z = 0.0

    @property
    def z_tolerance(self) -> float:
        return Z_TOLERANCE_MM

    @property
    def z_most(self) -> float:
        return self._toolhead._bed.high[2] - HOMING_HOP_MM

    @property
    def _is_delta(self) -> bool:
        return self._toolhead._options.kinematics == "delta"

    def _obstacles(self, cut: Checkpoint, part: Part, spot: Xy | None) -> Outlook:
        refusals: dict[Method, Refusal] = {
            "probe": Refusal("Marlin probes only after it has homed Z, which could hit the part")
        }
        warnings = []
        if self._is_delta:
            refusals["holds"] = Refusal("a delta can't home X and Y without Z")
        else:
            refusals["home"] = Refusal("Marlin may home Z towards the bed, and into the part")
        if _LEVELLING in cut.place.commands:
            warnings.append("Marlin loses a mesh in a reset, unless M500 has saved it.")
            why = "the print used bed levelling, whose mesh the firmware may have lost"
            refusals.setdefault("holds", Refusal(why, can_be_forced=True))
            refusals.setdefault("home", Refusal(why, can_be_forced=True))
        return Outlook(refusals, None, warnings)

    async def _find_position(self, cut: Checkpoint, way: Way) -> None:
        if way.method == "home":
            await self._expect_z(None, _BY_ITSELF)
            await self._home("")
            self._clear_z = min(self._top(cut, way.part) + CLEARANCE_MM, self._path.position[2])
            return await self._move_z(self._clear_z, Z_SPEED * 8)
        lift = self._lift_mm(cut, way.part)
        assert cut.z_range and lift is not None
        low, high = cut.z_range
        z = (low + high) / 2 if high - low <= Z_TOLERANCE_MM else low
        await self._declare_z(z)
        await self._move_z(z + lift, Z_SPEED)
        self._heed_cancel()
        await self._expect_z((z + lift, z + lift + HOMING_HOP_MM), "", (0.0, 1.0))
        await self._home("X Y R0")
        self._toolhead._motors.homed({"z"})
        self._clear_z = self._path.position[2]
        await self._expect_z((self._clear_z, self._clear_z), "", (0.0, 1.0))
        if self._clear_z < z + lift - 1:
            raise CommandError("the firmware changed Z while it homed X and Y")
        return None

    async def _home(self, arguments: str) -> None:
        await self._toolhead._pass_on(Command("G28", arguments))

    async def _declare_z(self, z: float) -> None:
        """G92.9 sets the firmware's own Z. Where it is unknown, G92 sets an offset instead."""
        x, y, _, e = self._path.position
        self._firmware._offer(f"G92.9 Z{number(z)}")
        self._firmware.send(f"G92 Z{number(z)}")
        self._path.state.position = (x, y, z, e)
        await self._require_z(z)

    async def _move_z(self, z: float, speed: float) -> None:
        x, y, now, _ = self._path.position
        await self._expect_z((min(now, z), max(now, z)), "", (0.0, 1.0))
        await self._path.move_to((x, y, z), speed)
        await self._require_z(z)
        await self._expect_z((z, z), "", (0.0, 1.0))

    async def _is_at(self, z: float) -> bool:
        await self._toolhead.wait_for_moves()
        await self._toolhead.locate()
        return abs(self._path.position[2] - z) <= 2 * REPORTED_WITHIN

    async def _require_z(self, z: float) -> None:
        if not await self._is_at(z):
            raise CommandError(
                f"the firmware has Z at {self._path.position[2]:.2f}, and not at {z:.2f}:"
                " it may refuse to move before it has homed"
            )

    async def _above_part(self, place: Place) -> None:
        """Levelling and home offsets have changed what the firmware calls this height."""
        if not self._is_delta:
            await self._declare_z(self._clear_z)

    async def _descend(self, point: Point) -> None:
        await self._expect_z((point[2], self._path.position[2]), "", (0.0, 1.0))
        await super()._descend(point)
        if not await self._is_at(point[2]):
            # After a reset, the firmware takes the height at which it woke for the lowest.
            self._firmware.send("M211 S0")
            self.machine.gcode.respond("The firmware's software endstops are off until M211 S1")
            await super()._descend(point)
            await self._require_z(point[2])

    async def _take_tool(self, tool: str) -> None:
        if tool != self._tracker.tool()[0]:
            await self._toolhead._pass_on(Command(f"T{tool.removeprefix('extruder') or 0}", ""))

    async def _feed(self, length: float, speed: float) -> None:
        self._firmware.send("M83")
        self._firmware.send(f"G1 E{number(length)} F{number(speed * 60)}")
        self._path.state_replaced()
        await self._firmware.room()

    def _set_e(self, e: float) -> None:
        state = self._path.state
        state.base_position = (*state.base_position[:3], state.position[3] - e)
        self._path._is_mode_told = True
