"""What people should do before they leave, read off the forecast."""

import math
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from hotbed_farm._filament.outlook import Runout
from hotbed_farm._planning.projection import WORTH_A_SPOOL_S, Projection, Station
from hotbed_farm._planning.rota import Rota
from hotbed_farm.queue import _lanes
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._obstacles import is_printing
from hotbed_farm.queue._store import Queued
from hotbed_proto._shifts import Late, Task, Todo
from hotbed_proto._sliced_for import in_used_slots, materials_of
from hotbed_proto.records import PrinterRecord

WITHOUT_NIGHTS_S = 8 * 3600.0  # how far the tasks reach if nobody leaves for longer
CONSIDERED = 200  # only so many of the first jobs can call for another material


def todo(
    queue: Sequence[Queued],
    played: Projection,
    fleet: Fleet,
    now: float,
    runouts: Sequence[Task] = (),
) -> Todo:
    """`queue` has its forecast, which came from `played`."""
    people = fleet.rota(now)
    leaves = people.leaving(now) if people.has_nights else math.inf
    until = people.arrival(now) + WITHOUT_NIGHTS_S if leaves > now + 7 * 86400 else leaves
    planner = _Planner(queue, played, fleet, people, now, until)
    loads = [replace(task, at=people.arrival(now)) for task in runouts]
    loads += [*planner.refills(), *planner.changes()]
    tasks = sorted([*loads, *planner.beds(loads)], key=lambda task: task.at)  # a spool goes first
    tasks = [replace(task, is_printing=is_printing(fleet.status(task.printer))) for task in tasks]
    is_known = leaves < math.inf
    return Todo(
        now,
        people.arrival(now) == now,
        leaves if is_known else None,
        people.arrival(leaves) if is_known else None,
        tasks,
        list(_late(queue)),
    )


def runout_task(record: PrinterRecord, end: Runout) -> Task:
    grams = float(math.ceil(end.needed_g))
    why = f"This one has {end.left_g:.0f} g, and will end during the print."
    message = _spool_message(record.material, record.colour, grams, why)
    return Task(
        "load_spool", record.name, 0.0, message, None, record.material, record.colour, grams
    )


