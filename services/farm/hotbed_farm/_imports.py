"""Takes in another program's prints and totals, and counts each of them once."""

import hashlib
import posixpath
from sqlite3 import Connection

import msgspec
from msgspec.structs import asdict, astuple

from hotbed_farm import counters
from hotbed_proto._imports import ImportTotals, Marks
from hotbed_proto.contract import Empty, check_name
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import OfPrinter, Totals
from hotbed_proto.history import PastPrint
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.database import Database

MAX_TOTAL = 1e15
# Beside a running Klipper, both programs record a print, and we note its start a little earlier.
TWIN_LEAD_S = 30.0

_FIELDS = Totals.__struct_fields__
_SUMS = ("total_jobs", "total_time", "total_print_time", "total_filament_used")


class Imports:
    def __init__(self, db: Database) -> None:
        self._db = db

    async def marks(self, request: OfPrinter, _call: Call) -> dict[str, str]:
        sql = "SELECT name, value FROM import_marks WHERE printer = ?"
        return {row[0]: row[1] for row in await self._db.rows(sql, (request.printer,))}

    async def mark(self, request: Marks, _call: Call) -> Empty:
        rows = [(check_name(request.printer), *mark) for mark in request.marks.items()]
        sql = "INSERT OR REPLACE INTO import_marks VALUES (?, ?, ?)"
        await self._db.transaction(lambda db: db.executemany(sql, rows).rowcount)
        return Empty()

    async def take_totals(self, request: ImportTotals, _call: Call) -> Empty:
        printer = check_name(request.printer)
        if not all(0 <= amount <= MAX_TOTAL for amount in astuple(request.totals)):
            raise Invalid(f"a total must be between 0 and {MAX_TOTAL:g}")

        def add_the_rest(db: Connection) -> None:
            sql = f"SELECT {', '.join(_FIELDS)} FROM imported_totals WHERE printer = ?"
            counted = asdict(Totals(*db.execute(sql, (printer,)).fetchone() or ()))
            rest = {
                name: amount - counted[name] if name in _SUMS else amount
                for name, amount in asdict(request.totals).items()
                if amount > counted[name]
            }
            for table in ("totals", "imported_totals"):
                _add(db, table, printer, Totals(**rest))

        await self._db.transaction(add_the_rest)
        return Empty()


def take_print(db: Connection, printer: str, past: PastPrint, in_totals: bool) -> bool:
    """True if the history gained a row. A print that was deleted gets one, but no second count."""
    mark = hashlib.sha256(msgspec.json.encode([past.path, past.start_time])).hexdigest()
    key, end = (printer, f"imported-{mark[:32]}"), past.end
    times = (end.total_duration, end.print_duration)
    amounts = Totals(1, *times, max(end.filament_used, 0.0), *times)
    known = db.execute("SELECT number FROM facts WHERE printer = ? AND id = ?", key).fetchone()
    if known and db.execute("SELECT 1 FROM prints WHERE number = ?", (known[0],)).fetchone():
        _link(db, known[0], past)
        return False
    twin = None if known else _twin(db, printer, past)
    number = twin or _insert(db, printer, past)
    db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?, ?, TRUE)", (*key, number))
    if not (known or twin):
        counters.count(db, *key, past.path, past.user, past.start_time, end, in_totals=in_totals)
    if twin or (in_totals and not known):
        _add(db, "imported_totals", printer, amounts)
    return not twin


def _insert(db: Connection, printer: str, past: PastPrint) -> int | None:
    size, modified = past.metadata.get("size"), past.metadata.get("modified")
    row = asdict(past.end) | {
        "printer": printer,
        "path": past.path,
        "sha256": past.sha256,
        "size": size if isinstance(size, int) and 0 <= size < 2**62 else 0,
        "modified": modified if isinstance(modified, float) else past.start_time,
        "user": past.user,
        "start_time": past.start_time,
        "metadata": msgspec.json.encode(past.metadata).decode(),
    }
    sql = f"INSERT INTO prints ({', '.join(row)}) VALUES (:{', :'.join(row)})"
    return db.execute(sql, row).lastrowid


def _link(db: Connection, number: int, past: PastPrint) -> None:
    """Its file, or the file's thumbnails, may have come after the print was imported."""
    if past.sha256:
        db.execute(
            """UPDATE prints SET sha256 = :sha256, metadata = :metadata
               WHERE number = :number AND path = :path AND (sha256 = ''
                   OR sha256 = :sha256 AND :has_pictures AND metadata NOT LIKE '%"thumbnails"%')""",
            {
                "number": number,
                "path": past.path,
                "sha256": past.sha256,
                "metadata": msgspec.json.encode(past.metadata).decode(),
                "has_pictures": "thumbnails" in past.metadata,
            },
        )


def _twin(db: Connection, printer: str, past: PastPrint) -> int | None:
    """Our own record of the same print. Klipper may have had the file in another folder."""
    during = db.execute(
        """SELECT number, path FROM prints WHERE printer = ? AND start_time BETWEEN ? AND ?
           ORDER BY start_time""",
        (printer, past.start_time - TWIN_LEAD_S, past.end.end_time),
    )
    taken = "SELECT 1 FROM facts WHERE printer = ? AND number = ? AND id LIKE 'imported-%'"
    for number, path in during.fetchall():
        is_same_file = posixpath.basename(path) == posixpath.basename(past.path)
        if is_same_file and not db.execute(taken, (printer, number)).fetchone():
            return int(number)
    return None


def _add(db: Connection, table: str, printer: str, amounts: Totals) -> None:
    changes = [
        f"{name} = {name} + :{name}" if name in _SUMS else f"{name} = max({name}, :{name})"
        for name in _FIELDS
    ]
    db.execute(
        f"""INSERT INTO {table} VALUES (:printer, :{", :".join(_FIELDS)})
            ON CONFLICT DO UPDATE SET {", ".join(changes)}""",
        asdict(amounts) | {"printer": printer},
    )
