"""Plays the queue forward, as the scheduler would run it if nothing failed.

People are taken to clear each bed as soon as they can, and to put a new spool on a printer whose
own is too short for all of its jobs.
"""

import heapq
import math
from bisect import insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from hotbed_farm._planning.budget import admitted
from hotbed_farm._planning.choice import WINDOW, Plate, choose, idle_s, size_rank
from hotbed_farm._planning.rota import ALWAYS, Rota
from hotbed_proto._shifts import Activity, Circuit

WORTH_A_SPOOL_S = 2 * 3600.0  # nobody is asked to change a spool to gain less than this


class Timing(NamedTuple):
    seconds: float
    heat_up_s: float


@dataclass(eq=False)
class Work:
    plate: Plate
    able: Sequence[str]  # jobs that fit the same printers should share this list
    timing: Callable[[str], Timing]  # by printer
    mm: float = 0.0
    force: bool = False  # it starts even on a spool that is too short
    not_before: float = 0.0
    parts: int = 1
    wished: int = 0  # how many printers have been told to load a spool for it


@dataclass(eq=False)
class Station:
    name: str
    free_at: float  # the end of its print, or now
    is_dirty: bool  # a person must clear its bed then
    ejects: bool = False
    left_mm: float = math.inf  # at that time
    full_mm: float = math.inf
    hot_at: float = 0.0  # the end of its heat-up
    ready_at: float = 0.0  # when it can next start a print
    attended_at: float | None = None  # its last start while someone was there
    needs_spool_at: float | None = None  # it gets a new one before its next print


class Booking(NamedTuple):
    job: str
    printer: str
    start: float
    finish: float
    clear_at: float | None  # when a person can clear the bed for it, if one must
    load_at: float | None  # and when one can load its spool


class Wish(NamedTuple):
    """A fuller spool, loaded then, would keep a printer busy. The projection does not assume it."""

    job: str
    printer: str
    at: float


@dataclass(eq=False)
class _Lane:
    """The jobs of the same printers whose time has come, in the two orders that a printer reads."""

    queued: list[Work] = field(default_factory=list)
    dated: list[Work] = field(default_factory=list)


