"""How long each subject takes on each printer, as far as rehearsals have told."""

from collections.abc import Mapping

from hotbed_farm._planning.projection import Timing
from hotbed_proto.preflight import Estimate
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import ConfigFile

HEAT_UP_S = 300.0  # for a file that has not been rehearsed
MAX_SUBJECTS = 1000


class Timings:
    """A printer without a time of its own borrows that of one with the same limits of motion."""

    def __init__(self) -> None:
        self._by_subject: dict[str, dict[str, Timing]] = {}  # then by printer, and by likeness

    def note(self, subject: str, printer: str, likeness: str, estimate: Estimate) -> None:
        known = self._by_subject.pop(subject, {})
        heat_up_s = estimate.heating + estimate.homing + estimate.probing
        known[printer] = known[likeness] = Timing(estimate.total, heat_up_s)
        self._by_subject[subject] = known
        if len(self._by_subject) > MAX_SUBJECTS:
            del self._by_subject[next(iter(self._by_subject))]

    def of(self, subject: str, printer: str, likeness: str) -> Timing | None:
        known: Mapping[str, Timing] = self._by_subject.get(subject, {})
        return known.get(printer) or known.get(likeness)

    def forget_printer(self, printer: str) -> None:
        for known in self._by_subject.values():
            known.pop(printer, None)


def likeness_of(status: Status) -> str:
    """It is never a printer's name."""
    return repr(sorted(ConfigFile(status).settings.get("printer", {}).items()))
