"""The planner's queue and the heaters. All times are simulated seconds."""

import math
from collections import deque

ROOM = 25.0
AXES = "XYZE"


class Heater:
    def __init__(self, degrees_per_second: float) -> None:
        self.temperature, self.target = ROOM, 0.0
        self._rate = degrees_per_second

    def advance(self, seconds: float) -> None:
        goal = max(self.target, ROOM)
        if self.temperature < goal:
            self.temperature = min(self.temperature + self._rate * seconds, goal)
        else:
            self.temperature = max(self.temperature - self._rate * seconds / 4, goal)

    @property
    def power(self) -> int:
        if self.temperature == self.target:
            return 40
        return 127 if self.temperature < self.target else 0


class Planner:
    """Moves run at their feed rate, with no acceleration."""

    def __init__(self) -> None:
        self.position = dict(zip(AXES, (30.0, 30.0, 10.0, 0.0), strict=True))  # as last planned
        self.moves = 0
        self._ends: deque[float] = deque()
        self.busy_until = 0.0

    def queued(self, now: float) -> int:
        while self._ends and self._ends[0] <= now:
            self._ends.popleft()
        return len(self._ends)

    @property
    def next_end(self) -> float:
        return self._ends[0]

    def add(self, shifts: dict[str, float], speed: float, now: float) -> None:
        length = math.hypot(*(shifts.get(axis, 0) for axis in "XYZ")) or abs(shifts.get("E", 0))
        if length:
            self._ends.append((self._ends[-1] if self.queued(now) else now) + length / speed)
            self.moves, self.busy_until = self.moves + 1, self._ends[-1]
        for axis, shift in shifts.items():
            self.position[axis] += shift

    def stop(self) -> None:
        self._ends.clear()
        self.busy_until = 0.0
