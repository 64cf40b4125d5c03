"""Several carriages on one axis: which of them follow the toolhead, and how."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, NamedTuple

from hotbed_kernel.planning import _steering
from hotbed_kernel.planning.settings import Linear, Position
from hotbed_kernel.values import Positive
from hotbed_motion.core.coordinates import MAX_SAVED_STATES
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine.kinematics._pairs import Link, Pair, free_range
from hotbed_motion.machine.kinematics.base import HomingPlan
from hotbed_motion.machine.kinematics.linear import _Carriage
from hotbed_motion.machine.motors.motor import Motor
from hotbed_motion.machine.motors.queue import StepQueue

Mode = Literal["INACTIVE", "PRIMARY", "COPY", "MIRROR"]
Modes = Mapping[_Carriage, Mode]
Places = Mapping[_Carriage, float]
SCALES: dict[Mode, float] = {"INACTIVE": 0, "PRIMARY": 1, "COPY": 1, "MIRROR": -1}


class State(NamedTuple):
    modes: Modes
    places: Places
    toolhead: Position


class DualCarriages:
    """The toolhead's position on an axis is that of its PRIMARY carriage, while it has one."""

    _queue: StepQueue  # set by `start`

    def __init__(self, pairs: list[Pair], machine: Machine) -> None:
        """At the start, the first carriage of each axis is its PRIMARY."""
        self.pairs = pairs
        self._carriages = [p.first for p in pairs] + [p.second for p in pairs if p.second]
        self._leaders = {pair.first.axis: pair.first for pair in reversed(pairs)}
        self._modes: Modes = {
            each: "PRIMARY" if each in self._leaders.values() else "INACTIVE"
            for each in self._carriages
        }
        self._links = {each: Link(SCALES[mode], 0.0) for each, mode in self._modes.items()}
        self._placed: set[_Carriage] = set()  # those that have followed a homed axis
        self._weights: dict[Motor, Linear] = {}  # as they are with all of its carriages following
        self._saved: dict[str, State] = {}
        machine.add_object("dual_carriage", self.status)
        machine.gcode.add_all(self, "")

    def start(self, queue: StepQueue) -> None:
        self._queue = queue
        for carriage in self._carriages:
            for motor in carriage.rail.motors:
                assert isinstance(motor.drive, Linear)
                self._weights[motor] = motor.drive
                _steering.keep_shaper(queue.planner, motor.stepper, carriage.axis)
        self._link({})
        self._limit()

    def status(self) -> Status:
        modes = {each.rail.section.name: self._modes[each] for each in self._carriages}
        numbered = enumerate(modes.values() if len(modes) == 2 else ())
        return {"carriages": modes, **{f"carriage_{n}": mode for n, mode in numbered}}

    def recall(self, status: Status) -> bool:
        """For a rehearsal. Returns False if the status has modes whose offsets it does not tell."""
        modes = status.get("carriages", {})
        for carriage in self._carriages:
            if modes.get(carriage.rail.section.name) == "PRIMARY":
                self._select(carriage)
        return bool(modes == self.status()["carriages"])

    def homing_order(self, axis: int) -> list[_Carriage]:
        return [c for pair in self.pairs if pair.first.axis == axis for c in pair.homing_order]

    @contextmanager
    def homing(self, plan: HomingPlan) -> Iterator[None]:
        """Only this plan's carriage moves, and over all of its range, since no place is known."""
        carriage = next((each for each in self._carriages if each.rail in plan.rails), None)
        if carriage is None:
            yield
            return
        self._select(carriage)
        self._open_range(carriage)
        try:
            yield
        finally:
            self._limit()
        if carriage is self.homing_order(carriage.axis)[-1]:
            self._select(self._leaders[carriage.axis])

    def reweigh(self, motor: Motor, weights: Linear) -> Linear:
        """Takes note of a motor's new weights. Returns its drive in the present modes."""
        if motor not in self._weights:
            return weights
        self._weights[motor] = weights
        return self._drive_of(motor)

    def offset_of(self, motor: Motor) -> float:
        """What the planner, which needs no offsets, leaves out of a motor's position."""
        return sum(self._weights[motor][c.axis] * self._links[c].offset for c in self._of(motor))

    @command("SET_DUAL_CARRIAGE", "Choose how a carriage follows the toolhead")
    def set_mode(self, line: Command, carriage: str, mode: Mode = "PRIMARY") -> None:
        chosen = self._named(carriage, line)
        if mode == "PRIMARY":
            return self._select(chosen)
        axis = "xyz"[chosen.axis]
        others = {self._modes[each] for each in self._on(chosen.axis) if each is not chosen}
        if mode == "INACTIVE":
            if others <= {"INACTIVE"}:
                raise line.error(f"no other carriage would follow {axis.upper()}")
        elif "PRIMARY" not in others:
            raise line.error(f"{mode} needs another carriage as PRIMARY")
        elif axis not in self._queue.planner.homed_axes:
            raise line.error(f"{mode} needs {axis.upper()} to be homed")
        return self._arrange({chosen: mode})

    @command("SAVE_DUAL_CARRIAGE_STATE", "Remember the carriages' modes and positions")
    def save(self, name: str = "default") -> None:
        if name not in self._saved and len(self._saved) >= MAX_SAVED_STATES:
            raise CommandError(f"There are already {MAX_SAVED_STATES} saved states of carriages")
        self._saved[name] = self._state()

    @command("RESTORE_DUAL_CARRIAGE_STATE", "Go back to saved modes and positions of the carriages")
    async def restore(
        self, name: str = "default", move: bool = True, move_speed: Positive | None = None
    ) -> None:
        if name not in self._saved:
            raise CommandError(f'No state of the carriages was saved as "{name}"')
        saved, before = self._saved[name], self._state()
        if move:
            for pair in self.pairs:
                if objection := pair.objection(before.places, saved.places):
                    raise CommandError(f'Can\'t move to the state "{name}": {objection}')
            slowest = min(each.rail.options.homing_speed for each in self._carriages)
            try:
                self._glide(saved.places, move_speed or slowest)
            except CommandError:
                self._arrange(before.modes, before.toolhead)
                raise
        self._arrange(saved.modes, saved.toolhead)
        await self._queue.room()

    def _named(self, name: str, line: Command) -> _Carriage:
        known = {each.name: each for each in self._carriages}
        if len(known) == 2:
            known = {"0": self._carriages[0], "1": self._carriages[1]} | known
        if name not in known:
            raise line.error(f"CARRIAGE must be one of: {', '.join(known)}")
        return known[name]

    def _on(self, axis: int) -> list[_Carriage]:
        return [each for each in self._carriages if each.axis == axis]

    def _of(self, motor: Motor) -> list[_Carriage]:
        return [each for each in self._carriages if motor in each.rail.motors]

    def _state(self) -> State:
        at = self._queue.planner.position
        places = {each: link.place(at[each.axis]) for each, link in self._links.items()}
        return State(self._modes, places, at)

    def _select(self, carriage: _Carriage) -> None:
        parked: Modes = dict.fromkeys(self._on(carriage.axis), "INACTIVE")
        self._arrange({**parked, carriage: "PRIMARY"})

    def _arrange(self, modes: Modes, origin: Position | None = None) -> None:
        """Nothing moves. `origin` is the toolhead's new position on axes that have no PRIMARY."""
        planner, (old_modes, places, toolhead) = self._queue.planner, self._state()
        at = list(toolhead)
        for axis in self._leaders if origin else ():
            at[axis] = (origin or toolhead)[axis]
        promoted = [
            c for c in modes if modes[c] == "PRIMARY" and (origin or old_modes[c] != modes[c])
        ]
        for carriage in promoted:
            at[carriage.axis] = places[carriage]
        homed = (c for c in self._carriages if "xyz"[c.axis] in planner.homed_axes)
        self._placed.update(each for each in homed if self._links[each].scale)
        self._modes = {**old_modes, **modes}
        self._link(
            {c: Link(SCALES[modes[c]], places[c] - SCALES[modes[c]] * at[c.axis]) for c in modes}
        )
        if promoted or origin:
            with self._queue.planning():
                planner.set_position((at[0], at[1], at[2], at[3]))
        self._limit()

    def _glide(self, goals: Places, speed: float) -> None:
        """All in one move. On each axis the carriage with the longest way leads."""
        _, places, toolhead = self._state()
        target, links = list(toolhead), {}
        ways = {each: goals[each] - places[each] for each in self._carriages}
        leaders = [max(self._on(axis), key=lambda c: abs(ways[c])) for axis in self._leaders]
        for leader in leaders:
            self._select(leader)
        for leader in leaders:
            self._open_range(leader)
            target[leader.axis] = goals[leader]
            for each in self._on(leader.axis) if ways[leader] else ():
                scale = ways[each] / ways[leader]
                links[each] = Link(scale, places[each] - scale * places[leader])
        self._link(links)
        with self._queue.planning():
            self._queue.planner.move((target[0], target[1], target[2], target[3]), speed)

    def _link(self, links: Mapping[_Carriage, Link]) -> None:
        self._links |= links
        for motor in self._weights:
            motor.drive = self._drive_of(motor)
        drives = {motor.stepper: self._drive_of(motor) for motor in self._weights}
        with self._queue.planning():
            _steering.steer(self._queue.planner, drives)

    def _drive_of(self, motor: Motor) -> Linear:
        weights = list(self._weights[motor])
        for carriage in self._of(motor):
            weights[carriage.axis] *= self._links[carriage].scale
        return Linear(*weights)

    def _open_range(self, carriage: _Carriage) -> None:
        span = carriage.span.position_min, carriage.span.position_max
        _steering.set_range(self._queue.planner, carriage.axis, *span)

    def _limit(self) -> None:
        known = {c: link for c, link in self._links.items() if link.scale or c in self._placed}
        for axis in self._leaders:
            pairs = (pair for pair in self.pairs if pair.first.axis == axis)
            span = free_range(limit for pair in pairs for limit in pair.limits(known))
            _steering.set_range(self._queue.planner, axis, *span)
