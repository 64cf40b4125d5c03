"""All that one printer's turn needs to know, read in one transaction."""

import time
from collections.abc import Callable, Collection, Set
from dataclasses import dataclass
from sqlite3 import Connection

from hotbed_farm import records
from hotbed_farm._filament import stock
from hotbed_farm._planning.choice import Plate, choose
from hotbed_farm._planning.rota import ALWAYS
from hotbed_farm.queue import _lanes, _store
from hotbed_farm.queue._fleet import Fleet
from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._starts import Attempt
from hotbed_proto.records import PrinterRecord

IN_VIEW = 8  # how many of its next jobs a printer rehearses


@dataclass
class View:
    record: PrinterRecord
    offers: list[Offer]  # its next jobs, if it is idle
    is_wanted: bool  # some job waits for it, now or later
    refused: list[Offer]
    unconfirmed: list[str]  # copies whose start got no reply
    unended: list[str]  # prints, whether they are copies or not
    unwanted: list[Attempt]  # starts that must be withdrawn
    # If it may start now, and not simply its first job: those that it chooses among.
    candidates: list[tuple[Offer, Plate]]

    def choice(self, fleet: Fleet, refusals: Callable[[str], Collection[str]]) -> Offer:
        """The job that it should start now. It must have an offer."""
        if not self.candidates:
            return self.offers[0]
        present = set(filter(fleet.is_present, fleet.records))
        for offer, plate in self.candidates:
            able = present.intersection(fleet.fit(offer.lane).suited)
            plate.printers = len(able.difference(refusals(offer.subject))) or 1
            if timing := fleet.timing(offer.subject, self.record.name):
                plate.seconds = timing.seconds
        now = time.time()
        rota = ALWAYS if self.record.eject_macro else fleet.rota(now)
        chosen = choose([plate for _, plate in self.candidates], now, rota)
        return next(offer for offer, plate in self.candidates if plate is chosen)

    def would_gain(self, offer: Offer, is_refused: bool) -> bool:
        """Whether a new turn could find more than this one, for a job that has begun to wait."""
        if is_refused and self.refused:
            return False
        if (offer.not_before or 0) > time.time():
            return not self.is_wanted
        return len(self.offers) < IN_VIEW or offer < self.offers[-1]

    def may_rest_on(self, jobs: Set[str]) -> bool:
        is_seen = any(each.job in jobs for each in (*self.offers, *self.refused))
        return is_seen or (self.is_wanted and not self.offers)


def look(
    db: Connection,
    fleet: Fleet,
    printer: str,
    *,
    is_offered: bool,
    passed_over: Set[str],
    refused: Set[str],
    attempts: list[Attempt],
) -> View | None:
    if (record := records.load(db, printer)) is None:
        return None
    now, lanes = time.time(), []
    if is_offered and fleet.is_idle(record):
        lanes = [lane for lane in _lanes.occupied(db) if fleet.suits(record, lane)]
    left_mm, candidates = stock.left_mm(record, {}), []
    offers = _lanes.first(db, lanes, passed_over, now, IN_VIEW, left_mm)
    if len(offers) > 1 and record.bed.clear and (fleet.shifts.hours or _store.has_dates(db)):
        candidates = _lanes.candidates(db, lanes, passed_over, now, left_mm)
    return View(
        record,
        offers,
        bool(offers) or _lanes.has_later(db, lanes, now),
        _lanes.first_of(db, lanes, refused, IN_VIEW),
        *_store.unsettled(db, printer),
        [each for each in attempts if _is_unwanted(db, fleet, each, record)],
        candidates,
    )


def _is_unwanted(db: Connection, fleet: Fleet, attempt: Attempt, record: PrinterRecord) -> bool:
    if not attempt.copy:
        return False
    if attempt.is_withdrawn or attempt.is_cancelled:  # repeat it, in case a message was lost
        return True
    offer = _lanes.offer_of(db, attempt.offer.job)
    if offer is None or not _store.has_copy(db, attempt.copy):
        return True
    if not attempt.confirmed:  # a person has chosen this printer and this moment
        return False
    return not is_due(fleet, offer, record) or offer.force < attempt.offer.force


def is_due(fleet: Fleet, offer: Offer, record: PrinterRecord) -> bool:
    """Whether the queue would give this job to this printer now."""
    is_early = (offer.not_before or 0) > time.time()
    if not offer.force and stock.shortage(record, offer.filament_mm):
        return False
    return not is_early and record.in_queue and fleet.suits(record, offer.lane)
