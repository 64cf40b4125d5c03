"""Released names: the queue's forecast, of jobs whose files are not known."""

from collections.abc import Mapping, Sequence

from hotbed_farm.queue._forecast import Outlook
from hotbed_farm.queue._lanes import Lane
from hotbed_farm.queue._obstacles import Fit, fit_of, is_printing, is_ready
from hotbed_farm.queue._store import Queued
from hotbed_proto.farm_queue import FarmJob
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord

__all__ = ["Refusals", "forecast", "is_printing", "is_ready"]

Refusals = Mapping[tuple[str, str], str]  # why, by job and printer


def forecast(
    jobs: Sequence[FarmJob],
    records: Sequence[PrinterRecord],
    statuses: Mapping[str, Status],
    refusals: Refusals,
    now: float,
) -> None:
    """Fills in the jobs, which are in the queue's order."""
    needs, fleet = {job.id: job.needs for job in jobs}, {each.name: each for each in records}

    def fit(job: str) -> Fit:
        return fit_of(Lane(needs[job], "", {}, False), fleet, statuses)

    def reasons(job: str) -> dict[str, str]:
        return {name: refusals[job, name] for name in fleet if (job, name) in refusals}

    outlook = Outlook(fleet, statuses, fit, reasons, now)
    queue = [Queued(job, job.id, job.id) for job in jobs]
    outlook.forecast(queue)
    for each in queue:
        outlook.explain(each, with_reasons=True)
