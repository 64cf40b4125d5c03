"""The farm service's own scheduler and database, among modelled printers and people.

Real: orders and their counts, the queue's rows, each printer's turn, the choice, the power budget,
the start of a copy, the forecast and the list of tasks. Modelled: the clock, the bus, the printers
with their rehearsals and failures, the weight of the spools, and the people.
"""

import asyncio
import heapq
import math
import sqlite3
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any
from unittest.mock import AsyncMock, patch

from hotbed_farm import records
from hotbed_farm._filament.weights import grams_per_mm
from hotbed_farm._orders import edits, views
from hotbed_farm.queue import _premises, _store, _tally
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.queue._shifts_api import ShiftsApi
from hotbed_farm.service import MIGRATIONS
from hotbed_proto._orders import NewOrder, NewPart, NewPlate
from hotbed_proto._shifts import AskTodo, Circuit, Draw, Task
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.files import FileRef, Whereabouts
from hotbed_proto.preflight import CheckFile, Estimate, Preflight
from hotbed_proto.printer import StartPrint
from hotbed_proto.records import Bed
from week import workload
from week.workload import CLEAR_S, DAY_S, END, HEAT_UP_S, HOUR_S, SHIFT_S, SPOOL_G, START, Part

G_PER_MM = grams_per_mm(1.75, 1.24)
FAILS, FAILS_AN_HOUR = 0.04, 0.005  # half of the failures stop the print, and half spoil it unseen
SHORT_SPOOLS, SHORT_BY_G = 0.2, 60.0  # these have less on them than the farm believes
READ_LIST_AT_H = (0, 2, 4, 6, 7)  # into the shift
GIVE_UP_S = 70 * DAY_S

Filament = tuple[str, str]


@dataclass(frozen=True)
class Policy:
    knows_shifts: bool  # if not, the farm is told no shifts and no due dates
    follows_list: bool = False  # people load the spools that the farm's list asks for
    # When a printer gets another filament: "idle" if it has no job for its own, "always" if the
    # first job in the queue needs that, or "never".
    changes: str = "idle"
    wobble: float = 0.0  # a print takes up to this share more or less than its rehearsal said


@dataclass
class Result:
    good_hours: float = 0.0  # within the week
    late: int = 0  # of all orders, which are printed to their end after the week too
    late_days: float = 0.0
    spool_changes: int = 0  # within the week
    peak_watts: float = 0.0
    ends: dict[str, float] = field(default_factory=dict)
    forecast: dict[str, float | None] = field(default_factory=dict)  # made on Monday morning


@dataclass
class Print:
    id: str
    part: Part
    start: float
    end: float
    is_good: bool


class Node:
    """A printer, as the scheduler sees one."""

    connected, state = True, "ready"

    def __init__(self, farm: "Farm", name: str, model: workload.Model) -> None:
        self.farm, self.name, self.model = farm, name, model
        self.running: Print | None = None
        self.last: Print | None = None
        self.is_clear = True
        self.filament: Filament = ("", "")
        self.left_g = self.missing_g = 0.0
        self.spool = 0
        self._idle = {
            "webhooks": {"state": "ready"},
            "availability": {"takes_job": True},
            "configfile": {"settings": {"printer": {"model": model.name}}},
        }

    @property
    def status(self) -> dict[str, dict[str, Any]]:
        if (running := self.running) is None:
            return self._idle
        now = self.farm.now
        heating_s = max(running.start + HEAT_UP_S - now, 0.0)
        left_s = max(running.start + running.part.seconds_on(self.model) - now, 1.0)
        used_mm = running.part.grams / G_PER_MM * (1 - left_s / running.part.seconds_on(self.model))
        stats = {"print_duration": 0.0 if heating_s else 1.0, "filament_used": used_mm}
        return self._idle | {
            "print_stats": {"state": "printing", **stats},
            "print_estimate": {"remaining": left_s, "heating": heating_s},
        }

    @property
    def watts(self) -> float:
        if self.running is None:
            return 0.0
        is_heating = self.farm.now < self.running.start + HEAT_UP_S
        return self.model.heating_watts if is_heating else self.model.printing_watts

    def watch(self, _listener: object) -> Callable[[], None]:
        return lambda: None

    async def connect(self) -> None:
        pass

    async def call(self, _endpoint: object, request: StartPrint | CheckFile) -> Preflight | None:
        if isinstance(request, CheckFile):
            return Preflight(False, [], self.estimate(self.farm.parts[request.path]), True, True)
        assert self.is_clear and not self.running
        self.farm.begin(self, request)
        return None

    def estimate(self, part: Part) -> Estimate:
        total_s = part.seconds_on(self.model)
        return Estimate(total_s, total_s - HEAT_UP_S, HEAT_UP_S, 0, 0, "plan", 0)


