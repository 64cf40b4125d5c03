"""Shifts and circuits on the bus."""

from collections.abc import Awaitable, Callable
from sqlite3 import Connection

from msgspec import UNSET
from msgspec.structs import asdict, replace

from hotbed_farm._filament.outlook import runout
from hotbed_farm._planning import rota
from hotbed_farm.queue import _premises, _store
from hotbed_farm.queue._scheduler import Scheduler
from hotbed_farm.queue._starts import Announce
from hotbed_farm.queue._todo import runout_task, todo
from hotbed_proto import _shifts
from hotbed_proto._shifts import (
    AskTodo,
    Circuits,
    CircuitState,
    SetCircuit,
    Shifts,
    ShiftsChange,
    Task,
    Todo,
    WhichCircuit,
)
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database


class ShiftsApi:
    def __init__(self, db: Database, scheduler: Scheduler, announce: Announce) -> None:
        self._db = db
        self._scheduler = scheduler
        self._announce = announce

    async def serve(self, serve: Callable[..., Awaitable[object]]) -> None:
        await serve(_shifts.SHIFTS, self.shifts)
        await serve(_shifts.CHANGE_SHIFTS, self.change_shifts)
        await serve(_shifts.TODO, self.todo)
        await serve(_shifts.CIRCUITS, self.circuits)
        await serve(_shifts.SET_CIRCUIT, self.set_circuit)
        await serve(_shifts.REMOVE_CIRCUIT, self.remove_circuit)

    async def shifts(self, _request: Empty, _call: Call) -> Shifts:
        return await self._db.transaction(_premises.shifts)

    async def change_shifts(self, change: ShiftsChange, call: Call) -> Shifts:
        def store(db: Connection) -> None:
            given = {name: value for name, value in asdict(change).items() if value is not UNSET}
            new = replace(_premises.shifts(db), **given)
            rota.check(new)
            _premises.set_shifts(db, replace(new, days_off=tuple(sorted(set(new.days_off)))))

        await self._change(store)
        return await self.shifts(Empty(), call)

    async def todo(self, request: AskTodo, _call: Call) -> Todo:
        fleet = self._scheduler.fleet

        def read(db: Connection) -> tuple[list[_store.Queued], list[Task]]:
            ends = [(each, runout(db, each, fleet.status(each.name))) for each in printers]
            tasks = [runout_task(record, end) for record, end in ends if end]
            return _store.with_foreseen(db, 0), tasks

        printers = list(fleet.records.values())
        queue, runouts = await self._db.transaction(read)
        outlook = await self._scheduler.outlook()
        found = todo(queue, outlook.play(queue), fleet, outlook.now, runouts)
        if (scope := request.printers) is not None:
            own = {each.job.id for each in queue if each.job.needs.printer in scope}
            found.late = [late for late in found.late if late.job in own]
            found.tasks = [
                task if task.job is None or task.job in own else _without_job(task)
                for task in found.tasks
                if task.printer in scope
            ]
        return found

    async def circuits(self, _request: Empty, _call: Call) -> Circuits:
        return Circuits(await self._scheduler.circuits())

    async def set_circuit(self, request: SetCircuit, _call: Call) -> CircuitState:
        await self._change(lambda db: _premises.set_circuit(db, request.name, request.circuit))
        for state in await self._scheduler.circuits():
            if state.name == request.name:
                return state
        raise NotFound("the circuit has just been removed")

    async def remove_circuit(self, which: WhichCircuit, _call: Call) -> Empty:
        await self._change(lambda db: _premises.remove_circuit(db, which.name))
        return Empty()

    async def _change(self, store: Callable[[Connection], None]) -> None:
        await self._db.transaction(store)
        await self._scheduler.read_roster()
        await self._announce(None, "state_changed")


def _without_job(task: Task) -> Task:
    """For a caller who may see the printer, but not the job."""
    message = (
        "Clear the bed." if task.kind == "clear_bed" else task.message.partition(". ")[0] + "."
    )
    return replace(task, job=None, message=message)
