"""A released name: the scheduler, for a caller that says itself when to look at the queue."""

from hotbed_farm.queue._rehearsals import REFUSAL_S, REHEARSAL_WAIT_S
from hotbed_farm.queue._scheduler import HICCUP_S, Scheduler
from hotbed_farm.queue._starts import Announce
from hotbed_proto.farm_queue import FarmJob
from hotbed_proto.printer_client import PATIENCE_S
from hotbed_proto.records import PrinterRecord

__all__ = ["HICCUP_S", "PATIENCE_S", "REFUSAL_S", "REHEARSAL_WAIT_S", "Announce", "Dispatcher"]


class Dispatcher(Scheduler):
    def refusals(self) -> dict[tuple[str, str], str]:
        return self._rehearsals.by_job()

    def reconsider(self, job: str) -> None:
        self._rehearsals.forget_job(job)

    async def look(self, queue: list[FarmJob], fleet: list[PrinterRecord]) -> None:
        """Give a turn to these printers, and to those that have a copy of these jobs."""
        copies = [copy for job in queue for copy in job.copies]
        busy = {copy.printer for copy in copies if copy.state in ("starting", "printing")}
        await self._fleet.load()
        for printer in [*(record.name for record in fleet), *filter(None, busy)]:
            await self._turn(printer, is_offered=any(printer == each.name for each in fleet))

    async def start_by_hand(self, job: FarmJob, copy: str, printer: str) -> None:
        """A person's word that the bed is clear now. It raises why the copy did not start."""
        is_repeat = (copy, printer) in ((each.id, each.printer) for each in job.copies)
        await self.start_by_hand_now(job.id, copy, printer, is_repeat)

    async def has_begun(self, copy: str, printer: str) -> None:
        await self.starts.has_begun(copy, printer)