class Projection:
    def __init__(
        self,
        work: Sequence[Work],
        missing: dict[int, int],
        stations: Sequence[Station],
        circuits: Iterable[Circuit],
        people: Rota,
    ) -> None:
        """`missing` has the parts that each order's part still needs. The inputs are changed."""
        self.bookings: list[Booking] = []
        self.wishes: list[Wish] = []
        self.stations = {station.name: station for station in stations}
        self.idle: set[str] = set()  # the printers that have run out of jobs
        self._people = people
        self._missing = missing
        self._circuits = {name: circuit for circuit in circuits for name in circuit.printers}
        self._lines: dict[int, list[str]] = {}
        self._lanes: dict[int, _Lane] = {}
        self._lanes_of: dict[str, list[_Lane]] = {name: [] for name in self.stations}
        self._siblings: dict[int, list[Work]] = {}
        self._coming = sorted(work, key=lambda each: -each.not_before)
        self._places = {station.name: place for place, station in enumerate(stations)}
        self._turns: list[tuple[float, bool, int, str]] = []
        self._next_turns: dict[str, object] = {}  # any other in the heap has been replaced
        for each in work:
            if id(each.able) not in self._lanes:
                self._lanes[id(each.able)] = lane = _Lane()
                for name in each.able:
                    self._lanes_of[name].append(lane)
            if each.plate.part is not None:
                self._siblings.setdefault(each.plate.part, []).append(each)
        for station in stations:
            self._get_ready(station)

    def run(self, limit: int) -> bool:
        """Books up to `limit` copies. True if that was all that can be booked."""
        while len(self.bookings) < limit:
            now = self._turns[0][0] if self._turns else math.inf
            if self._coming and self._coming[-1].not_before <= now:
                self._release(self._coming.pop())
            elif self._turns:
                _, is_dry, _, name = turn = heapq.heappop(self._turns)
                if self._next_turns.get(name) is turn:
                    (self._reload if is_dry else self._turn)(self.stations[name], now)
            else:
                return True
        return False

    def _release(self, work: Work) -> None:
        self._enter(work)
        for name in self.idle.intersection(work.able) if self.idle else ():
            self.idle.remove(name)
            self._wake(self.stations[name], work.not_before)

    def _turn(self, station: Station, now: float) -> None:
        if not self._has_job(station, station.left_mm):
            self._leave_line(station, now)
            self._run_dry(station, now)
        elif self._has_power(station, now):
            best = self._choose(station, now, station.left_mm)
            assert best
            self._wish_for_night(station, best, now)
            self._book(station, best, now)
            self._leave_line(station, now)
            if not best.plate.copies:  # others may have waited for power for this job
                for name in (name for line in self._lines.values() for name in line):
                    if not self._has_job(other := self.stations[name], other.left_mm):
                        self._wake(other, now)

    def _has_job(self, station: Station, left_mm: float) -> bool:
        lanes = self._lanes_of[station.name]
        return any(each.force or each.mm <= left_mm for lane in lanes for each in lane.queued)

    def _choose(self, station: Station, now: float, left_mm: float) -> Work | None:
        def first(lists: Iterator[list[Work]], key: Callable[[Work], _Key]) -> Iterator[Work]:
            merged = heapq.merge(*filter(None, lists), key=key)
            return islice((each for each in merged if each.force or each.mm <= left_mm), WINDOW)

        lanes = self._lanes_of[station.name]
        seen = {each.plate.job: each for each in first((lane.queued for lane in lanes), _in_queue)}
        seen |= {each.plate.job: each for each in first((lane.dated for lane in lanes), _by_date)}
        for each in seen.values():
            each.plate.seconds = each.timing(station.name).seconds
        plates = [each.plate for each in seen.values()]
        return seen[choose(plates, now, self._rota(station)).job] if plates else None

    def _run_dry(self, station: Station, now: float) -> None:
        """The printer has no job, or none that its spool is enough for."""
        if not (best := station.left_mm < math.inf and self._choose(station, now, math.inf)):
            self.idle.add(station.name)
            return
        arrival = self._people.arrival(now)
        if arrival - now > WORTH_A_SPOOL_S and station.ejects and station.attended_at is not None:
            self.wishes.append(Wish(best.plate.job, station.name, station.attended_at))
        self._wake(station, arrival, is_dry=True)

    def _reload(self, station: Station, now: float) -> None:
        """This comes after the other printers' turns, since one of them may have enough loaded."""
        is_dry = not self._has_job(station, station.left_mm)
        if best := is_dry and self._choose(station, now, math.inf):
            station.left_mm, station.needs_spool_at = max(station.full_mm, best.mm), now
        self._turn(station, now)

    def _wish_for_night(self, station: Station, chosen: Work, now: float) -> None:
        rota = self._rota(station)
        lost_s = idle_s(chosen.timing(station.name).seconds, now, rota)
        if lost_s < WORTH_A_SPOOL_S or station.left_mm >= station.full_mm:
            return
        better = self._choose(station, now, station.full_mm)
        if not better or better.wished >= better.plate.copies or rota.arrival(now) != now:
            return
        if lost_s - idle_s(better.timing(station.name).seconds, now, rota) >= WORTH_A_SPOOL_S:
            better.wished += 1
            self.wishes.append(Wish(better.plate.job, station.name, now))

    def _has_power(self, station: Station, now: float) -> bool:
        if (circuit := self._circuits.get(station.name)) is None:
            return True
        line = self._lines.setdefault(id(circuit), [])
        if station.name not in line:
            line.append(station.name)
        members = [self.stations[name] for name in circuit.printers]
        activity = {member.name: _activity(member, now) for member in members}
        if station.name in admitted(circuit, activity, line):
            return True
        changes = (moment for each in members for moment in (each.hot_at, each.free_at))
        # With no change to come, the load is one whose end nobody knows. It is left in no line.
        if moment := min((moment for moment in changes if now < moment < math.inf), default=None):
            self._wake(station, moment)
        else:
            line.remove(station.name)
        return False

    def _leave_line(self, station: Station, now: float) -> None:
        line = self._lines.get(id(self._circuits.get(station.name)), [])
        if station.name in line:
            line.remove(station.name)
            for name in line:
                self._wake(self.stations[name], now)

    def _book(self, station: Station, work: Work, now: float) -> None:
        seconds, heat_up_s = work.timing(station.name)
        people, clear_at = self._people, None
        if station.is_dirty:
            clear_at = people.cleared(station.free_at) - people.clear_s
        self.bookings.append(
            Booking(
                work.plate.job, station.name, now, now + seconds, clear_at, station.needs_spool_at
            )
        )
        station.free_at, station.hot_at = now + seconds, now + min(heat_up_s, seconds)
        station.is_dirty, station.needs_spool_at = not station.ejects, None
        station.left_mm = max(station.left_mm - work.mm, 0.0)
        if people.arrival(now) == now:
            station.attended_at = now
        self._get_ready(station)
        self._use_copy(work)

    def _use_copy(self, work: Work) -> None:
        if (part := work.plate.part) is None:
            work.plate.copies -= 1
            if not work.plate.copies:
                self._leave(work)
            return
        self._missing[part] = missing = max(self._missing[part] - work.parts, 0)
        siblings = sorted(self._siblings[part], key=_in_queue)
        entered = [each for each in siblings if self._leave(each)]
        positions = [each.plate.position for each in siblings]
        siblings.sort(key=lambda each: size_rank(each.parts, missing))
        for each, position in zip(siblings, positions, strict=True):
            each.plate.position, each.plate.copies = position, -(-missing // each.parts)
        for each in entered:
            self._enter(each)

    def _enter(self, work: Work) -> None:
        if work.plate.copies:
            lane = self._lanes[id(work.able)]
            insort(lane.queued, work, key=_in_queue)
            if work.plate.due is not None:
                insort(lane.dated, work, key=_by_date)

    def _leave(self, work: Work) -> bool:
        lane = self._lanes[id(work.able)]
        if is_entered := work in lane.queued:
            lane.queued.remove(work)
            if work.plate.due is not None:
                lane.dated.remove(work)
        return is_entered

    def _get_ready(self, station: Station) -> None:
        if station.free_at < math.inf:
            rota = self._people if station.is_dirty else ALWAYS
            self._wake(station, rota.cleared(station.free_at))

    def _wake(self, station: Station, moment: float, is_dry: bool = False) -> None:
        station.ready_at = moment
        turn = moment, is_dry, self._places[station.name], station.name
        self._next_turns[station.name] = turn
        heapq.heappush(self._turns, turn)

    def _rota(self, station: Station) -> Rota:
        return ALWAYS if station.ejects else self._people


_Key = tuple[float, ...]


def _in_queue(work: Work) -> _Key:
    return -work.plate.priority, work.plate.position


def _by_date(work: Work) -> _Key:
    return -work.plate.priority, work.plate.due or 0.0, work.plate.position


def _activity(station: Station, now: float) -> Activity:
    if now < station.hot_at:
        return "heating"
    return "printing" if now < station.free_at else "idle"
