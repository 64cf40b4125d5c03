"""Writes a print's start, progress and end into the journal."""

import time

from hotbed_motion.driver import Driver, PrintEnd
from hotbed_motion.node.printing._files import Job
from hotbed_motion.node.printing._journal import Journal
from hotbed_proto.farm import PrintEnding, PrintFact

CHECKPOINT_S = 10.0
INTERRUPTED = "The printer's host stopped during the print"


class Recorder:
    def __init__(self, driver: Driver, journal: Journal) -> None:
        self._driver = driver
        self._journal = journal
        self._position = 0

    async def intend(self, job: Job) -> None:
        """Returns once a crash would leave a record of this print."""
        job.start_time = time.time()
        self._journal.intend(_if_interrupted(job))
        await self._journal.written()

    def started(self, job: Job) -> None:
        self._position = 0
        if job.resumes or not self._journal.has_started(job.id):
            job.start_time = job.start_time or time.time()
            self._journal.started(job.fact(), _if_interrupted(job))

    def checkpoint(self, job: Job) -> None:
        """Notes how far the print has come. Nothing is written while it stands still."""
        card, stats = self._driver.status("virtual_sdcard"), self._driver.status("print_stats")
        if card and stats and (position := card.get("file_position", 0)) != self._position:
            self._position = position
            names = ("print_duration", "total_duration", "filament_used")
            print_s, total_s, filament_mm = (stats.get(name, 0.0) for name in names)
            self._journal.progressed(_if_interrupted(job, print_s, total_s, filament_mm, position))

    def ended(self, job: Job, end: PrintEnd) -> None:
        ending = PrintEnding(
            end.outcome,
            time.time(),
            end.message[:2000].encode(errors="replace").decode(),
            end.print_duration,
            end.total_duration,
            end.filament_used,
            end.file_position,
        )
        self._journal.ended(job.fact(ending))


def _if_interrupted(
    job: Job,
    print_s: float = 0.0,
    total_s: float = 0.0,
    filament_mm: float = 0.0,
    position: int = 0,
) -> PrintFact:
    used = (print_s, total_s, filament_mm, position)
    return job.fact(PrintEnding("interrupted", time.time(), INTERRUPTED, *used))
