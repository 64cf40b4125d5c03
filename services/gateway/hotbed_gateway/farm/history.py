"""Past prints: pages of them, sums, CSV, and the import of Moonraker's."""

from functools import partial
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import asdict
from starlette.responses import Response, StreamingResponse

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import attachment
from hotbed_proto import _costs, _history_csv, history
from hotbed_proto._costs import AddUp, CostedPage, Grouping, Sum, Sums
from hotbed_proto._dates import read_range
from hotbed_proto.history import HistoryFilter, SearchHistory
from hotbed_proto.kit.moonraker_history import import_jobs
from hotbed_proto.records import Scope

COLUMNS, FORMULA_STARTS = _history_csv.COLUMNS, _history_csv.FORMULA_STARTS  # released here

_Limit = Annotated[int, Meta(ge=1, le=10_000)]
_When = Annotated[str, Meta(max_length=40, description="Seconds since 1970, or as 2027-01-08.")]


class MoonrakerJobs(Struct):
    """`jobs` is that of Moonraker's `server/history/list`. Send a long history in parts."""

    jobs: list[dict[str, Any]]
    count: int = 0


class _Query(HistoryFilter):
    since: _When | None = None  # type: ignore[assignment]
    before: _When | None = None  # type: ignore[assignment]
    until: _When | None = None  # as `before`, but a date includes its own day


@api("GET", "/farm/history", needs=Permission.VIEW, anywhere=True)
async def list_prints(
    call: Call,
    query: _Query,
    printer: str | None = None,
    limit: history.PageSize = 50,
    after: str | None = None,
) -> CostedPage:
    """A page of past prints, newest first."""
    search = SearchHistory(_filter(query), _scope(call, printer), limit, after)
    return await call.bus.call(_costs.PRINTS, search)


@api("GET", "/farm/history.csv", needs=Permission.VIEW, anywhere=True, media="text/csv")
async def export(call: Call, query: _Query, printer: str | None = None) -> Response:
    """Export the prints as CSV. A text that a spreadsheet would run as a formula gets an
    apostrophe before it.
    """
    scope = _scope(call, printer)
    search = SearchHistory(_filter(query), scope, history.MAX_PAGE, with_metadata=False)
    pieces = await _history_csv.export(partial(call.bus.call, _costs.PRINTS), search)
    return StreamingResponse(pieces, headers=attachment("history.csv"), media_type="text/csv")


@api("GET", "/farm/history/sums", needs=Permission.VIEW, anywhere=True)
async def _add_up(
    call: Call,
    query: _Query,
    by: Grouping = "printer",
    printer: str | None = None,
    limit: _Limit = 100,
) -> Sums:
    """The sums of exactly those prints that the same filter lists."""
    return await call.bus.call(_costs.SUMS, AddUp(_filter(query), _scope(call, printer), by, limit))


@api("GET", "/farm/history/counters", needs=Permission.VIEW, anywhere=True)
async def list_counters(
    call: Call,
    by: Grouping = "printer",
    printer: str | None = None,
    limit: _Limit = 100,
    *,
    query: _Query = _Query(),  # noqa: B008 - it is only read
) -> list[Sum]:
    """Outcomes, times, filament and costs of prints that have ended, the latest first.

    With no filter but `printer`, the outcomes, times and lengths include prints that were deleted.
    """
    request = AddUp(_filter(query), _scope(call, printer), by, limit)
    return await call.bus.call(_costs.COUNTERS, request)


@api("POST", "/farm/history/reprice", needs=Permission.ADMIN)
async def _reprice(call: Call, query: _Query, printer: str | None = None) -> _costs.Repriced:
    """Work out the cost of these prints again, at today's rates."""
    selection = _costs.Selection(_filter(query), _scope(call, printer))
    return await call.bus.call(_costs.REPRICE, selection)


@api("POST", "/farm/printers/{printer}/history/import", needs=Permission.ADMIN)
async def import_history(call: Call, body: MoonrakerJobs) -> history.Imported:
    """Add Moonraker's history to this printer's. Prints that are already there are skipped."""
    return await import_jobs(call.bus, call.printer_name, body.jobs)


def _scope(call: Call, printer: str | None) -> Scope:
    if printer is None:
        return call.scope
    call.require(Permission.VIEW, printer)
    return [printer]


def _filter(query: _Query) -> HistoryFilter:
    fields = asdict(query)
    fields["since"], fields["before"] = read_range(query.since, query.before, fields.pop("until"))
    return HistoryFilter(**fields)
