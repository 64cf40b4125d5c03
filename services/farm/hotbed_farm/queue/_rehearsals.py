"""Remembers which subjects each printer has accepted or refused, and why."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from hotbed_farm.queue._lanes import Offer
from hotbed_farm.queue._obstacles import is_old_node
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.preflight import PREFLIGHT, CheckFile, NotClean, Preflight, Unchecked, objections
from hotbed_proto.printer import ContentChanged

REFUSAL_S = 300.0  # then the job is offered again, since a macro's variables may have changed
DELAY_S = 2.0  # for a check that has not ended, a file that has moved, a full disk or a cut line
LONGEST_REFUSAL_S = 3600.0  # each refusal in a row lasts twice as long, up to this
REHEARSAL_WAIT_S = 60.0
MAX_REASON_LENGTH = 500


class Refusal(NamedTuple):
    job: str
    until: float
    lasts_s: float


class Verdicts:
    """One printer's verdicts. They are dropped when its config or its record changes."""

    def __init__(self, printer: str, reasons: dict[str, dict[str, str]]) -> None:
        self.clean: set[str] = set()
        self.refused: dict[str, Refusal] = {}  # by subject, and shown until it is tried again
        self._printer = printer
        self._reasons = reasons
        self._is_outdated = False

    def standing(self) -> dict[str, float]:
        """The subjects that this printer is not offered now, and until when."""
        now = time.monotonic()
        for subject, refusal in list(self.refused.items()):
            if refusal.until + LONGEST_REFUSAL_S < now:
                self.forget(subject)
        return {subject: each.until for subject, each in self.refused.items() if each.until > now}

    def is_firm(self, subject: str) -> bool:
        """Whether the subject was refused for a fault, and not for a temporary cause."""
        return subject in self.refused and self.refused[subject].lasts_s >= REFUSAL_S

    def accept(self, subject: str) -> None:
        self.forget(subject)
        self.clean.add(subject)

    def refuse(self, offer: Offer, why: str, at_least_s: float) -> None:
        if not self._is_outdated:
            before = self.refused.get(offer.subject)
            longest_s = REFUSAL_S if at_least_s < REFUSAL_S else LONGEST_REFUSAL_S
            lasts_s = max(min(2 * before.lasts_s, longest_s) if before else 0, at_least_s)
            self.clean.discard(offer.subject)
            self.refused[offer.subject] = Refusal(offer.job, time.monotonic() + lasts_s, lasts_s)
            self._reasons.setdefault(offer.subject, {})[self._printer] = why[:MAX_REASON_LENGTH]

    def forget(self, subject: str) -> None:
        self.clean.discard(subject)
        if self.refused.pop(subject, None):
            del self._reasons[subject][self._printer]
            if not self._reasons[subject]:
                del self._reasons[subject]

    def outdate(self) -> None:
        self._is_outdated = True
        for subject in list(self.refused):
            self.forget(subject)


class Rehearsals:
    def __init__(self) -> None:
        self._reasons: dict[str, dict[str, str]] = {}  # by subject and printer
        self._verdicts: dict[str, Verdicts] = {}

    def of(self, printer: str) -> Verdicts:
        if printer not in self._verdicts:
            self._verdicts[printer] = Verdicts(printer, self._reasons)
        return self._verdicts[printer]

    def reasons(self, subject: str) -> Mapping[str, str]:
        return self._reasons.get(subject, {})

    def by_job(self) -> dict[tuple[str, str], str]:
        """The standing refusals, each under the job that got it."""
        return {
            (verdicts.refused[subject].job, printer): self._reasons[subject][printer]
            for printer, verdicts in self._verdicts.items()
            for subject in verdicts.standing()
        }

    def forget_printer(self, printer: str) -> None:
        if verdicts := self._verdicts.pop(printer, None):
            verdicts.outdate()

    def forget_job(self, job: str) -> None:
        for verdicts in self._verdicts.values():
            for subject in [key for key, each in verdicts.refused.items() if each.job == job]:
                verdicts.forget(subject)

    def forget_subject(self, subject: str) -> None:
        for printer in list(self.reasons(subject)):
            self._verdicts[printer].forget(subject)


async def rehearse(node: Printer, offer: Offer, sha256: str | None) -> Preflight:
    require_content(node, offer)
    check = CheckFile(offer.path, REHEARSAL_WAIT_S, sha256 or None, plate=offer.plate)
    return await node.call(PREFLIGHT, check)


def require_content(node: Printer, offer: Offer) -> None:
    if offer.replaced and is_old_node(node.status):
        raise ContentChanged("its node is too old to fetch a file's earlier content: upgrade it")


def require_clean(preflight: Preflight) -> None:
    """Raises the error that a strict start would."""
    if preflight.clean:
        return
    if found := objections(preflight):
        raise NotClean("; ".join(map(str, found[:3])))
    if preflight.clean is False or not preflight.complete:
        raise Unchecked(preflight.unchecked or "its rehearsal has not ended")
