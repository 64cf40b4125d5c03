"""The whole farm's history: searching it, and bringing another program's into it."""

import heapq
from sqlite3 import Connection, Row

import msgspec

from hotbed_farm import _history_filter, _imports
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import Print, PrintEnding, SpoolUse
from hotbed_proto.files import FileRef
from hotbed_proto.history import HistoryPage, Imported, ImportPrints, SearchHistory
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database

CONDITIONS = _history_filter.CONDITIONS  # released here


class Archive:
    def __init__(self, db: Database) -> None:
        self._db = db

    async def search(self, request: SearchHistory, _call: Call) -> HistoryPage:
        return await self._db.transaction(lambda db: _page_of(db, request))

    async def take_in(self, request: ImportPrints, _call: Call) -> Imported:
        printer, result = check_name(request.printer), Imported()

        def insert(db: Connection) -> None:
            for past in request.prints:
                if _imports.take_print(db, printer, past, request.in_totals):
                    result.imported += 1
                else:
                    result.present += 1

        await self._db.transaction(insert)
        return result


def _page_of(db: Connection, request: SearchHistory) -> HistoryPage:
    """A page starts from an index, never from an offset, so its cost is the same anywhere."""
    _history_filter.teach_folding(db)
    conditions, given = _history_filter.conditions_of(request.filter)
    if request.after:
        given["time"], given["number"] = _read_place(request.after)
        conditions.append("(start_time, number) < (:time, :number)")
    if request.printers is not None:
        conditions.append("printer = :printer")
    sql = f"""SELECT * FROM prints WHERE {" AND ".join(conditions) or "TRUE"}
              ORDER BY start_time DESC, number DESC LIMIT {request.limit + 1}"""
    printers = [None] if request.printers is None else set(request.printers)
    found = (row for name in printers for row in db.execute(sql, given | {"printer": name}))
    rows = heapq.nlargest(request.limit + 1, found, lambda row: (row["start_time"], row["number"]))
    page = [print_of(row, request.with_metadata) for row in rows[: request.limit]]
    has_more = len(rows) > request.limit
    return HistoryPage(page, f"{page[-1].start_time!r}_{page[-1].number}" if has_more else None)


def print_of(row: Row, with_metadata: bool = True) -> Print:
    ending = (row[name] for name in PrintEnding.__struct_fields__)
    return Print(
        row["number"],
        row["printer"],
        FileRef(row["path"], row["sha256"], row["size"], row["modified"], row["plate"]),
        row["start_time"],
        row["user"],
        msgspec.json.decode(row["metadata"] or "{}") if with_metadata else {},
        PrintEnding(*ending) if row["outcome"] else None,
        msgspec.json.decode(row["spools"], type=list[SpoolUse]) if row["spools"] else [],
    )


def _read_place(after: str) -> tuple[float, int]:
    time, _, number = after.partition("_")
    try:
        return float(time), int(number[:18])
    except ValueError:
        raise Invalid("`after` must be the `next` of an earlier page") from None
