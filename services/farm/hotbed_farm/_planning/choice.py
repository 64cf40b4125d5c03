"""Picks a printer's next plate from those that it could start now.

A printer that needs a person stands still from the end of a print until someone comes. So a shift
is for plates that end within it, and its last start is for the plate that best fills the night.

1. Only the highest priority counts, and a job that a person has put first goes first.
2. The rest form a line, by due date. A job without one counts as due a week after it was queued.
3. The plate that suits the hour best is taken, if those that it overtakes stay on time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hotbed_farm._planning.rota import DAY_S, Rota

WINDOW = 32  # a printer chooses among so many of its first jobs, and as many of its most urgent
PATIENCE_S = 7 * DAY_S  # no plate is overtaken by one that is due more than this after it
OVERRUN = 1.02  # a plate that is to end before people leave may take this much longer than planned
RESERVE = 1.25  # of the time that earlier plates need, for failures and changes of spool
STEPS = 10  # plates whose busy shares are within the same tenth are as good as each other


@dataclass(slots=True)
class Plate:
    """A waiting job, as one printer sees it."""

    job: str
    priority: int
    position: int
    added: float
    seconds: float | None
    due: float | None = None
    is_first: bool = False
    copies: int = 1
    printers: int = 1  # how many share the job's copies
    part: int | None = None  # plates of the same part of an order are alternatives


def choose(plates: Sequence[Plate], now: float, rota: Rota) -> Plate:
    """`rota` says when this printer's bed can be cleared. There must be a plate."""
    top = max(plate.priority for plate in plates)
    queue = sorted((each for each in plates if each.priority == top), key=lambda p: p.position)
    has_dates = any(plate.due is not None for plate in queue)
    if any(plate.is_first for plate in queue) or not (has_dates or rota.has_nights):
        return queue[0]
    line = _line(_without_surplus(queue))
    if line[0].seconds is None:
        return line[0]
    timed = [(plate, plate.seconds) for plate in line if plate.seconds is not None]
    dates = _Dates(timed, now, rota)
    suited = sorted(timed, key=lambda each: _waste(each[1], now, rota))
    return next(plate for plate, seconds in suited if dates.allow(plate, seconds))


def size_rank(parts: int, missing: int) -> tuple[bool, int]:
    """Of a part's plates, the smallest that ends it goes first. Failing that, the largest does."""
    return parts < missing, abs(parts - missing)


def idle_s(seconds: float, now: float, rota: Rota) -> float:
    """For how long a printer would stand still after a print that starts now."""
    return rota.cleared(now + seconds) - now - seconds


def _without_surplus(queue: list[Plate]) -> Iterator[Plate]:
    """An order has its best-sized plate first. Another that could finish the part is too large."""
    seen = set()
    for plate in queue:
        if plate.part is None or plate.part not in seen or plate.copies > 1:
            yield plate
        seen.add(plate.part)


def _line(queue: Iterator[Plate]) -> list[Plate]:
    turns, oldest = [], math.inf
    for plate in reversed(list(queue)):
        if plate.due is None:  # these keep the queue's order, even where a person has changed it
            oldest = min(oldest, plate.added)
        turns.append((oldest + PATIENCE_S if plate.due is None else plate.due, plate))
    turns.sort(key=lambda each: (each[0], each[1].position))
    last = turns[0][0] + PATIENCE_S
    return [plate for turn, plate in turns if turn <= last or plate.due is not None]


def _waste(seconds: float, now: float, rota: Rota) -> int:
    """Ranks a plate by the share of the time that its printer would stand still."""
    if _ends_in_shift(seconds, now, rota):
        return -1
    cycle_s = rota.cleared(now + seconds) - now
    return int(STEPS * (1 - seconds / cycle_s)) if cycle_s else 0


def _ends_in_shift(seconds: float, now: float, rota: Rota) -> bool:
    return rota.arrival(now) == now and now + OVERRUN * seconds + rota.clear_s < rota.leaving(now)


class _Dates:
    """Estimates whether the plates with a due date can wait for another.

    It counts in the time for which people are there. Short plates use that up. A long one needs a
    night instead, and each shift brings one night.
    """

    def __init__(self, line: list[tuple[Plate, float]], now: float, rota: Rota) -> None:
        self._now = now
        self._rota = rota
        # For each plate: how much of that time must pass before its last copy can start.
        self._needs: list[tuple[Plate, float, float, float]] = []
        parts, days_s, nights_s = set(), 0.0, 0.0
        for plate, seconds in line:
            if plate.due is None or (plate.part is not None and plate.part in parts):
                continue
            parts.add(plate.part)
            share, is_short = plate.copies / plate.printers, seconds + rota.clear_s < rota.shift_s
            cost_s = seconds + rota.clear_s if is_short else rota.shift_s * -(-seconds // DAY_S)
            days_s += share * cost_s * is_short
            nights_s += share * cost_s * (not is_short)
            need_s = max(RESERVE * max(days_s, nights_s) - cost_s, 0.0)
            self._needs.append((plate, seconds, plate.due, need_s))

    def allow(self, plate: Plate, seconds: float) -> bool:
        free = self._rota.cleared(self._now + seconds)
        for other, other_s, due, need_s in self._needs:
            if plate.due is not None and (other.due, other.position) >= (plate.due, plate.position):
                break
            if plate.due == due or self._has_time(free, due - other_s, need_s):
                continue
            if not self._costs_nothing(seconds, free, other_s, due):
                return False
        return True

    def _has_time(self, free: float, last_start: float, need_s: float) -> bool:
        return free <= last_start and self._rota.staffed(free, last_start) >= need_s

    def _costs_nothing(self, seconds: float, free: float, other_s: float, due: float) -> bool:
        """Whether a plate would use only time in which the urgent one leaves the printer idle."""
        now, rota = self._now, self._rota
        if now + other_s <= due < free + other_s:
            return False
        if _ends_in_shift(seconds, now, rota):
            return rota.cleared(free + other_s) <= rota.cleared(now + other_s)
        return not _ends_in_shift(other_s, now, rota) and free <= rota.cleared(now + other_s)
