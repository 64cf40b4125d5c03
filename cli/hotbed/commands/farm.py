"""`hotbed queue`, `hotbed history`, and the `hotbed printer` commands for records and beds."""

import asyncio
import sqlite3
import sys
import time
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Context, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, File, Json, PrinterName, call
from hotbed.display import duration, moment, printable, show_table
from hotbed_proto import farm_queue, records
from hotbed_proto.errors import Invalid
from hotbed_proto.farm_queue import FarmJob, JobChange, NewJob, WhichJob
from hotbed_proto.files import is_shared
from hotbed_proto.kit.text import decode_file

MAX_EXPORT_BYTES = 512 * 2**20

_COLUMNS = ("Id", "File", "Done", "Priority", "Each", "Finishes", "Waits because")

JobId = Annotated[str, Argument(metavar="ID")]
Tags = Annotated[list[str] | None, Option("--tag", metavar="TAG", help="May be repeated.")]
Material = Annotated[str | None, Option(metavar="NAME")]
_Colour = Annotated[str | None, Option("--colour", "--color", metavar="NAME")]
Nozzle = Annotated[float | None, Option(metavar="MM")]

queue = Typer()
history = Typer(help="Show past prints and their costs, or bring in others.", no_args_is_help=True)
printer = Typer()


@queue.callback(invoke_without_command=True)
def show_queue(context: Context, data: Data = None) -> None:
    """Show the farm's queue, or change it."""
    context.obj = data
    if not context.invoked_subcommand:
        list_jobs(context)


@queue.command("list")
def list_jobs(context: Context, json: Json = False, data: Data = None) -> None:
    """Show the jobs, in their order."""
    jobs = call(data or context.obj, farm_queue.JOBS, farm_queue.ListJobs()).jobs
    if json:
        print(msgspec.json.encode(jobs).decode())
    else:
        show_table(_COLUMNS, map(_cells, jobs))


@queue.command("add")
def add_job(
    context: Context,
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="A local file, which is uploaded to library/, or a path in the gcodes root.",
        ),
    ],
    copies: Annotated[int, Option(metavar="N")] = 1,
    priority: Annotated[
        int, Option(metavar="N", help="Jobs with a higher priority start first.")
    ] = 0,
    printer: Annotated[str | None, Option(metavar="NAME", help="[default: any]")] = None,
    tag: Tags = None,
    material: Material = None,
    nozzle: Nozzle = None,
    not_before: Annotated[
        str | None, Option(metavar="TIME", help="As 07:30 or 2027-01-04T07:30.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Start even if preflight finds a problem.")
    ] = False,
    data: Data = None,
    pin: Annotated[
        bool, Option(help="Print the file as it is now, even if it is overwritten later.")
    ] = True,
    colour: _Colour = None,
    due: Annotated[
        str | None, Option(metavar="TIME", help="When it should have ended, as --not-before.")
    ] = None,
) -> None:
    """Queue a file, and print the job's id. No other file is replaced."""
    from hotbed.commands import printing

    data, needs = (
        data or context.obj,
        farm_queue.Needs(printer, tag or [], material, nozzle, colour),
    )
    start = _parse_time(not_before) if not_before else None
    due_at = _parse_time(due) if due else None
    if (local := Path(file)).is_file():
        file = asyncio.run(printing.upload_to_library(data_folder.locate(data), local))
        if Path(file).name != local.name:
            told = f"The library has another {local.name}, so this one is {file}."
            print(printable(told), file=sys.stderr)
    elif not (printer or is_shared(file.lstrip("/"))):
        raise Invalid(
            f"there is no file {printable(file)} here. To queue a file that is on the server, "
            "give its path in library/, or name the printer that has it with --printer"
        )
    new = NewJob(file, copies, priority, needs, start, force, pin, due=due_at)
    print(call(data, farm_queue.ADD_JOB, farm_queue.AddJob(new)).id)


@queue.command("show")
def _show_job(context: Context, id: JobId, json: Json = False, data: Data = None) -> None:
    """Show a job, and why each printer cannot take it."""
    job = call(data or context.obj, farm_queue.JOB, WhichJob(id))
    if json:
        print(msgspec.json.encode(job).decode())
        return
    show_table(_COLUMNS, [_cells(job)])
    if job.replaced:
        print("Its file has been replaced. It prints the content that was queued.")
    if job.reasons:
        show_table(("Printer", "Why it cannot take the job"), sorted(job.reasons.items()))


@queue.command("force")
def _force(context: Context, id: JobId, data: Data = None) -> None:
    """Let a job start even if preflight finds a problem."""
    change = farm_queue.ChangeJob(id, JobChange(force=True))
    call(data or context.obj, farm_queue.CHANGE_JOB, change)


@queue.command("first")
def put_first(context: Context, id: JobId, data: Data = None) -> None:
    """Move a job to the front of the queue. Its priority rises to the highest there."""
    call(
        data or context.obj, farm_queue.CHANGE_JOB, farm_queue.ChangeJob(id, JobChange(first=True))
    )