class Farm:
    def __init__(self, seed: int, orders: list[workload.Order], policy: Policy, fails: bool):
        self.now, self.result = START, Result()
        self._seed, self._orders, self._policy, self._fails = seed, orders, policy, fails
        self.parts = {f"library/{p.name}.gcode": p for order in orders for p in order.parts}
        self._unprinted = {part: part.plates for part in self.parts.values()}
        self._part_ends: dict[Part, float] = {}
        self._tries: Counter[object] = Counter()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._numbers = count()
        self._tasks: list[Task] = []
        self._is_list_due = False
        self.db = sqlite3.connect(":memory:", isolation_level=None)
        self.db.row_factory = sqlite3.Row
        self.db.executescript("".join(each.read_text() for each in sorted(MIGRATIONS.iterdir())))
        models = [model for model in workload.MODELS for _ in range(model.count)]
        self.nodes = {f"p{n:02}": Node(self, f"p{n:02}", model) for n, model in enumerate(models)}

    async def transaction(self, work: Callable[[sqlite3.Connection], Any]) -> Any:
        return work(self.db)

    async def row(self, sql: str, values: tuple[object, ...]) -> Any:
        return self.db.execute(sql, values).fetchone()

    def run(self) -> Result:
        with patch("time.time", lambda: self.now), patch("time.monotonic", lambda: self.now):
            asyncio.run(self._run())
        for order in self._orders:
            end = max(self._part_ends.get(part, math.inf) for part in order.parts)
            self.result.ends[order.name] = end
            self.result.late += end > order.due
            self.result.late_days += max(end - order.due, 0.0) / DAY_S
        return self.result

    async def _run(self) -> None:
        self._furnish()
        self._beds = records.Records(AsyncMock(), self)
        self._scheduler = Scheduler(self, self.nodes, self._beds, _ignore)
        self._beds.announce = _ignore
        await self._scheduler.read_roster()
        for order in self._orders:
            self._at(order.arrives, lambda order=order: self._place(order))
        for day in range(int(GIVE_UP_S // DAY_S * 5 / 7)):
            for hour in READ_LIST_AT_H:
                self._at(workload.working_day(day) + hour * HOUR_S, self._want_list)
        while self._events and any(self._unprinted.values()):
            self.now = self._events[0][0]
            while self._events and self._events[0][0] == self.now:
                heapq.heappop(self._events)[-1]()
            if self.now == START:
                await self._forecast()
            if self._is_list_due and self._policy.follows_list:
                api = ShiftsApi(self, self._scheduler, _ignore)
                self._tasks = (await api.todo(AskTodo(), None)).tasks
            self._is_list_due = False
            await self._serve()
        await self._scheduler.close()

    def _furnish(self) -> None:
        """Each filament is loaded on about its share of the printers, on part-used spools."""
        random = Random(f"{self._seed} spools")
        names = list(self.nodes)
        self.db.executemany(
            "INSERT INTO printers (name, position) VALUES (?, ?)", zip(names, count(), strict=False)
        )
        black, white, petg, abs_ = workload.FILAMENTS
        enclosed, open_ = (
            (abs_, black, white, petg, abs_, black),
            (black, white, black, petg, white),
        )
        for number, node in enumerate(self.nodes.values()):
            macro = "EJECT" if node.model.ejects else ""
            tags = list(node.model.tags)
            records.update(self.db, node.name, tags=tags, eject_macro=macro, bed=Bed(True))
            choices = enclosed if tags else open_
            self._load(node, choices[number % len(choices)], random.uniform(100, SPOOL_G))
        self.result.spool_changes = 0
        step = len(names) // workload.ON_A_CIRCUIT
        self._circuits = [[self.nodes[name] for name in names[n::step]] for n in range(step)]
        for number, nodes in enumerate(self._circuits):
            draws = {n.name: Draw(n.model.heating_watts, n.model.printing_watts) for n in nodes}
            _premises.set_circuit(self.db, str(number), Circuit(workload.CIRCUIT_WATTS, draws))
        if self._policy.knows_shifts:
            _premises.set_shifts(self.db, workload.SHIFTS)

    def _place(self, order: workload.Order) -> None:
        parts, files, fleet = [], {}, self._scheduler.fleet
        for part in order.parts:
            plate = NewPlate(f"library/{part.name}.gcode", part.each, tags=list(part.tags))
            parts.append(NewPart(part.name, part.plates * part.each, [plate], *part.filament))
            metadata = {"estimated_time": part.seconds, "filament_total": part.grams / G_PER_MM}
            found = Whereabouts(1, "", plate.path, part.name, False, "", metadata)
            files[edits.file_of(plate)] = found
            for name, node in self.nodes.items():  # in place of their rehearsals
                estimate = node.estimate(part)
                fleet.timings.note(f"0 {part.name}", name, fleet.likeness(name), estimate)
        due = order.due if self._policy.knows_shifts else None
        edits.place(self.db, NewOrder(order.name, parts, due), None, files)

    async def _forecast(self) -> None:
        queue, outlook = _store.first_open(self.db, None), await self._scheduler.outlook()
        outlook.forecast(queue)
        jobs = {each.job.id: each.job for each in queue}
        for row in self.db.execute("SELECT * FROM orders").fetchall():
            views.foresee(order := views.order_of(self.db, row), jobs, self.now)
            self.result.forecast[order.name] = order.finish

    async def _serve(self) -> None:
        """Gives every free printer a turn. People, if they are there, see to the spools."""
        power = self._scheduler._power
        free = [node for node in self.nodes.values() if node.is_clear and not node.running]
        is_attended = _arrival(self.now) == self.now
        for node in free if is_attended else ():
            if node.name not in power.waiting:
                self._prepare(node)
        await self._turns(free)
        for node in free if is_attended else ():
            if not node.running and node.name not in power.waiting and self._reload(node):
                await self._turns([n for n in free if n is node or n.name in power.waiting])
        for nodes in self._circuits:
            self.result.peak_watts = max(self.result.peak_watts, sum(n.watts for n in nodes))

    async def _turns(self, nodes: list[Node]) -> None:
        """Printers that wait for power get another turn whenever one has started or given up."""
        scheduler = self._scheduler
        while nodes:
            waiting = list(scheduler._power.waiting)
            for node in nodes:
                await scheduler._turn(node.name)
                await asyncio.gather(*scheduler.turns._tasks)
            has_moved = scheduler._power.waiting != waiting or any(node.running for node in nodes)
            nodes = [
                n for n in self.nodes.values() if has_moved and n.name in scheduler._power.waiting
            ]

    def _prepare(self, node: Node) -> None:
        """Before the bed is confirmed clear."""
        for task in [task for task in self._tasks if task.printer == node.name]:
            if task.kind == "load_spool" and task.job and task.at <= self.now + 4 * CLEAR_S:
                self._tasks.remove(task)
                self._load(node, (task.material, task.colour))
                return
        for first in self._waiting_for(node)[:1] if self._policy.changes == "always" else ():
            if first.filament != node.filament or first.grams > node.left_g:
                self._load(node, first.filament)

    def _reload(self, node: Node) -> bool:
        """The printer has started nothing. It keeps its filament if any job needs that."""
        parts = self._waiting_for(node)
        if any(part.filament == node.filament for part in parts):
            self._load(node, node.filament)
        elif parts and self._policy.changes != "never":
            self._load(node, parts[0].filament)
        else:
            return False
        return True

    def _waiting_for(self, node: Node) -> list[Part]:
        rows = self.db.execute("SELECT path FROM jobs WHERE waiting > 0 ORDER BY position")
        return [part for (path,) in rows if (part := self.parts[path]).fits(node.model)]

    def _load(self, node: Node, filament: Filament, grams: float = SPOOL_G) -> None:
        node.filament, node.left_g = filament, grams
        is_short = self._fails and self._luck(node.name).random() < SHORT_SPOOLS
        node.missing_g = SHORT_BY_G * is_short
        node.spool = self.db.execute(
            """INSERT INTO spools (name, material, colour, left_mg, diameter, density, note)
               VALUES ('', ?, ?, ?, 1.75, 1.24, '') RETURNING id""",
            (*filament, round(grams * 1000)),
        ).fetchone()[0]
        sql = "INSERT OR REPLACE INTO active_spools (printer, spool, is_waiting) VALUES (?, ?, 0)"
        self.db.execute(sql, (node.name, node.spool))
        self._scheduler_sees(node)
        self.result.spool_changes += self.now < END

    def _scheduler_sees(self, node: Node) -> None:
        if hasattr(self, "_scheduler"):
            self._scheduler._on_record(records.require(self.db, node.name))

    def _luck(self, subject: object) -> Random:
        """The nth plate of a part has the same luck under every policy."""
        self._tries[subject] += 1
        return Random(f"{self._seed} {subject} {self._tries[subject]}")

    def begin(self, node: Node, request: StartPrint) -> None:
        part, now = self.parts[request.filename], self.now
        assert part.filament == node.filament and part.fits(node.model)
        luck, seconds = self._luck(part.name), part.seconds_on(node.model)
        if wobble := self._policy.wobble:
            seconds *= Random(luck.random()).uniform(1 - wobble, 1 + wobble)
        is_good = not self._fails or luck.random() > FAILS + FAILS_AN_HOUR * part.seconds / HOUR_S
        share = 1.0 if is_good or luck.random() < 0.5 else luck.uniform(0.1, 1)
        grams, stretches = share * part.grams, [(now, now + share * seconds)]
        if grams > (real_g := max(node.left_g - node.missing_g, 0.0)):  # it pauses for a spool
            stop = now + seconds * real_g / part.grams
            resume = _cleared(stop)
            stretches = [(now, stop), (resume, resume + now + share * seconds - stop)]
            self._at(resume, lambda: self._load(node, node.filament))
            grams -= real_g
        if is_good:
            in_week_s = sum(max(min(end, END) - start, 0.0) for start, end in stretches)
            self.result.good_hours += in_week_s / HOUR_S
        node.running = Print(request.id, part, now, stretches[-1][1], is_good)
        node.is_clear = False
        self._report(node, None)
        self._scheduler_sees(node)
        self._at(now + HEAT_UP_S, lambda: None)
        self._at(node.running.end, lambda: self._end(node, grams, share == 1.0))

    def _end(self, node: Node, grams: float, is_complete: bool) -> None:
        self._report(node, PrintEnding("completed" if is_complete else "error", self.now))
        node.last, node.running = node.running, None
        assert node.last
        node.left_g -= grams
        sql = "UPDATE spools SET left_mg = ? WHERE id = ?"
        self.db.execute(sql, (round(node.left_g * 1000), node.spool))
        self._scheduler_sees(node)
        if node.last.is_good:
            self._unprinted[node.last.part] -= 1
            if not self._unprinted[node.last.part]:
                self._part_ends[node.last.part] = self.now
        is_ejected = node.model.ejects and is_complete
        self._at(self.now if is_ejected else _cleared(self.now), lambda: self._clear(node))

    def _clear(self, node: Node) -> None:
        assert node.last
        _tally.clear_bed(self.db, node.name, node.last.id, node.last.part.each * node.last.is_good)
        records.update(self.db, node.name, bed=Bed(True))
        self._scheduler_sees(node)
        node.is_clear = True

    def _report(self, node: Node, ending: PrintEnding | None) -> None:
        assert node.running
        fact = PrintFact(node.running.id, FileRef("", "", 0, 0), node.running.start, end=ending)
        _store.follow(self.db, node.name, fact, next(self._numbers))

    def _want_list(self) -> None:
        self._is_list_due = True

    def _at(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (moment, next(self._numbers), action))


async def _ignore(*_: object) -> None:
    pass


def _arrival(moment: float) -> float:
    """When people are there. This is worked out here, so that it checks the farm's own calendar."""
    days, into_s = divmod(moment - START, DAY_S)
    if days % 7 < 5 and into_s < SHIFT_S:
        return moment
    return START + (days + (1 if days % 7 < 4 else 7 - days % 7)) * DAY_S


def _cleared(finish: float) -> float:
    """Nobody begins to clear a bed who could not finish before leaving."""
    arrival = _arrival(finish)
    return _arrival(arrival + CLEAR_S) + CLEAR_S * (
        _arrival(arrival + CLEAR_S) != arrival + CLEAR_S
    )
