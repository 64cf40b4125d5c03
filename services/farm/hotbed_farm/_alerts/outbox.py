"""Stores alerts, in the same transaction as the change that each tells of."""

import asyncio
import secrets
import time
from sqlite3 import Connection

from hotbed_farm import _resumes, records
from hotbed_farm._alerts import wording
from hotbed_farm._alerts.wording import Words
from hotbed_proto.farm import PrintEnding, PrintFact
from hotbed_proto.records import Attention, PrinterRecord

KEPT = 2000
SAME_EVENT_S = 60.0  # a fault or a full bed this soon after a print's end is part of that end


class Outbox:
    def __init__(self) -> None:
        self.posted = asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def post(self, db: Connection, words: Words, cause: str = "") -> None:
        """Of the alerts with one `cause`, each address gets the first that it wants."""
        values = words._asdict() | {"time": time.time(), "cause": cause or secrets.token_hex(8)}
        (number,) = db.execute(
            """INSERT INTO alerts VALUES (NULL, :time, :event, :printer, :title, :message, :advice,
               :cause) RETURNING number""",
            values,
        ).fetchone()
        db.execute(
            """INSERT OR IGNORE INTO alert_deliveries (address, alert, cause)
               SELECT id, :number, :cause FROM alert_addresses
               WHERE :event IN (SELECT value FROM json_each(events))
               AND (printers = 'null' OR :printer IN (SELECT value FROM json_each(printers)))""",
            values | {"number": number},
        )
        db.execute(
            """UPDATE alert_addresses SET dropped = dropped + (SELECT count(*) FROM alert_deliveries
               WHERE address = id AND is_pending AND alert <= ?)""",
            (number - KEPT,),
        )
        db.execute("DELETE FROM alerts WHERE number <= ?", (number - KEPT,))
        self._loop.call_soon_threadsafe(self.posted.set)

    def print_ended(self, db: Connection, printer: str, fact: PrintFact, end: PrintEnding) -> None:
        if end.outcome != "cancelled" and (record := records.load(db, printer)):
            words = wording.of_ending(record, fact.file.path, end)
            self.post(db, words, _end_of(printer, fact.id, fact.resumes))

    def trouble(
        self, db: Connection, record: PrinterRecord, trouble: Attention, cause: str = ""
    ) -> None:
        print_id, file = running_print(db, record.name)
        if trouble.reason == "fault" and print_id:
            cause = _end_of(record.name, print_id, _resumes.known(db, record.name, print_id)[0])
        elif trouble.reason in ("fault", "bed_not_clear"):
            events = ("failed", "failed" if trouble.reason == "fault" else "finished")
            (cause,) = db.execute(
                """SELECT cause FROM alerts WHERE printer = ? AND event IN (?, ?) AND time > ?
                   ORDER BY number DESC LIMIT 1""",
                (record.name, *events, time.time() - SAME_EVENT_S),
            ).fetchone() or ("",)
        self.post(db, wording.of_trouble(record, trouble, file), cause)


def running_print(db: Connection, printer: str) -> tuple[str, str]:
    """The id and the file of the print whose end has not been reported. Both may be empty."""
    row = db.execute(
        """SELECT id, coalesce(path, '') FROM facts LEFT JOIN prints USING (number)
           WHERE facts.printer = ? AND NOT ended ORDER BY number DESC""",
        (printer,),
    ).fetchone()
    return (row[0], row[1]) if row else ("", "")


def _end_of(printer: str, print_id: str, resumes: int) -> str:
    return f"end/{printer}/{print_id}/{resumes}"
