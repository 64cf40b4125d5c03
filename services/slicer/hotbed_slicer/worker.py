"""Slices one job at a time, stores its G-code, and then selects or prints that if it was asked."""

import asyncio
import logging
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from hotbed_proto import slicer
from hotbed_proto.errors import CommandFailed, Conflict, HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.transfer import Sender
from hotbed_proto.printer import PRINT_START, StartPrint
from hotbed_proto.replies import ADD_REPLY, Answer
from hotbed_proto.roots import CHUNK_BYTES, GCODES, Place
from hotbed_proto.selection import SELECT_FILE, SelectFile
from hotbed_proto.slicer import SliceJob, Slicing, Stage
from hotbed_slicer.engine import SlicerSettings, Workshop
from hotbed_slicer.intake import engine_for, printer_mark, read_model

REPORT_EVERY_S = 1.0
REMEMBERED = 1000
START_S = 600.0

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, bus: Bus, limits: SlicerSettings) -> None:
        self._bus = bus
        self._limits = limits
        self._latest: dict[tuple[str, str], str] = {}  # the job for each G-code file
        self._running: tuple[SliceJob, asyncio.Task[None]] | None = None
        self._progress = self._began = 0.0

    def hear(self, event: Slicing) -> None:
        if event.stage == "queued":
            self._latest.pop((event.printer, event.gcode), None)
            self._latest[event.printer, event.gcode] = event.id
            if len(self._latest) > REMEMBERED:
                del self._latest[next(iter(self._latest))]
            if self._running and self._is_replaced(self._running[0]):
                self._running[1].cancel()

    async def take(self, job: SliceJob) -> None:
        self._progress, self._began = 0.0, time.monotonic()
        if self._is_replaced(job):
            return await self._tell(job, "cancelled")
        await self._tell(job, "started")
        work = asyncio.create_task(self._work(job))
        self._running = (job, work)
        try:
            while not (await asyncio.wait([work], timeout=REPORT_EVERY_S))[0]:
                await self._tell(job, "slicing")
            if work.cancelled():
                return await self._tell(job, "cancelled")
            work.result()
        except HotbedError as error:
            log.warning(
                "%r was not sliced for %s: %s", job.request.model, job.request.printer, error
            )
            return await self._tell(job, "failed", error.message)
        except Exception as error:
            log.exception("%r was not sliced for %s", job.request.model, job.request.printer)
            cause = error.strerror if isinstance(error, OSError) else None
            return await self._tell(job, "failed", cause or "internal error; see the slicer's log")
        finally:
            self._running = None
            work.cancel()
        self._progress = 1.0
        try:
            await self._afterwards(job)
        except HotbedError as error:
            return await self._tell(job, "failed", f"it was sliced, but not started: {error}")
        return await self._tell(job, "done")

    def _is_replaced(self, job: SliceJob) -> bool:
        return self._latest.get((job.request.printer, job.request.gcode), job.id) != job.id

    async def _work(self, job: SliceJob) -> None:
        def report(progress: float) -> None:
            self._progress = min(max(self._progress, progress), 1.0)

        request = job.request
        with TemporaryDirectory(prefix="hotbed-slicer-") as name:
            folder, model = Path(name), await read_model(self._bus, job.model)
            await asyncio.to_thread(lambda: (folder / "model.stl").write_bytes(model.as_binary()))
            try:
                async with asyncio.timeout(self._limits.max_seconds):
                    await engine_for(request.slicer).slice(
                        job, Workshop(folder, self._limits, report)
                    )
            except TimeoutError:
                raise CommandFailed(f"slicing took over {self._limits.max_seconds:g} s") from None
            with (folder / "model.gcode").open("rb") as gcode:
                async with Sender(self._bus) as upload:
                    has_moves = False
                    while chunk := gcode.read(CHUNK_BYTES):
                        has_moves = has_moves or b"\n;TYPE:" in chunk
                        await upload.write(chunk)
                    if not has_moves:
                        raise CommandFailed("the slicer found nothing to print in the model")
                    await upload.commit(Place(request.printer, GCODES, request.gcode))

    async def _afterwards(self, job: SliceJob) -> None:
        request = job.request
        if request.afterwards == "nothing":
            return
        bed, mark = await printer_mark(self._bus, request.printer)
        if mark != job.printer_mark:
            raise Conflict("the printer has printed or restarted since the request")
        if request.afterwards == "select":
            await self._bus.call(
                SELECT_FILE.of(request.printer), SelectFile(request.gcode, user=request.user)
            )
        else:
            start = StartPrint(request.gcode, job.id, request.user, bed_mark=bed)
            await self._bus.call(PRINT_START.of(request.printer), start, timeout_s=START_S)

    async def _tell(self, job: SliceJob, stage: Stage, reason: str = "") -> None:
        request, seconds = job.request, time.monotonic() - self._began
        event = Slicing(
            job.id,
            request.printer,
            request.slicer,
            request.model,
            request.gcode,
            stage,
            self._progress,
            seconds,
            reason,
        )
        await self._bus.publish(slicer.SLICING, event)
        if reason:
            with suppress(HotbedError):  # every client shows the console
                told = Answer(f"!! Slicing {request.model}: {reason}"[:2000])
                await self._bus.call(ADD_REPLY.of(request.printer), told)
