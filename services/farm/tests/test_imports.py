"""Another program's prints and totals are counted once, however they come."""

import shutil

from hotbed_farm._imports import Imports, take_print
from hotbed_farm.service import MIGRATIONS
from hotbed_proto._imports import ImportTotals
from hotbed_proto.farm import PrintEnding, Totals
from hotbed_proto.history import PastPrint
from hotbed_proto.kit.database import Database

PAST = PastPrint("hotbed-printing/a.gcode", 1000.0, PrintEnding("completed", 1100, "", 90, 100, 5))
THEIRS = ImportTotals("voron", Totals(3, 300, 270, 15, 100, 90))
# One print, as the last release recorded or imported it.
RECORDED = [
    """INSERT INTO prints (printer, path, sha256, size, modified, start_time, outcome,
                           print_duration, total_duration, filament_used)
       VALUES ('voron', 'library/a.gcode', '', 0, 0, 998, 'completed', 90, 100, 5)""",
    "INSERT INTO totals VALUES ('voron', 1, 100, 90, 5, 100, 90)",
]


async def totals(db):
    return Totals(*tuple(await db.row("SELECT * FROM totals"))[1:])


async def test_prints_that_the_last_schema_imported_are_not_counted_again(tmp_path):
    (older := tmp_path / "migrations").mkdir()
    for script in sorted(MIGRATIONS.iterdir())[:5]:
        shutil.copy(script, older)
    async with Database(tmp_path / "farm.db", older) as db:
        for sql in (*RECORDED, "INSERT INTO facts VALUES ('voron', 'imported-1', 1, TRUE)"):
            await db.execute(sql)
    async with Database(tmp_path / "farm.db", MIGRATIONS) as db:
        await Imports(db).take_totals(THEIRS, None)
        assert await totals(db) == THEIRS.totals


async def test_a_print_that_both_programs_recorded_is_there_once(tmp_path):
    async with Database(tmp_path / "farm.db", MIGRATIONS) as db:
        for sql in RECORDED:
            await db.execute(sql)
        for _ in range(2):
            assert not await db.transaction(lambda db: take_print(db, "voron", PAST, False))
            await Imports(db).take_totals(THEIRS, None)
            assert await totals(db) == THEIRS.totals
        await db.execute("DELETE FROM totals")  # the owner resets them
        await Imports(db).take_totals(THEIRS, None)
        assert await totals(db) == Totals()
