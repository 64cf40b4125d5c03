"""Moonraker's jobs as past prints, for the REST API and the command line alike."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from hotbed_proto import files
from hotbed_proto.errors import Conflict, Invalid, NotFound, TooLarge, Unavailable
from hotbed_proto.farm import Outcome, PrintEnding
from hotbed_proto.history import IMPORT_PRINTS, Imported, ImportPrints, PastPrint
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus
from hotbed_proto.roots import GCODES, Place

BATCH_BYTES = 256 * 1024
MAX_METADATA_BYTES = 64 * 1024
OUTCOMES: dict[str, Outcome] = {
    "completed": "completed",
    "cancelled": "cancelled",
    "error": "error",
    "klippy_shutdown": "klippy_shutdown",
    **dict.fromkeys(("klippy_disconnect", "server_exit", "interrupted"), "interrupted"),
}

Amount = Annotated[float, Meta(ge=-1e12, le=1e12)]


class _Job(msgspec.Struct):
    filename: Annotated[str, Meta(max_length=4096)]
    status: str
    start_time: Amount
    end_time: Amount | None = None
    print_duration: Amount = 0.0
    total_duration: Amount = 0.0
    filament_used: Amount = 0.0
    user: Annotated[str, Meta(max_length=256)] | None = None
    metadata: dict[str, Any] | None = None


async def import_jobs(
    bus: Bus,
    printer: str,
    jobs: Iterable[Mapping[str, Any]],
    in_totals: bool = True,
    scan_wait_s: float = 0.0,
) -> Imported:
    """`scan_wait_s` is how long to wait for the thumbnails of each file that has just come."""
    read, total = [_past_print(job) for job in jobs], Imported()
    total.skipped = read.count(None)
    prints = sorted(filter(None, read), key=lambda past: past.start_time)
    with suppress(Unavailable):  # another import links them, once the files service is back
        await _link_to_files(bus, printer, prints, scan_wait_s)
    for batch in _batches(prints):
        part = await bus.call(IMPORT_PRINTS, ImportPrints(printer, batch, in_totals))
        total.imported += part.imported
        total.present += part.present
    return total


async def _link_to_files(bus: Bus, printer: str, prints: list[PastPrint], wait_s: float) -> None:
    """Moonraker keeps no hash, and a copy may have a new date, so a file is known by its size."""
    by_path: dict[str, list[PastPrint]] = {}
    for past in prints:
        by_path.setdefault(past.path, []).append(past)
    for path, its_prints in by_path.items():
        request = files.GetMetadata(Place(printer, GCODES, path), wait_s=wait_s)
        with suppress(NotFound, Invalid, Conflict, TooLarge):
            entry = (await bus.call(files.METADATA, request, timeout_s=wait_s + 10)).entry
            ours = {k: v for k, v in (entry.metadata or {}).items() if k != "objects"}
            for past in its_prints:
                if past.metadata.get("size") == entry.size:
                    past.sha256, past.metadata = entry.version, ours | past.metadata


def _past_print(fields: Mapping[str, Any]) -> PastPrint | None:
    with suppress(msgspec.ValidationError, KeyError):
        job = msgspec.convert(fields, _Job)
        end_time = job.end_time or job.start_time + job.total_duration
        end = PrintEnding(
            OUTCOMES[job.status],
            end_time,
            "",
            job.print_duration,
            job.total_duration,
            job.filament_used,
        )
        # Moonraker's thumbnails are separate files. Ours take their place, if we have the G-code.
        metadata = {
            key: value for key, value in (job.metadata or {}).items() if key != "thumbnails"
        }
        kept = metadata if len(wire.encode(metadata)) <= MAX_METADATA_BYTES else {}
        user = None if job.user in ("No User", "_TRUSTED_USER_", "_API_KEY_USER_") else job.user
        return PastPrint(job.filename, job.start_time, end, user, kept)
    return None


def _batches(prints: Iterable[PastPrint]) -> Iterator[list[PastPrint]]:
    batch: list[PastPrint] = []
    size = 0
    for past in prints:
        batch.append(past)
        if (size := size + len(wire.encode(past))) > BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
