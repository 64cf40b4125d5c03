"""The printers' records and statuses, with a cache of which printers fit each lane."""

from sqlite3 import Connection

from hotbed_farm import records
from hotbed_farm._planning.projection import Timing
from hotbed_farm._planning.rota import Rota, rota_of
from hotbed_farm.queue import _lanes, _premises, _store
from hotbed_farm.queue._obstacles import Fit, absence, fit_of, is_printing
from hotbed_farm.queue._timings import Timings, likeness_of
from hotbed_proto._shifts import Circuit, Shifts
from hotbed_proto.kit.database import Database
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord

MAX_KEPT_FITS = 2000


class Fleet:
    def __init__(self, db: Database, printers: Printers) -> None:
        self.records: dict[str, PrinterRecord] = {}  # in the farm's order
        self.shifts = Shifts()
        self.circuits: dict[str, Circuit] = {}
        self.circuit_of: dict[str, str] = {}  # by printer
        self.timings = Timings()
        self._db = db
        self._printers = printers
        self._fits: dict[str, Fit] = {}
        self._likenesses: dict[str, str] = {}

    async def load(self) -> None:
        def read(db: Connection) -> tuple[list[PrinterRecord], Shifts, dict[str, Circuit]]:
            return records.load_all(db), _premises.shifts(db), _premises.circuits(db)

        found, self.shifts, self.circuits = await self._db.transaction(read)
        self.records = {each.name: each for each in found}
        self.circuit_of = {
            printer: name for name, each in self.circuits.items() for printer in each.printers
        }
        self.outdate()

    def adopt(self, record: PrinterRecord) -> bool:
        """Takes in a changed record. True if its tags, nozzle or material have changed."""
        before = self.records.get(record.name)
        if before is None:
            return False
        self.records[record.name] = record
        if is_refitted := _fitting(before) != _fitting(record):
            self.outdate()
        return is_refitted

    def outdate(self) -> None:
        self._fits.clear()
        self._likenesses.clear()

    def rota(self, now: float) -> Rota:
        return rota_of(self.shifts, now)

    def is_planned(self, db: Connection) -> bool:
        """Whether more than the queue's order decides when a job prints."""
        has_premises = bool(self.shifts.hours or self.circuits)
        return has_premises or _store.has_dates(db) or _store.has_orders(db)

    def likeness(self, printer: str) -> str:
        if printer not in self._likenesses:
            self._likenesses[printer] = likeness_of(self.status(printer))
        return self._likenesses[printer]

    def timing(self, subject: str, printer: str) -> Timing | None:
        return self.timings.of(subject, printer, self.likeness(printer))

    def status(self, printer: str) -> Status:
        return self._printers[printer].status

    def statuses(self) -> dict[str, Status]:
        return {name: self._printers[name].status for name in self.records}

    def fit(self, lane: str) -> Fit:
        if lane not in self._fits:
            if len(self._fits) >= MAX_KEPT_FITS:
                self.outdate()
            self._fits[lane] = fit_of(_lanes.parse(lane), self.records, self.statuses())
        return self._fits[lane]

    def suits(self, record: PrinterRecord, lane: str) -> bool:
        """It does not use the cache, so the database's thread may call it."""
        status = self._printers[record.name].status
        return bool(fit_of(_lanes.parse(lane), {record.name: record}, {record.name: status}).suited)

    def is_present(self, printer: str) -> bool:
        return not absence(self.records[printer], self._printers[printer].status)

    def is_idle(self, record: PrinterRecord) -> bool:
        status = self._printers[record.name].status
        return not absence(record, status) and not is_printing(status)


def _fitting(record: PrinterRecord) -> object:
    return record.tags, record.nozzle, record.material, record.colour
