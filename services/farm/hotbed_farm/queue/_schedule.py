"""Gives each waiting copy the printer and the times that it should get."""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from hotbed_farm._filament import stock
from hotbed_farm._planning.choice import Plate
from hotbed_farm._planning.projection import Projection, Station, Timing, Work
from hotbed_farm._planning.rota import ALWAYS, Rota
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._store import Queued
from hotbed_farm.queue._timings import HEAT_UP_S
from hotbed_proto._shifts import Circuit, CircuitState
from hotbed_proto.farm_queue import Copy, FarmJob
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord
from hotbed_proto.status_objects import PrintStats

PLAYED = 1000  # copies after these are forecast in the queue's order, without spools and power
NEW_SPOOL_G = 1000.0


class Premises(NamedTuple):
    """What a forecast knows beyond the printers and the jobs."""

    people: Rota = ALWAYS
    circuits: Sequence[CircuitState] = ()
    timing: Callable[[str, str], Timing | None] = lambda subject, printer: None


class Schedule:
    def __init__(
        self,
        records: Mapping[str, PrinterRecord],
        statuses: Mapping[str, Status],
        premises: Premises,
        now: float,
    ) -> None:
        self.projection: Projection | None = None
        self._records = records
        self._statuses = statuses
        self._premises = premises
        self._now = now
        self._under_way: dict[str, Queued] = {}
        self._free_at: dict[str, float] = {}
        self._ready_at: dict[str, float] = {}
        self._heaps: dict[int, list[tuple[float, str]]] = {}
        self._missing: dict[int, int] = {}

    def fill_in(
        self, queue: Sequence[Queued], able: Callable[[Queued], list[str]], is_played: bool
    ) -> None:
        """The jobs are in the queue's order. Without `is_played`, they print in that order."""
        waiting, now = [], self._now
        for queued in queue:
            job, has_waiting = queued.job, False
            if job.order:
                self._missing[job.order.part] = job.order.missing
            for copy in job.copies:
                if copy.state == "waiting":
                    has_waiting = True
                elif copy.state in ("starting", "printing"):
                    self._follow(queued, copy)
            if has_waiting and job.duration is not None and not job.problem and not job.finished:
                waiting.append(queued)
        if not (is_played and self._play(waiting, able)):
            # A job that waits for its time holds up no other.
            for queued in sorted(waiting, key=lambda each: max(each.job.not_before or now, now)):
                self._place(queued, able(queued))
        for queued in queue:
            self._conclude(queued.job)

    def _follow(self, queued: Queued, copy: Copy) -> None:
        if (printer := copy.printer) and printer in self._statuses:
            self._under_way[printer] = queued
            if self._free(printer) == self._now:
                by_duration = (copy.start or self._now) + self._timing(queued, printer).seconds
                self._free_at[printer] = max(by_duration, self._now)
            copy.finish = self._free_at[printer]

    def _play(self, waiting: list[Queued], able: Callable[[Queued], list[str]]) -> bool:
        """True if no copy is left to place."""
        ahead = [
            each for place, each in enumerate(waiting) if place < PLAYED or each.job.due is not None
        ]
        work = [self._work(each, able(each)) for each in ahead]
        stations = [self._station(name) for name in self._records]
        circuits = [Circuit(each.watts, each.printers) for each in self._premises.circuits]
        played = Projection(work, self._missing, stations, circuits, self._premises.people)
        is_complete = played.run(PLAYED) and len(ahead) == len(waiting)
        copies = {
            each.job.id: (copy for copy in each.job.copies if copy.state == "waiting")
            for each in ahead
        }
        for booking in played.bookings:
            copy = next(copies[booking.job])
            copy.printer, copy.start, copy.finish = booking.printer, booking.start, booking.finish
        self.projection = played
        self._ready_at = {each.name: max(each.ready_at, each.free_at) for each in stations}
        return is_complete

    def _work(self, queued: Queued, able: list[str]) -> Work:
        job, order = queued.job, queued.job.order
        plate = Plate(
            job.id,
            job.priority,
            queued.position,
            job.added,
            job.duration,
            job.due,
            queued.is_first,
            sum(copy.state == "waiting" for copy in job.copies),
            len(able),
            order.part if order else None,
        )
        timing, mm = partial(self._timing, queued), queued.filament_mm or 0.0
        return Work(
            plate, able, timing, mm, job.force, job.not_before or 0.0, order.parts if order else 1
        )

    def _station(self, name: str) -> Station:
        record, status = self._records[name], self._statuses[name]
        station = Station(name, self._free(name), self._is_dirty(name), bool(record.eject_macro))
        if record.loaded:
            station.full_mm = NEW_SPOOL_G / record.loaded.g_per_mm
            used_mm = PrintStats(status).filament_used if is_printing(status) else 0.0
            own = self._under_way.get(name)
            to_use_mm = max((own.filament_mm or 0.0) - used_mm, 0.0) if own else 0.0
            station.left_mm = max((stock.left_mm(record, status) or 0.0) - to_use_mm, 0.0)
        for circuit in self._premises.circuits:
            if circuit.activity.get(name) == "heating":
                station.hot_at = self._now + self._heat_up_left_s(name)
            if circuit.activity.get(name, "idle") != "idle" and not status:
                station.free_at = math.inf
        return station

    def _heat_up_left_s(self, name: str) -> float:
        status = self._statuses[name]
        if is_printing(status) and (left := estimate_of(status)).heating is not None:
            return left.heating + (left.homing or 0.0) + (left.probing or 0.0)
        own = self._under_way.get(name)
        return self._timing(own, name).heat_up_s if own else HEAT_UP_S

    def _place(self, queued: Queued, able: list[str]) -> None:
        job, order = queued.job, queued.job.order
        if id(able) not in self._heaps:
            self._heaps[id(able)] = sorted((self._ready(name), name) for name in able)
        # A time in the heap may be too early, since other jobs have the same printers.
        earliest, ready_at = self._heaps[id(able)], self._ready_at
        for copy in job.copies if earliest else ():
            if copy.state != "waiting" or copy.finish or (order and self._missing[order.part] <= 0):
                continue
            while earliest[0][0] != ready_at[name := earliest[0][1]]:
                heapq.heapreplace(earliest, (ready_at[name], name))
            copy.printer, copy.start = name, max(ready_at[name], job.not_before or self._now)
            if self.projection is None:  # a plain farm, whose long queue must stay cheap
                copy.finish = ready_at[name] = copy.start + (job.duration or 0.0)
                continue
            copy.finish = copy.start + self._timing(queued, name).seconds
            rota = ALWAYS if self._records[name].eject_macro else self._premises.people
            ready_at[name] = rota.cleared(copy.finish)
            if order:
                self._missing[order.part] -= order.parts

    def _conclude(self, job: FarmJob) -> None:
        if job.order and self._missing[job.order.part] <= 0:  # other plates make these parts
            job.copies = [copy for copy in job.copies if copy.state != "waiting" or copy.finish]
        last = 0.0
        for copy in job.copies:
            if not copy.finish or (copy.state in ("failed", "cancelled") and not copy.closed):
                last = 0.0
                break
            last = max(last, copy.finish)
        job.finish = last or None
        if job.due is not None and job.finish is not None:
            job.on_time = job.finish <= job.due
        elif job.due is not None and job.due < self._now and job.copies and not job.finished:
            job.on_time = False

    def _timing(self, queued: Queued, printer: str) -> Timing:
        known = self._premises.timing(queued.subject, printer)
        return known or Timing(queued.job.duration or 0.0, HEAT_UP_S)

    def _free(self, printer: str) -> float:
        if printer not in self._free_at:
            status, since = self._statuses[printer], self._now
            left = is_printing(status) and estimate_of(status).remaining
            if left and PrintStats(status).state == "paused":
                since = self._premises.people.arrival(since)
            self._free_at[printer] = since + (left or 0)
        return self._free_at[printer]

    def _ready(self, printer: str) -> float:
        if printer not in self._ready_at and self._premises.people is ALWAYS:
            self._ready_at[printer] = self._free(printer)
        elif printer not in self._ready_at:
            rota = self._premises.people if self._is_dirty(printer) else ALWAYS
            self._ready_at[printer] = rota.cleared(self._free(printer))
        return self._ready_at[printer]

    def _is_dirty(self, printer: str) -> bool:
        record = self._records[printer]
        if printer in self._under_way or is_printing(self._statuses[printer]):
            return not record.eject_macro
        return not record.bed.clear
