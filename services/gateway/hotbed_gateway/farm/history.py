"""Past prints: pages of them, counters, CSV, and the import of Moonraker's."""

import csv
import io
from collections.abc import AsyncIterator, Iterable
from datetime import UTC, datetime
from typing import Annotated, Any

from msgspec import Meta, Struct
from starlette.responses import Response, StreamingResponse

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import attachment
from hotbed_proto import history
from hotbed_proto.farm import Print
from hotbed_proto.history import HistoryFilter, HistoryPage, SearchHistory
from hotbed_proto.kit.moonraker_history import import_jobs
from hotbed_proto.records import Scope

COLUMNS = (
    *("number", "printer", "file", "user", "outcome", "start", "end"),
    *("print_seconds", "total_seconds", "filament_mm", "message"),
)
FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


class MoonrakerJobs(Struct):
    """`jobs` is that of Moonraker's `server/history/list`. Send a long history in parts."""

    jobs: list[dict[str, Any]]
    count: int = 0


@api("GET", "/farm/history", needs=Permission.VIEW, anywhere=True)
async def list_prints(
    call: Call,
    query: HistoryFilter,
    printer: str | None = None,
    limit: history.PageSize = 50,
    after: str | None = None,
) -> HistoryPage:
    """A page of past prints, newest first."""
    return await call.bus.call(
        history.SEARCH, SearchHistory(query, _scope(call, printer), limit, after)
    )


@api("GET", "/farm/history.csv", needs=Permission.VIEW, anywhere=True, media="text/csv")
async def export(call: Call, query: HistoryFilter, printer: str | None = None) -> Response:
    """Export all the prints as CSV. A text that a spreadsheet would run as a formula gets an
    apostrophe before it.
    """
    search = SearchHistory(query, _scope(call, printer), history.MAX_PAGE, with_metadata=False)
    first = await call.bus.call(history.SEARCH, search)

    async def pieces() -> AsyncIterator[str]:
        page = first
        # Excel needs the byte order mark
        yield "\ufeff" + _as_csv([COLUMNS, *map(_row, page.prints)])
        while page.next:
            search.after = page.next
            page = await call.bus.call(history.SEARCH, search)
            yield _as_csv(map(_row, page.prints))

    return StreamingResponse(pieces(), headers=attachment("history.csv"), media_type="text/csv")


@api("GET", "/farm/history/counters", needs=Permission.VIEW, anywhere=True)
async def list_counters(
    call: Call,
    by: history.Dimension = "printer",
    printer: str | None = None,
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 100,
) -> list[history.Counter]:
    """Outcomes, times and filament, the most recently printed first."""
    return await call.bus.call(
        history.COUNTERS, history.ListCounters(by, _scope(call, printer), None, limit)
    )


@api("POST", "/farm/printers/{printer}/history/import", needs=Permission.ADMIN)
async def import_history(call: Call, body: MoonrakerJobs) -> history.Imported:
    """Add Moonraker's history to this printer's. Prints that are already there are skipped."""
    return await import_jobs(call.bus, call.printer_name, body.jobs)


def _scope(call: Call, printer: str | None) -> Scope:
    if printer is None:
        return call.scope
    call.require(Permission.VIEW, printer)
    return [printer]


def _row(past: Print) -> list[object]:
    def moment(seconds: float) -> str:
        return datetime.fromtimestamp(min(max(seconds, 0), 2**37), UTC).isoformat(
            timespec="seconds"
        )

    row: list[object] = [past.number, past.printer, past.file.path, past.user or ""]
    if not (end := past.end):
        return [*row, "in_progress", moment(past.start_time), *[""] * 5]
    amounts = (
        round(amount, 1) for amount in (end.print_duration, end.total_duration, end.filament_used)
    )
    return [*row, end.outcome, moment(past.start_time), moment(end.end_time), *amounts, end.message]


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    def inert(cell: object) -> object:
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
            else cell
        )

    text = io.StringIO()
    # All text is quoted, for spreadsheets that split a line at a semicolon.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(inert, row) for row in rows)
    return text.getvalue()
