"""When each waiting copy should print, and what it waits for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hotbed_farm._filament import stock
from hotbed_farm._planning.projection import Projection
from hotbed_farm._planning.rota import ALWAYS
from hotbed_farm.queue import _power
from hotbed_farm.queue._obstacles import Fit, absence, is_printing, occupation
from hotbed_farm.queue._schedule import Premises, Schedule
from hotbed_farm.queue._store import Queued
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord

NAMED = 5  # printers, in a sentence
UNCLEARED = "its bed is not confirmed clear"
UNCOUNTED = "other plates make its parts, or they wait to be counted"
UNDECIDED = "a copy was not completed: retry it, or close it"


@dataclass
class _Prospect:
    """What is shared by all jobs that the same printers could take."""

    able: list[str]
    waiting: str
    reasons: dict[str, str]
    least_mm: float | None  # on the shortest of their spools


class Outlook:
    """The farm at one moment. It asks about printers once for each kind of job."""

    def __init__(
        self,
        records: Mapping[str, PrinterRecord],
        statuses: Mapping[str, Status],
        fit: Callable[[str], Fit],
        refusals: Callable[[str], Mapping[str, str]],
        now: float,
        premises: Premises | None = None,
    ) -> None:
        self._records = records
        self._statuses = statuses
        self._fit = fit
        self._refusals = refusals
        self.now = now
        self._prospects: dict[object, _Prospect] = {}
        self._premises = premises or Premises()
        self._unpowered = _power.reasons(self._premises.circuits)

    def explain(self, queued: Queued, with_reasons: bool) -> None:
        job = queued.job
        # The forecast gives no copies to an order's plate that no printer takes. Still say why.
        is_needed = job.order and job.order.missing > 0 and not job.finished
        is_shut_out = is_needed and not self._prospect(queued).able
        if not is_shut_out and not any(copy.state == "waiting" for copy in job.copies):
            if not job.finished and all(
                c.state not in ("starting", "printing") for c in job.copies
            ):
                job.waiting = UNCOUNTED if job.order else UNDECIDED
        elif job.problem:
            job.waiting = job.problem
        else:
            prospect = self._with_spools(queued, self._prospect(queued))
            is_early = prospect.able and (job.not_before or 0) > self.now
            job.waiting = "its start time has not come yet" if is_early else prospect.waiting
            job.reasons = prospect.reasons if with_reasons else {}

    def forecast(self, queue: Sequence[Queued]) -> None:
        """Fills in the times of jobs, which are in the queue's order."""
        is_plain = (
            self._premises.people is ALWAYS
            and not self._premises.circuits
            and not any(each.job.order or each.job.due is not None for each in queue)
            and not any(each.loaded for each in self._records.values())
        )
        self._fill_in(queue, is_played=not is_plain)

    def play(self, queue: Sequence[Queued]) -> Projection:
        """The same, and all that is expected to happen on the way."""
        projection = self._fill_in(queue, is_played=True).projection
        assert projection
        return projection

    def _fill_in(self, queue: Sequence[Queued], is_played: bool) -> Schedule:
        schedule = Schedule(self._records, self._statuses, self._premises, self.now)
        schedule.fill_in(queue, lambda queued: self._prospect(queued).able, is_played)
        return schedule

    def _with_spools(self, queued: Queued, prospect: _Prospect) -> _Prospect:
        """Leaves out the printers whose spool is too short."""
        job, mm = queued.job, queued.filament_mm
        if job.force or not mm or prospect.least_mm is None or mm <= prospect.least_mm:
            return prospect
        short = {
            name: why
            for name in prospect.able
            if (why := stock.shortage(self._records[name], mm, job.duration))
        }
        able = [name for name in prospect.able if name not in short]
        reasons, (name, why) = prospect.reasons | short, next(iter(short.items()))
        waiting = self._why_not_yet(able, reasons) or f"a spool must be loaded; {name}: {why}"
        return _Prospect(prospect.able, waiting, reasons, None)

    def _prospect(self, queued: Queued) -> _Prospect:
        refusals = self._refusals(queued.subject)
        key = (queued.lane, queued.subject if refusals else "")
        if key not in self._prospects:
            self._prospects[key] = self._consider(self._fit(queued.lane), refusals)
        return self._prospects[key]

    def _consider(self, fit: Fit, refusals: Mapping[str, str]) -> _Prospect:
        reasons, refused, able = dict(fit.lacking), {}, []
        for name in (*fit.unsuited, *fit.suited):
            record, status = self._records[name], self._statuses[name]
            if why := absence(record, status):
                reasons[name] = why
            elif why := fit.unsuited.get(name) or refusals.get(name, ""):
                reasons[name] = refused[name] = why
            else:
                able.append(name)
                held = self._unpowered.get(name, "") if record.bed.clear else UNCLEARED
                if why := occupation(status) or held:
                    reasons[name] = why
        waiting = self._why_not_yet(able, reasons) or self._why_never(fit, refused)
        spools = (loaded.left_mm for name in able if (loaded := self._records[name].loaded))
        return _Prospect(able, waiting, reasons, min(spools, default=None))

    def _why_not_yet(self, able: list[str], reasons: dict[str, str]) -> str:
        for name in self._unpowered:
            if name in able and reasons.get(name) == self._unpowered[name]:
                return f"it waits for power; {name}: {reasons[name]}"
        if uncleared := [name for name in able if reasons.get(name) == UNCLEARED]:
            return f"a bed must be cleared: {', '.join(uncleared[:NAMED])}"
        for name in able:
            if name in reasons and not is_printing(self._statuses[name]):
                return f"its printers are busy; {name}: {reasons[name]}"
        return "its printers are busy" if able else ""

    def _why_never(self, fit: Fit, refused: dict[str, str]) -> str:
        if refused:
            by_reason: dict[str, list[str]] = {}
            for name in list(refused)[:NAMED]:
                by_reason.setdefault(refused[name], []).append(name)
            told = [f"{', '.join(names)} refused it: {why}" for why, names in by_reason.items()]
            more = [f"and {len(refused) - NAMED} more"] if len(refused) > NAMED else []
            return "; ".join(told + more)
        if not (fitting := [*fit.unsuited, *fit.suited]):
            return "no printer has what it needs"
        if any(self._records[name].in_queue for name in fitting):
            return "none of its printers is ready"
        return "its printers are out of the queue"
