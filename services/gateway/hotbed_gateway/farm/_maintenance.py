"""Printers' wear, the tasks that fall due by it, and the log of what was done."""

from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _maintenance
from hotbed_proto._maintenance import (
    Entry,
    NewTask,
    Number,
    OneTask,
    Task,
    TaskChange,
    TaskName,
    Upkeep,
)
from hotbed_proto.farm import OfPrinter
from hotbed_proto.records import RECORD, Label, Note, Scope

TASKS = "/farm/maintenance"


class Done(Struct):
    note: Note = ""


class Work(Struct):
    printer: Label
    name: TaskName
    note: Note = ""


@api("GET", TASKS, needs=Permission.VIEW, anywhere=True)
async def list_upkeep(call: Call, printer: Label | None = None) -> list[Upkeep]:
    """Each printer's wear, and its tasks."""
    if printer is not None and call.may(Permission.VIEW, printer):
        await call.bus.call(RECORD, OfPrinter(printer))  # which refuses an unknown name
    return await call.bus.call(_maintenance.UPKEEP, _maintenance.Within(_scope(call, printer)))


@api("POST", TASKS, needs=Permission.OPERATE, anywhere=True, status=201)
async def add_task(call: Call, body: NewTask) -> list[Task]:
    """Add a task that falls due whenever a counter has grown by `every`."""
    for printer in body.printers or ():
        call.require(Permission.OPERATE, printer)
    printers = body.printers or call.scope
    return await call.bus.call(_maintenance.ADD_TASK, replace(body, printers=printers))


@api("GET", f"{TASKS}/log", needs=Permission.VIEW, anywhere=True)
async def read_log(
    call: Call,
    printer: Label | None = None,
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100,
    before: Number | None = None,
) -> list[Entry]:
    """What was done, newest first. For the next page, give the last `number` as `before`."""
    request = _maintenance.ReadLog(_scope(call, printer), limit, before)
    return await call.bus.call(_maintenance.LOG, request)


@api("POST", f"{TASKS}/log", needs=Permission.OPERATE, anywhere=True, status=201)
async def add_entry(call: Call, body: Work) -> Entry:
    """Log work that is not a task, such as a repair."""
    call.require(Permission.OPERATE, body.printer)
    entry = _maintenance.NewEntry(body.printer, body.name, body.note, call.caller.user)
    return await call.bus.call(_maintenance.ADD_ENTRY, entry)


@api("PATCH", TASKS + "/{id}", needs=Permission.OPERATE, anywhere=True)
async def change_task(call: Call, id: Number, body: TaskChange) -> Task:
    """Rename a task, or change its interval."""
    return await call.bus.call(_maintenance.CHANGE_TASK, OneTask(id, call.scope, body))


@api("POST", TASKS + "/{id}/done", needs=Permission.OPERATE, anywhere=True)
async def finish_task(call: Call, id: Number, body: Done) -> Task:
    """Log that a task has been done, and count its interval anew."""
    request = OneTask(id, call.scope, None, body.note, call.caller.user)
    return await call.bus.call(_maintenance.TASK_DONE, request)


@api("DELETE", TASKS + "/{id}", needs=Permission.OPERATE, anywhere=True)
async def remove_task(call: Call, id: Number) -> None:
    """Remove a task. Its entries stay in the log."""
    await call.bus.call(_maintenance.REMOVE_TASK, OneTask(id, call.scope))


def _scope(call: Call, printer: str | None) -> Scope:
    if printer is None:
        return call.scope
    call.require(Permission.VIEW, printer)
    return [printer]
