"""Turns the jobs that a printer shows into prints that begin and end, each exactly once.

Anyone may start or end a print at any time, also while hotbed is not looking. So nothing is
concluded from a command or its reply, and all from what the printer shows afterwards. There is no
I/O here.
"""

import secrets
import time
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from hotbed_motion.driver import Outcome, PrintEnd, PrintFile
from hotbed_motion.drivers.network._memory import Run, Sighting, Stored
from hotbed_motion.drivers.network._report import Job, Report

NO_ENDING = "The printer no longer shows this print, and does not say how it ended"
# Some printers only estimate these, so a small step back is not a new print.
SLACK_S = 20.0
SLACK_PROGRESS = 0.1
REMEMBERED = 8


class Witness(Protocol):
    def print_started(self, file: PrintFile) -> None: ...

    def print_ended(self, end: PrintEnd) -> None: ...


class Tracker:
    def __init__(self, stored: Stored, witness: Witness) -> None:
        self.job: Job | None = None  # the running or the last print, under the user's name
        self.is_running = False  # the witness has heard of a start, and not yet of its end
        self.is_cancelled = False  # by us, which explains a print that vanishes
        self.was_away = True  # reports may have been missed
        self.is_unsaved = False
        self._stored = stored
        self._witness = witness

    @property
    def run(self) -> Run | None:
        return self._stored.run

    @property
    def is_in_doubt(self) -> bool:
        """There is a start or a print that no report has shown yet, in this process."""
        return self.run is not None and not self.is_running

    def expect(self, run: Run | None) -> None:
        """Note a start just before it is sent. None says that it has not happened."""
        self._stored.run, self.is_cancelled, self.is_unsaved = run, False, True

    def vanished(self, report: Report) -> Job | None:
        """The print as it was last seen, if the report does not account for it."""
        run, job = self.run, report.job
        if not (run and run.is_seen) or report.state == "startup" or self._is_of(run, job):
            return None
        if self.is_running and self.job:
            return replace(self.job, name=run.given, id=run.job_id)
        return Job(run.given, "printing", run.job_id, run.progress, run.elapsed_s)

    def close(self, lost: Job, ending: Job | None, report: Report) -> None:
        """End a print that has vanished, as the printer's record has it if there is one."""
        assert self.run
        if ending is None or ending.is_active:
            cause = report.message if report.state != "ready" else ""
            ending = replace(lost, state="error", message=cause or NO_ENDING)
            if self.is_cancelled:
                ending = replace(lost, state="cancelled", message="")
        self._advance(self.run, ending, report)

    def follow(self, report: Report) -> None:
        """Call `close` first if a print has `vanished`."""
        if report.state == "startup":
            return
        run, job, stored = self.run, report.job, self._stored
        if job and job.is_active and report.state == "shutdown":  # it may only look paused
            job = replace(job, state="error", message=job.message or report.message)
        if run and job and self._is_of(run, job):
            self._advance(run, job, report)
        elif job and (job.is_active or self._was_missed(job)):
            stored.run = Run(secrets.token_hex(16), job.name, job.name, job.size or 0)
            self.is_cancelled = False
            self._advance(stored.run, job, report)
        elif job and not run:
            if not (self.job and stored.last and stored.last.name == job.name):
                self.job = replace(job, name=stored.uploads.get(job.name, job.name))
            self._note_last(job)
        if not stored.has_looked:
            stored.has_looked = self.is_unsaved = True
        self.was_away = False

    def _is_of(self, run: Run, job: Job | None) -> bool:
        if job is None or job.name != run.given:
            return False
        if not run.is_seen:  # the printer may still show an earlier print of the same file
            return job.is_active or self._differs_from_last(job)
        if job.id and run.job_id:
            return job.id == run.job_id
        if not job.is_active:  # many printers reset their counters at the end
            return True
        is_younger = job.elapsed_s is not None and job.elapsed_s < run.elapsed_s - SLACK_S
        is_behind = job.progress is not None and job.progress < run.progress - SLACK_PROGRESS
        return not (self.was_away and (is_younger or is_behind))

    def _differs_from_last(self, job: Job) -> bool:
        last, seen = self._stored.last, _sighting(job)
        if (job.name, job.id) in self._stored.earlier:
            return False
        if last and last.id and job.id:
            return last.id != job.id
        return last is None or seen != Sighting(last.name, job.id, last.state, last.elapsed_s)

    def _was_missed(self, job: Job) -> bool:
        """Whether a job that has ended is another than the last that we know of."""
        last = self._stored.last
        if (job.name, job.id) in self._stored.earlier:  # as from a record that lacks the last
            return False
        if last is None or last.name != job.name:
            return self._stored.has_looked
        if last.id and job.id:
            return last.id != job.id
        has_times = bool(last.elapsed_s and job.elapsed_s)
        return self.was_away and has_times and _sighting(job).elapsed_s != last.elapsed_s

    def _advance(self, run: Run, job: Job, report: Report) -> None:
        self.is_unsaved |= not run.is_seen or bool(job.id and not run.job_id)
        run.is_seen, run.job_id = True, run.job_id or job.id
        run.elapsed_s = job.elapsed_s or run.elapsed_s
        run.seen_at = run.seen_at or time.time()
        if job.elapsed_s is None and (job.is_active or not self.was_away):  # a Bambu keeps no time
            run.elapsed_s = max(run.elapsed_s, time.time() - run.seen_at)
        run.progress = run.progress if job.progress is None else job.progress
        before = self.job if self.is_running and self.job else job
        self.job = shown = replace(
            job,
            name=run.name,
            size=run.size or job.size,
            # The printer's copy may be in another container.
            position=_position(job, run.size or job.size or 0, run.progress),
            progress=1.0 if job.state == "completed" else run.progress,
            elapsed_s=run.elapsed_s,
            printing_s=job.printing_s or before.printing_s,
            filament_mm=job.filament_mm or before.filament_mm,
        )
        if not self.is_running:
            self.is_running = True
            self._witness.print_started(PrintFile(run.name, Path(), run.size, run.id))
        if not shown.is_active:
            self._stored.run, self.is_running, self.is_unsaved = None, False, True
            self._note_last(replace(job, id=run.job_id))
            self._witness.print_ended(_end_of(shown, report))

    def _note_last(self, job: Job) -> None:
        stored, last = self._stored, self._stored.last
        if last and last.id and (last.name, last.id) not in [(job.name, job.id), *stored.earlier]:
            stored.earlier = [*stored.earlier, (last.name, last.id)][-REMEMBERED:]
        stored.last = _sighting(job)
        self.is_unsaved |= stored.last != last


def _sighting(job: Job) -> Sighting:
    return Sighting(job.name, job.id, job.state, round(job.elapsed_s or 0))


def _position(job: Job, size: int, progress: float) -> int:
    if job.state == "completed":
        return size
    return job.position if job.position and job.size == size else round(size * progress)


def _end_of(job: Job, report: Report) -> PrintEnd:
    outcome: Outcome = "klippy_shutdown" if report.state == "shutdown" else "error"
    if job.state in ("completed", "cancelled"):
        outcome = "completed" if job.state == "completed" else "cancelled"
    total_s = job.elapsed_s or 0.0
    printing_s = total_s if job.printing_s is None else job.printing_s
    used = (job.position or 0, printing_s, total_s, job.filament_mm or 0.0)
    return PrintEnd(outcome, job.message, *used)
