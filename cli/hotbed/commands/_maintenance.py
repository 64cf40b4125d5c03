"""`hotbed maintenance`: printers' wear, the tasks that fall due by it, and the log."""

from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Context, Option, Typer

from hotbed.commands.options import Data, Json, _SomePrinters, call
from hotbed.display import moment, printable, show_table
from hotbed_proto import _maintenance
from hotbed_proto._maintenance import NewEntry, NewTask, OneTask, Task, TaskChange, Within
from hotbed_proto.errors import NotFound

Id = Annotated[int, Argument(metavar="ID")]
Note = Annotated[str, Option(metavar="TEXT")]

app = Typer()


@app.callback(invoke_without_command=True)
def show(context: Context, data: Data = None) -> None:
    """Show the printers' maintenance tasks, or change them."""
    context.obj = data
    if not context.invoked_subcommand:
        list_tasks(context)


@app.command("list")
def list_tasks(
    context: Context, printer: _SomePrinters = None, json: Json = False, data: Data = None
) -> None:
    """Show the tasks, and which are due."""
    found = _upkeep(data or context.obj, printer)
    if json:
        print(msgspec.json.encode(found).decode())
    else:
        _show([task for each in found for task in each.tasks])


@app.command()
def wear(context: Context, printer: _SomePrinters = None, data: Data = None) -> None:
    """Show each printer's counters."""
    found = _upkeep(data or context.obj, printer)
    rows = ([one.printer, name, f"{n:.3f}"] for one in found for name, n in one.wear.items())
    show_table(("Printer", "Counter", "Reading"), rows)


@app.command()
def add(
    context: Context,
    name: str,
    every: Annotated[float, Option(metavar="N", help="In the counter's unit.")],
    counter: Annotated[
        str, Option(metavar="NAME", help="Such as days, x_km, z_km or extruder_filament_m.")
    ] = "hours",
    printer: _SomePrinters = None,
    data: Data = None,
) -> None:
    """Add a task that recurs by wear."""
    new = NewTask(name, every, counter, printer or None)
    _show(call(data or context.obj, _maintenance.ADD_TASK, new))


@app.command("set")
def change(
    context: Context,
    id: Id,
    name: Annotated[str | None, Option(metavar="TEXT")] = None,
    every: Annotated[float | None, Option(metavar="N")] = None,
    data: Data = None,
) -> None:
    """Rename a task, or change its interval."""
    unset = msgspec.UNSET
    wanted = TaskChange(unset if name is None else name, unset if every is None else every)
    _show([call(data or context.obj, _maintenance.CHANGE_TASK, OneTask(id, change=wanted))])


@app.command()
def done(context: Context, id: Id, note: Note = "", data: Data = None) -> None:
    """Log that a task has been done, and count its interval anew."""
    call(data or context.obj, _maintenance.TASK_DONE, OneTask(id, note=note))


@app.command()
def remove(context: Context, id: Id, data: Data = None) -> None:
    """Remove a task. Its entries stay in the log."""
    call(data or context.obj, _maintenance.REMOVE_TASK, OneTask(id))


@app.command()
def record(context: Context, printer: str, what: str, note: Note = "", data: Data = None) -> None:
    """Log work that is not a task, such as a repair."""
    call(data or context.obj, _maintenance.ADD_ENTRY, NewEntry(printer, what, note))


@app.command()
def log(
    context: Context, printer: _SomePrinters = None, json: Json = False, data: Data = None
) -> None:
    """Show what was done, newest first."""
    request = _maintenance.ReadLog(printer or None, 1000)
    entries = call(data or context.obj, _maintenance.LOG, request)
    if json:
        print(msgspec.json.encode(entries).decode())
        return
    rows = (
        [moment(e.time), e.printer, e.name, f"{e.wear['hours']:.1f}", e.user or "", e.note]
        for e in entries
    )
    show_table(("When", "Printer", "What", "At hours", "Who", "Note"), rows)


def _upkeep(data: Path | None, printers: list[str] | None) -> list[_maintenance.Upkeep]:
    found = call(data, _maintenance.UPKEEP, Within(printers or None))
    if unknown := set(printers or ()) - {each.printer for each in found}:
        raise NotFound(f'there is no printer "{printable(min(unknown))}"')
    return found


def _show(tasks: list[Task]) -> None:
    show_table(("Id", "Printer", "Task", "Counter", "Since", "Every", "State"), map(_cells, tasks))


def _cells(task: Task) -> list[str]:
    since = "not counted yet" if task.since is None else f"{task.since:.2f}"
    state = "due" if task.due else ""
    return [str(task.id), task.printer, task.name, task.counter, since, f"{task.every:g}", state]
