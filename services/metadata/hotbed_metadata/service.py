"""The worker: takes contents from the queue, reads them, and reports to the files service."""

import asyncio
import io
import logging
from functools import partial

from msgspec.structs import replace
from prometheus_client import Counter, Histogram

from hotbed_metadata.errors import UnreadableFile
from hotbed_metadata.reader import Reader, Report
from hotbed_metadata.remote import RemoteBlob
from hotbed_proto.errors import NoSpace, NotFound, TooLarge, Unavailable
from hotbed_proto.files import CLAIM_SCAN, REPORT_SCAN, SCANS, Content, Scan, ScanReport, Thumbnail
from hotbed_proto.kit import jobs
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.service import Context
from hotbed_proto.kit.transfer import Sender, report_scan

READ_AHEAD_BYTES = 1024 * 1024
# A plain file larger than this is reported twice: its ends at once, and then its moves.
ONE_REPORT_BYTES = 4 * 1024 * 1024
_MAX_PLATE_PNG_BYTES = 128 * 1024

SCAN_SECONDS = Histogram("hotbed_metadata_scan_seconds", "Time to read one file.")
UNREADABLE = Counter("hotbed_metadata_unreadable", "Files that could not be read.")

log = logging.getLogger(__name__)


async def run(context: Context) -> None:
    work = partial(jobs.work, context.bus, SCANS, partial(_take_job, context.bus))
    async with asyncio.TaskGroup() as lanes:
        lanes.create_task(work())
        context.ready.set()
        # A second worker task keeps small files from waiting behind a large one. It starts late:
        # after a crash the running jobs come back, and a good file must not be blamed for a bad
        # one's crash.
        await asyncio.sleep(SCANS.attempts * SCANS.silence_s)
        lanes.create_task(work())


async def _take_job(bus: Bus, content: Content) -> None:
    claim = await bus.call(CLAIM_SCAN, content)
    if not claim.wanted:
        return
    sha256 = content.sha256
    blob = RemoteBlob(bus, sha256, claim.size)
    try:
        with SCAN_SECONDS.time():
            reader = await asyncio.to_thread(Reader, io.BufferedReader(blob, READ_AHEAD_BYTES))
            await (_scan_packed if reader.is_packed else _scan_plain)(bus, sha256, reader)
    except UnreadableFile as error:
        UNREADABLE.inc()
        log.info("%s cannot be read: %s", sha256, error)
        await report_scan(bus, sha256, Scan(error=error.message))
    except (NoSpace, TooLarge) as error:
        cause = f"The unpacked G-code cannot be stored: {error}"
        # Results of an old version are read again when the files service next starts.
        await report_scan(bus, sha256, Scan(error=cause, version=0))
    except NotFound as error:
        # The file was deleted, or the files service restarted and will offer it again.
        log.info("%s was dropped: %s", sha256, error)
    except Unavailable as error:  # as when S3 is away, which is not the file's fault
        log.warning("%s is postponed: %s", sha256, error)
        await bus.call(REPORT_SCAN, ScanReport(sha256, is_postponed=True))
    finally:
        # Stops a thread that is still reading. Closing the buffer would wait for that thread.
        blob.close()


async def _scan_plain(bus: Bus, sha256: str, reader: Reader) -> None:
    if reader.size > ONE_REPORT_BYTES and await asyncio.to_thread(reader.needs_moves):
        first = await asyncio.to_thread(reader.first_report)
        await report_scan(bus, sha256, _as_scan(first, final=False))
    await report_scan(bus, sha256, _as_scan(await asyncio.to_thread(reader.report)))


async def _scan_packed(bus: Bus, sha256: str, reader: Reader) -> None:
    numbers = await asyncio.to_thread(reader._later_plates)
    later = [await _store_plate(bus, sha256, reader, number) for number in numbers]
    async with Sender(bus) as gcode:
        scan = await _unpack(reader, gcode)
        for plate in later:
            scan.fields["plates"] += plate.fields["plates"]
            scan.thumbnails += plate.thumbnails
        await report_scan(bus, sha256, scan, gcode)


async def _unpack(reader: Reader, gcode: Sender) -> Scan:
    chunks = reader.plain_gcode()
    while chunk := await asyncio.to_thread(next, chunks, b""):
        await gcode.write(chunk)
    report = await asyncio.to_thread(reader.report)
    reader._note_container(report)
    return _as_scan(report)


async def _store_plate(bus: Bus, sha256: str, whole: Reader, number: int) -> Scan:
    try:
        async with Sender(bus) as gcode:
            scan = await _unpack(await asyncio.to_thread(whole._of_plate, number), gcode)
            await gcode.flush()
            await bus.call(REPORT_SCAN, ScanReport(sha256, gcode_upload=gcode.id, plate=number))
    except UnreadableFile as error:  # the other plates still print
        return Scan({"plates": [{"number": number, "scan_error": error.message}]})
    pictures = [each for each in scan.thumbnails if len(each.png) <= _MAX_PLATE_PNG_BYTES]
    return Scan(scan.fields, [replace(each, plate=number) for each in pictures[-1:]])


def _as_scan(report: Report, final: bool = True) -> Scan:
    return Scan(report.fields(), [Thumbnail(*each) for each in report.thumbnails], final=final)
