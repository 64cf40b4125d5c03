"""When each waiting copy should print if beds are cleared at once, and what it waits for."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hotbed_farm.queue._obstacles import Fit, absence, is_printing, occupation
from hotbed_farm.queue._store import Queued
from hotbed_proto.farm_queue import Copy, FarmJob
from hotbed_proto.preflight import estimate_of
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord

NAMED = 5  # printers, in a sentence
UNCLEARED = "its bed is not confirmed clear"


@dataclass
class _Prospect:
    """What is shared by all jobs that the same printers could take."""

    able: list[str]
    waiting: str
    reasons: dict[str, str]
    earliest: list[tuple[float, str]] | None = None  # a heap; a time in it may be too early


class Outlook:
    """The farm at one moment. It asks about printers once for each kind of job."""

    def __init__(
        self,
        records: Mapping[str, PrinterRecord],
        statuses: Mapping[str, Status],
        fit: Callable[[str], Fit],
        refusals: Callable[[str], Mapping[str, str]],
        now: float,
    ) -> None:
        self._records = records
        self._statuses = statuses
        self._fit = fit
        self._refusals = refusals
        self.now = now
        self._prospects: dict[object, _Prospect] = {}
        self._free_at: dict[str, float] = {}

    def explain(self, queued: Queued, with_reasons: bool) -> None:
        job = queued.job
        if not any(copy.state == "waiting" for copy in job.copies):
            if not job.finished and all(
                c.state not in ("starting", "printing") for c in job.copies
            ):
                job.waiting = "a copy was not completed: retry it, or close it"
        elif job.problem:
            job.waiting = job.problem
        else:
            prospect = self._prospect(queued)
            is_early = prospect.able and (job.not_before or 0) > self.now
            job.waiting = "its start time has not come yet" if is_early else prospect.waiting
            job.reasons = prospect.reasons if with_reasons else {}

    def forecast(self, queue: Sequence[Queued]) -> None:
        """Fills in the times of jobs, which are in the queue's order."""
        now = self.now
        for job in (queued.job for queued in queue):
            for copy in job.copies:
                is_under_way = copy.state in ("starting", "printing")
                if is_under_way and copy.printer and copy.printer in self._statuses:
                    if self._free(copy.printer) == now:
                        by_duration = (copy.start or now) + (job.duration or 0)
                        self._free_at[copy.printer] = max(by_duration, now)
                    copy.finish = self._free_at[copy.printer]
        # A job that waits for its time holds up no other.
        for queued in sorted(queue, key=lambda each: max(each.job.not_before or now, now)):
            job = queued.job
            if job.duration is not None and not job.problem and not job.finished:
                self._place(job, job.duration, self._prospect(queued))
            ends = [None if _is_undecided(copy) else copy.finish for copy in job.copies]
            job.finish = max(filter(None, ends)) if ends and all(ends) else None

    def _place(self, job: FarmJob, duration: float, prospect: _Prospect) -> None:
        if prospect.earliest is None:
            prospect.earliest = sorted((self._free(name), name) for name in prospect.able)
        earliest, free_at = prospect.earliest, self._free_at
        for copy in (copy for copy in job.copies if earliest and copy.state == "waiting"):
            while earliest[0][0] != free_at[name := earliest[0][1]]:
                heapq.heapreplace(earliest, (free_at[name], name))
            copy.printer, copy.start = name, max(free_at[name], job.not_before or self.now)
            copy.finish = free_at[name] = copy.start + duration

    def _free(self, printer: str) -> float:
        if printer not in self._free_at:
            status = self._statuses[printer]
            left = is_printing(status) and estimate_of(status).remaining
            self._free_at[printer] = self.now + (left or 0)
        return self._free_at[printer]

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
                if why := occupation(status) or ("" if record.bed.clear else UNCLEARED):
                    reasons[name] = why
        return _Prospect(able, self._sum_up(fit, refused, able, reasons), reasons)

    def _sum_up(
        self, fit: Fit, refused: dict[str, str], able: list[str], reasons: dict[str, str]
    ) -> str:
        if uncleared := [name for name in able if reasons.get(name) == UNCLEARED]:
            return f"a bed must be cleared: {', '.join(uncleared[:NAMED])}"
        for name in able:
            if name in reasons and not is_printing(self._statuses[name]):
                return f"its printers are busy; {name}: {reasons[name]}"
        if able:
            return "its printers are busy"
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


def _is_undecided(copy: Copy) -> bool:
    return copy.state in ("failed", "cancelled") and not copy.closed
