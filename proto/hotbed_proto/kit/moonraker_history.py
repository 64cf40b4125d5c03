"""Moonraker's jobs as past prints, for the REST API and the command line alike."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from hotbed_proto.farm import Outcome, PrintEnding
from hotbed_proto.history import IMPORT_PRINTS, Imported, ImportPrints, PastPrint
from hotbed_proto.kit import wire
from hotbed_proto.kit.bus import Bus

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


async def import_jobs(bus: Bus, printer: str, jobs: Iterable[Mapping[str, Any]]) -> Imported:
    prints, total = [_past_print(job) for job in jobs], Imported()
    total.skipped = prints.count(None)
    for batch in _batches(filter(None, prints)):
        part = await bus.call(IMPORT_PRINTS, ImportPrints(printer, batch))
        total.imported += part.imported
        total.present += part.present
    return total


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
        # Moonraker's thumbnails are separate files, which are not imported.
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
