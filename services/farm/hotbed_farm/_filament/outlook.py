"""Whether a running print will outlast its spool, and when the spool will end."""

from sqlite3 import Connection
from typing import NamedTuple

from hotbed_farm._filament import stock
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord
from hotbed_proto.status_objects import PrintStats


class Runout(NamedTuple):
    print: str
    left_g: float
    needed_g: float  # by the rest of the print
    in_s: float | None  # None while the print's pace is unknown


def runout(db: Connection, record: PrinterRecord, status: Status) -> Runout | None:
    """It takes the print to use its filament evenly over the time that remains."""
    stats, left_mm = PrintStats(status), stock.left_mm(record, status)
    if record.loaded is None or left_mm is None or stats.state not in ("printing", "paused"):
        return None
    row = db.execute(
        """SELECT id, json_extract(metadata, '$.filament_total') AS mm
           FROM facts JOIN prints USING (number)
           WHERE facts.printer = ? AND NOT ended ORDER BY number DESC""",
        (record.name,),
    ).fetchone()
    if row is None or (needed_mm := (row["mm"] or 0.0) - max(stats.filament_used, 0.0)) <= left_mm:
        return None
    remaining_s, per_mm = estimate_of(status).remaining, record.loaded.g_per_mm
    in_s = None if remaining_s is None else remaining_s * left_mm / needed_mm
    return Runout(row["id"], left_mm * per_mm, needed_mm * per_mm, in_s)