@queue.command("retry")
def retry(context: Context, id: JobId, data: Data = None) -> None:
    """Queue a job's failed and cancelled copies again."""
    call(data or context.obj, farm_queue.RETRY_JOB, WhichJob(id))


@queue.command("close")
def _close(context: Context, id: JobId, data: Data = None) -> None:
    """Give up on a job's failed and cancelled copies."""
    call(data or context.obj, farm_queue.CLOSE_JOB, WhichJob(id))


@queue.command("remove")
def remove_job(context: Context, id: JobId, data: Data = None) -> None:
    """Remove a job. A copy that has already started keeps printing."""
    call(data or context.obj, farm_queue.REMOVE_JOB, WhichJob(id))


@printer.command("clear")
def clear_bed(
    name: str,
    data: Data = None,
    good: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="How many parts of an order's plate are good. [default: all, if it was completed]",
        ),
    ] = None,
) -> None:
    """Confirm that a bed is clear. A waiting job may start at once."""
    call(data, records.SET_BED, records.SetBed(name, good=good))


@printer.command("set")
def set_record(
    name: str,
    nozzle: Nozzle = None,
    material: Material = None,
    spool: Annotated[str | None, Option(metavar="NAME")] = None,
    tag: Tags = None,
    in_queue: Annotated[bool | None, Option("--in-queue/--out-of-queue")] = None,
    note: Annotated[str | None, Option(metavar="TEXT")] = None,
    eject_macro: Annotated[
        str | None, Option(metavar="GCODE", help="G-code that clears the bed after a print.")
    ] = None,
    data: Data = None,
    colour: _Colour = None,
) -> None:
    """Change a printer's record, and show it."""
    given = {
        "nozzle": nozzle,
        "material": material,
        "colour": colour,
        "spool": spool,
        "tags": tag or None,
        "in_queue": in_queue,
        "note": note,
        "eject_macro": eject_macro,
    }
    fields: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    record = call(
        data, records.CHANGE_RECORD, records.ChangeRecord(name, records.RecordChange(**fields))
    )
    for key in given:
        print(f"{key:<13}{printable(str(getattr(record, key)))}")
    print(f"{'bed':<13}{'clear' if record.bed.clear else 'not clear'}")


@history.command("import")
def import_history(file: File, printer: PrinterName = None, data: Data = None) -> None:
    """Add Moonraker's history: its moonraker-sql.db, or the JSON of server/history/list."""
    from hotbed import local_bus
    from hotbed_proto.kit.moonraker_history import import_jobs

    async def run(jobs: list[dict[str, Any]]) -> None:
        async with local_bus.connect(data_folder.locate(data)) as bus:
            name = await local_bus.choose_printer(bus, printer)
            done = await import_jobs(bus, name, jobs)
        print(
            f"{name}: {done.imported} imported, {done.present} there already, "
            f"{done.skipped} unfinished or unreadable"
        )

    asyncio.run(run(_read_jobs(file)))


def _read_jobs(file: Path) -> list[dict[str, Any]]:
    import json

    from hotbed.commands._migrate.moonraker_database import job_of
    from hotbed.commands._migrate.reading import copy_of_database

    if file.stat().st_size > MAX_EXPORT_BYTES:
        raise Invalid(f"a history may have {MAX_EXPORT_BYTES} bytes")
    content = file.read_bytes()
    try:
        if content.startswith(b"SQLite format 3"):
            with copy_of_database(file) as db:
                return [job_of(row) for row in db.execute("SELECT * FROM job_history")]
        export = json.loads(decode_file(content))
        jobs = export if isinstance(export, list) else export.get("result", export)["jobs"]
        return msgspec.convert(jobs, list[dict[str, Any]])
    except (
        sqlite3.Error,
        ValueError,
        LookupError,
        AttributeError,
        TypeError,
        RecursionError,
        msgspec.ValidationError,
    ) as error:
        raise Invalid(f"{file} is not a Moonraker history: {error}") from None


def _parse_time(text: str) -> float:
    """Parse a time. A time of day without a date means its next occurrence."""
    try:
        if len(text) > len("07:30:00"):
            return datetime.fromisoformat(text).timestamp()
        clock = datetime.strptime(text, "%H:%M").time()
    except ValueError:
        raise Invalid(f"{text!r} is no time such as 07:30 or 2027-01-04T07:30") from None
    today = datetime.combine(datetime.now(), clock)
    return (today + timedelta(days=today.timestamp() < time.time())).timestamp()


def _cells(job: FarmJob) -> list[str]:
    done = sum(copy.state == "completed" for copy in job.copies)
    others = Counter(
        c.state for c in job.copies if c.state not in ("waiting", "completed") and not c.closed
    )
    each = "" if job.duration is None else duration(job.duration)
    return [
        job.id,
        job.path,
        ", ".join([f"{done}/{len(job.copies)}", *(f"{n} {state}" for state, n in others.items())]),
        str(job.priority),
        each,
        moment(job.finish),
        job.waiting,
    ]
