"""Jobs that wait for a printer.

Every print leaves something on the bed. So a queue is always paused: starting it is a person's
word that the bed is clear at that moment, and is good for one job, begun at once or not at all.
"""

import secrets
import time
from sqlite3 import Connection

from hotbed_proto import farm, files
from hotbed_proto.bus import Bus, Call
from hotbed_proto.database import Database
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge
from hotbed_proto.farm import (
    AddJobs,
    Job,
    OfPrinter,
    OneJob,
    Queue,
    QueueAction,
    QueueChange,
    RemoveJobs,
)
from hotbed_proto.printer import PRINT_START, StartPrint
from hotbed_proto.printer_client import Printers
from hotbed_proto.roots import clean_path

MAX_JOBS = 1000
MAX_PATH_BYTES = 400_000  # of all of a printer's jobs together: the queue must fit in one event


class JobQueue:
    def __init__(self, bus: Bus, db: Database, printers: Printers) -> None:
        self._bus = bus
        self._db = db
        self._printers = printers
        self._starting: set[str] = set()

    async def get(self, request: OfPrinter, _call: Call) -> Queue:
        return await self._read(request.printer)

    async def add(self, request: AddJobs, _call: Call) -> Queue:
        printer, paths = request.printer, [clean_path(path) for path in request.paths]
        found = await self._bus.call(files.FIND, files.Find(printer, paths))
        existing = {entry.path for entry in found if not entry.is_folder}
        for path in paths:
            if path not in existing:
                raise NotFound(f'there is no file "{path}"; nothing was queued')
            if not files.is_gcode_name(path):
                raise Invalid(f'"{path}" is not G-code; nothing was queued')

        def append(db: Connection) -> None:
            now = time.time()
            if request.replace:
                db.execute("DELETE FROM jobs WHERE printer = ?", (printer,))
            (last,) = db.execute("SELECT coalesce(max(position), 0) FROM jobs").fetchone()
            db.executemany(
                "INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?)",
                [
                    (secrets.token_hex(8).upper(), position, printer, path, request.user, now)
                    for position, path in enumerate(paths, last + 1)
                ],
            )
            count, size = db.execute(
                """SELECT count(*), total(length(CAST(json_quote(path) AS BLOB))) FROM jobs
                   WHERE printer = ?""",
                (printer,),
            ).fetchone()
            if count > MAX_JOBS or size > MAX_PATH_BYTES:
                raise TooLarge(
                    f"a queue may hold {MAX_JOBS} jobs, and {MAX_PATH_BYTES} bytes of their names"
                )

        await self._db.transaction(append)
        return await self._announce(printer, "jobs_added")

    async def remove(self, request: RemoveJobs, _call: Call) -> Queue:
        ids = request.ids
        if ids is None:
            ids = [job.id for job in (await self._read(request.printer)).jobs]
        await self._drop(request.printer, ids)
        return await self._announce(request.printer, "jobs_removed")

    async def jump(self, request: OneJob, _call: Call) -> Queue:
        if not await self._db.execute(
            """UPDATE jobs SET position = (SELECT min(position) - 1 FROM jobs)
               WHERE printer = ? AND id = ?""",
            (request.printer, request.id),
        ):
            raise NotFound(f'the queue has no job "{request.id[:80]}"')
        return await self._announce(request.printer, "jobs_added")

    async def start(self, request: OfPrinter, _call: Call) -> Queue:
        printer = request.printer
        sql = "SELECT id, path, user FROM jobs WHERE printer = ? ORDER BY position LIMIT 1"
        job = await self._db.row(sql, (printer,))
        if job is None:
            return await self._read(printer)
        if printer in self._starting:
            raise Conflict("a job is being started already")
        self._starting.add(printer)
        try:
            await self._announce(printer, "state_changed")
            # A busy printer refuses. If the reply is lost the job stays, until the node's fact
            # removes it; its id cannot print twice.
            start = StartPrint(job["path"], job["id"], job["user"])
            await self._printers[printer].call(PRINT_START, start)
            await self.started(printer, job["id"])
        finally:
            self._starting.discard(printer)
            queue = await self._announce(printer, "state_changed")
        return queue

    async def started(self, printer: str, print_id: str) -> None:
        """A print has begun. If it was a job, that leaves the queue."""
        if await self._drop(printer, [print_id]):
            await self._announce(printer, "job_loaded")

    async def _drop(self, printer: str, ids: list[str]) -> int:
        sql = "DELETE FROM jobs WHERE printer = ? AND id = ?"
        return await self._db.transaction(
            lambda db: db.executemany(sql, [(printer, job) for job in ids]).rowcount
        )

    async def _read(self, printer: str) -> Queue:
        sql = "SELECT id, path, added FROM jobs WHERE printer = ? ORDER BY position"
        jobs = [Job(*row) for row in await self._db.rows(sql, (printer,))]
        return Queue(printer, "starting" if printer in self._starting else "paused", jobs)

    async def _announce(self, printer: str, action: QueueAction) -> Queue:
        queue = await self._read(printer)
        await self._bus.publish(farm.QUEUE_CHANGED, QueueChange(action, queue))
        return queue
