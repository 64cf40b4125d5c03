"""The history as CSV, for the REST API and the command line."""

import csv
import io
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from datetime import UTC, datetime

from msgspec.structs import replace

from hotbed_proto._costs import CostedPage, CostedPrint
from hotbed_proto.history import SearchHistory

COLUMNS = (
    *("number", "printer", "file", "user", "outcome", "start", "end"),
    *("print_seconds", "total_seconds", "filament_mm", "message"),
    *("material", "grams", "spool", "order", "order_id", "part", "parts", "good"),
    *("filament_cost", "energy_cost", "machine_cost", "cost"),
)
FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")

_FIELDS = COLUMNS[COLUMNS.index("material") :]


async def export(
    ask: Callable[[SearchHistory], Awaitable[CostedPage]], search: SearchHistory
) -> AsyncIterator[str]:
    """The first page is fetched at once, so that a refusal comes before any text."""
    first = await ask(search)

    async def pieces() -> AsyncIterator[str]:
        page = first
        # Excel needs the byte order mark
        yield "\ufeff" + _as_csv([COLUMNS, *map(_row, page.prints)])
        while page.next:
            page = await ask(replace(search, after=page.next))
            yield _as_csv(map(_row, page.prints))

    return pieces()


def _row(past: CostedPrint) -> list[object]:
    def moment(seconds: float) -> str:
        return datetime.fromtimestamp(min(max(seconds, 0), 2**37), UTC).isoformat(
            timespec="seconds"
        )

    ending: list[object] = ["in_progress", moment(past.start_time), *[""] * 5]
    if end := past.end:
        amounts = (end.print_duration, end.total_duration, end.filament_used)
        ending = [end.outcome, moment(past.start_time), moment(end.end_time)]
        ending += [*(round(amount, 1) for amount in amounts), end.message]
    costs = (getattr(past, name) for name in _FIELDS)
    return [past.number, past.printer, past.file.path, past.user, *ending, *costs]


def _as_csv(rows: Iterable[Iterable[object]]) -> str:
    def inert(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
        return f"'{cell}" if is_formula else "" if cell is None else cell

    text = io.StringIO()
    # All text is quoted, for spreadsheets that split a line at a semicolon.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(inert, row) for row in rows)
    return text.getvalue()