class _Planner:
    def __init__(
        self,
        queue: Sequence[Queued],
        played: Projection,
        fleet: Fleet,
        people: Rota,
        now: float,
        until: float,
    ) -> None:
        self._jobs = {each.job.id: each for each in queue}
        self._played = played
        self._fleet = fleet
        self._people = people
        self._now = now
        self._until = until

    def beds(self, loads: list[Task]) -> Iterator[Task]:
        for booking in self._played.bookings:
            if booking.clear_at is not None and booking.clear_at < self._until:
                what = _described(self._jobs[booking.job], booking.finish - booking.start)
                at = self._due_at(booking.clear_at)
                yield Task(
                    "clear_bed", booking.printer, at, f"Clear the bed for {what}.", booking.job
                )
        loaded = {task.printer for task in loads}
        for station in self._played.stations.values():
            if not (station.is_dirty and self._fleet.is_present(station.name)):
                continue
            if (at := self._people.cleared(station.free_at) - self._people.clear_s) < self._until:
                is_spare = station.name in self._played.idle and station.name not in loaded
                why = " No job waits for it yet." if is_spare else ""
                yield Task("clear_bed", station.name, self._due_at(at), f"Clear the bed.{why}")

    def refills(self) -> Iterator[Task]:
        """Spools of the same filament."""
        played = self._played
        needed = [(b.job, b.printer, b.load_at) for b in played.bookings if b.load_at is not None]
        for job, printer, at in (*needed, *played.wishes):
            if at < self._until:
                record, queued = self._fleet.records[printer], self._jobs[job]
                why = f"This one is too short for {_described(queued)}."
                yield self._load(record, queued, record.material, record.colour, at, why)

    def changes(self) -> Iterator[Task]:
        """Another filament, for a job that no printer has loaded or that an idle one could take.

        A printer keeps its spool while it has work, unless a job could otherwise never print.
        """
        stations = [s for s in self._played.stations.values() if self._fleet.is_present(s.name)]
        spare = {s.name for s in stations if s.name in self._played.idle}
        spare = {name for name in spare if self._played.stations[name].ready_at < self._until}
        served: set[tuple[str, str]] = set()
        for queued in self._by_urgency():
            starts = [copy.start for copy in queued.job.copies if copy.state == "waiting"]
            filament = _filament(queued)
            if not any(filament) or not (spare or None in starts):
                continue
            key = filament[0].casefold(), filament[1].casefold()
            is_stuck = not any(map(self._fleet.is_present, self._fleet.fit(queued.lane).suited))
            fitting = [s for s in stations if self._would_fit(s, queued, *filament)]
            fitting.sort(key=lambda s: (s.name not in spare, self._next_free(s)))
            for station, start in zip(fitting, reversed(starts), strict=False):
                at, is_needed = self._next_free(station), is_stuck and key not in served
                is_gain = is_stuck or (start or 0.0) - at >= WORTH_A_SPOOL_S
                if at >= self._until or not (is_needed or (station.name in spare and is_gain)):
                    break
                stations.remove(station)
                spare.discard(station.name)
                served.add(key)
                record, what = self._fleet.records[station.name], _described(queued)
                why = f"No printer has it for {what}." if is_stuck else f"It can then print {what}."
                yield self._load(record, queued, *filament, at, why)

    def _by_urgency(self) -> list[Queued]:
        waiting = [
            each
            for each in self._jobs.values()
            if not each.job.problem
            and (each.job.not_before or 0) < self._until
            and any(copy.state == "waiting" for copy in each.job.copies)
        ]
        waiting.sort(key=lambda each: (-each.job.priority, each.job.due or math.inf))
        return waiting[:CONSIDERED]

    def _would_fit(self, station: Station, queued: Queued, material: str, colour: str) -> bool:
        record = self._fleet.records[station.name]
        if station.name in self._fleet.fit(queued.lane).suited:
            return False
        other = replace(record, material=material or record.material, colour=colour)
        return self._fleet.suits(other, queued.lane)

    def _next_free(self, station: Station) -> float:
        """When it runs out of work if that is in this shift, and else when its print ends."""
        if station.name not in self._played.idle or station.ready_at >= self._until:
            for booking in self._played.bookings:
                if booking.printer == station.name:
                    return self._due_at(booking.clear_at or booking.start)
        return self._due_at(station.free_at)

    def _due_at(self, moment: float) -> float:
        return self._people.arrival(max(moment, self._now))

    def _load(
        self, record: PrinterRecord, job: Queued, material: str, colour: str, at: float, why: str
    ) -> Task:
        mm, grams = job.filament_mm, None
        if mm and record.loaded:
            grams = float(math.ceil(mm * record.loaded.g_per_mm))
        message = _spool_message(material, colour, grams, why)
        at = self._due_at(at - self._people.clear_s)
        return Task("load_spool", record.name, at, message, job.job.id, material, colour, grams)


def _spool_message(material: str, colour: str, grams: float | None, why: str) -> str:
    spool = " ".join(filter(None, (colour, material))) or "the same filament"
    amount = f", with at least {grams:g} g" if grams else ""
    return f"Load a spool of {spool}{amount}. {why}"


def _filament(queued: Queued) -> tuple[str, str]:
    """The material and the colour that a job asks for, or that its file was sliced for."""
    lane = _lanes.parse(queued.lane)
    sliced_for = materials_of(lane.sliced_for)
    sliced_for = in_used_slots(lane.sliced_for, sliced_for) or sliced_for
    return lane.needs.material or next(iter(sliced_for), ""), lane.needs.colour or ""


def _described(queued: Queued, seconds: float | None = None) -> str:
    name, seconds = queued.job.path.rpartition("/")[2], seconds or queued.job.duration
    if not seconds:
        return name
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return f"{name} ({hours} h {minutes} min)" if hours else f"{name} ({minutes} min)"


def _late(queue: Sequence[Queued]) -> Iterator[Late]:
    for job in (each.job for each in queue):
        is_open = any(copy.state in ("waiting", "starting", "printing") for copy in job.copies)
        if job.due is not None and is_open and not job.on_time:
            yield Late(job.id, job.path, job.order.name if job.order else None, job.due, job.finish)
