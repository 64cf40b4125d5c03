"""The one driver of all printers on the network. A `Remote` speaks each one's protocol.

The printer runs the print, so ending this driver leaves it printing.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, TypeVar

from hotbed_motion._abilities import Hardware, Occupation, Sought
from hotbed_motion.driver import (
    CommandError,
    Host,
    PrintFile,
    State,
    StateError,
    Status,
    Unsubscribe,
    UnsupportedError,
    _Container,
)
from hotbed_motion.drivers.network import _objects
from hotbed_motion.drivers.network._faults import (
    NoAnswer,
    RemoteError,
    Undecided,
    Unreachable,
)
from hotbed_motion.drivers.network._link import Link
from hotbed_motion.drivers.network._memory import Memory, Run
from hotbed_motion.drivers.network._remote import Access, Remote, StartOptions
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_motion.drivers.network._starts import LOOK_S, Starts
from hotbed_motion.drivers.network._tracking import Tracker
from hotbed_motion.drivers.network._uploads import Uploads
from hotbed_proto._capabilities import Capability
from hotbed_proto._network import OfferedCamera, RemotePrinter
from hotbed_proto._operations import Operation

EFFECT_S = 5.0  # a pause or a cancel that takes longer has still been accepted
LONG_ABSENCE_S = 120.0  # time enough for a print that the printer no longer shows

T = TypeVar("T")

log = logging.getLogger(__name__)


def make_driver(
    name: str, kind: type[Remote], access: Access, folder: Path, host: Host
) -> "NetworkDriver":
    return (NetworkDriver if kind.speaks_klipper else _Operated)(name, kind, access, folder, host)


class NetworkDriver:
    prints_only_through_us = False

    def __init__(
        self, name: str, kind: type[Remote], access: Access, folder: Path, host: Host
    ) -> None:
        self.long_absences = 0
        self._name = name
        self._host = host
        self._memory = Memory(folder)
        self._stored = stored = self._memory.stored
        self._left = stored.run  # by the last process, until the node asks for it
        stored.run = None
        if stored.address == access.address:
            access.certificate = stored.certificate
        else:  # it may be another printer
            stored.last, stored.has_looked = None, False
        self._tracker = Tracker(stored, host)
        self._link = Link(kind, access, self, self._lose)
        self._starts = Starts(self, self._link, self._tracker, self._memory)
        self._report: Report | None = None  # None without a connection
        self._objects: Mapping[str, Status] = {}
        self._shown: object = None
        self._uploads = Uploads(self._link, stored, self._show)
        self._refusal: RemoteError | None = None  # of the last start, until there is another
        self._lost_at: float | None = None
        self._unwanted: Run | None = None  # a start in doubt that has been cancelled
        self._has_asked_ending = False
        self._tasks: set[asyncio.Task[Any]] = set()
        self._show()

    async def run(self) -> None:
        try:
            await self._link.run()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            await self._save()

    # The printer's state

    @property
    def state(self) -> State:
        if self._report:
            return self._report.state
        return "error" if self._link.fault else "startup"

    @property
    def state_message(self) -> str:
        if self._report is None:
            return self._link.message
        return self._report.message or f"Printer is {self._report.state}"

    def objects(self) -> list[str]:
        return list(self._objects)

    def status(self, name: str) -> Status | None:
        return self._objects.get(name)

    def capabilities(self) -> Collection[Capability]:
        return self._link.traits.can

    def containers(self) -> Sequence[_Container]:
        return self._link.traits.containers

    def hardware(self) -> Hardware:
        described, slots = self._link.description, self._report.slots if self._report else ()
        materials = [slot.material for slot in slots if slot.material]
        return Hardware(
            described.model, described.volume_mm, described.nozzle_mm, materials, self._name
        )

    def occupation(self) -> Occupation | None:
        return "script" if self._report and self._report.is_busy else None

    def help(self) -> dict[str, str]:
        commands = self._objects.get("gcode", {}).get("commands") or {}
        return {name: about["help"] for name, about in commands.items() if "help" in about}

    def metrics(self) -> Mapping[str, float]:
        return {}

    def respond(self, line: str) -> None:
        self._host.respond(line)

    def describe(self, description: Description) -> None:
        self._link.description = description
        self._show()

    def report(self, report: Report) -> None:
        self._report = report
        if report.is_cut_off:
            self._lost_at = self._lost_at or time.monotonic()
        elif self._lost_at is not None:
            self.long_absences += time.monotonic() - self._lost_at > LONG_ABSENCE_S
            self._lost_at = None
        if not (lost := self._tracker.vanished(report)):
            self._tracker.follow(report)
            if self._tracker.is_running and self._tracker.run is self._unwanted:
                self._unwanted = None
                self._spawn(self._cancel_late())
            self._starts.follow(report)
        elif not self._has_asked_ending:
            self._has_asked_ending = True
            self._spawn(self._find_ending(lost))
        if self._tracker.is_running:
            self._refusal = None
        access, stored = self._link.access, self._stored
        is_new = (access.address, access.certificate) != (stored.address, stored.certificate)
        if self._tracker.is_unsaved or is_new:
            stored.address, stored.certificate = access.address, access.certificate
            self._tracker.is_unsaved = False
            self._spawn(self._save())
        self._show()

    def _lose(self) -> None:
        self._tracker.was_away = True
        self._starts.lose_sight()
        self._lost_at = self._lost_at or time.monotonic()
        if self._link.fault:
            self._report = None
            self._show()

    async def _find_ending(self, lost: Job) -> None:
        try:
            with suppress(CommandError):  # the next report asks again
                remote = await self._link.remote()
                await remote.refresh(self)  # the first report may have been a stale one
                try:
                    ending = await self._link.guarded(remote.ending_of(lost))
                except (Unreachable, Undecided):
                    raise
                except CommandError:
                    ending = None
                if self._report and self._tracker.vanished(self._report):
                    self._tracker.close(lost, ending, self._report)
                    self.report(self._report)
        finally:
            self._has_asked_ending = False

    def _show(self) -> None:
        report, job, described = self._report, self._tracker.job, self._link.description
        objects: dict[str, Status] = {
            "webhooks": {"state": self.state, "state_message": self.state_message}
        }
        if report and "print_stats" in report.objects:  # it is a Klipper, and has them all
            stats = report.objects["print_stats"]
            is_same = job and report.job and self._stored.uploads.get(report.job.name) == job.name
            stats = {**stats, "filename": job.name} if job and is_same else stats
            objects = {**report.objects, **objects, "print_stats": stats}
        elif report:
            made = _objects.of_machine(described, report) | _objects.of_print(job)
            objects = {**made, **report.objects, **objects}
        elif self._tracker.is_running:
            objects |= _objects.of_print(job)
        if self._refusal and "print_stats" in objects:
            objects["print_stats"] = {**objects["print_stats"], "message": str(self._refusal)}
        fault = self._link.fault or self._refusal
        objects[RemotePrinter.NAME] = {
            "driver": self._name,
            "address": self._link.access.address,
            "model": described.model,
            "firmware": described.firmware,
            "serial": described.serial,
            "volume": described.volume_mm,
            "nozzle_diameter": described.nozzle_mm,
            "cause": fault and fault.cause,
            "upload": self._uploads.progress,
            "remaining": job.remaining_s if job and job.is_active else None,
            "slots": [asdict(slot) for slot in report.slots] if report else [],
        }
        self._objects = objects
        shown = (
            self.state,
            self.state_message,
            job and job.state,
            self.is_seeking,
            fault,
            described,
        )
        if shown != self._shown:
            self._shown = shown
            self._host.state_changed()

    # A print's life

    def look_for(self, sought: Sought) -> None:
        run = self._left
        if run is None or run.id != sought.id:  # the two files are not written at the same moment
            ours = [given for given, name in self._stored.uploads.items() if name == sought.name]
            given = ours[-1] if ours else sought.name
            run = Run(sought.id, sought.name, given, 0, is_seen=sought.has_begun)
        run.elapsed_s = max(run.elapsed_s, sought.total_duration)
        self._stored.run = run

    @property
    def is_seeking(self) -> bool:
        return self._tracker.is_in_doubt

    def was_never_sent(self, print_id: str) -> bool:
        left = self._left
        return self._memory.is_whole and not (left and left.id == print_id)

    async def _cancel_late(self) -> None:
        try:
            await self.cancel()
        except CommandError as error:
            self._host.respond(f"!! The print that was withdrawn could not be cancelled: {error}")

    async def start_print(self, file: PrintFile) -> None:
        options = StartOptions(file.plate, file.slots)
        if (file.slots or file.container == "3mf") and not self._link.traits.takes_options:
            raise UnsupportedError("This printer has no plates or slots to choose from")
        self._refusal = None
        try:
            await self._require_idle()
            given = await self._uploads.put(file, options)
            await self._require_idle()
            await self._starts.send(Run(file.id, file.name, given, file.size), options)
        except RemoteError as error:
            self._refusal = error
            self._host.respond(f"!! {file.name} has not started: {error}")
            raise
        finally:
            self._uploads.progress = None
            self._show()

    async def _require_idle(self) -> None:
        await self._link.ask(lambda remote: remote.refresh(self))
        if self.state != "ready":
            raise StateError(self.state_message)
        if run := self._tracker.run:
            raise StateError(f'Cannot start a print: "{run.name}" has begun')

    async def pause(self) -> None:
        if not self._tracker.is_running:
            raise StateError("Cannot pause: nothing is printing")
        await self._look()
        self._require_same_print("pause")
        if self._job_state != "paused":
            await self._link.ask(lambda remote: remote.pause())
            await self._await_change_from("printing")

    async def resume(self) -> None:
        await self._look()
        if self._job_state != "paused":
            raise StateError("Cannot resume: nothing is paused")
        self._require_same_print("resume")
        await self._link.ask(lambda remote: remote.resume())
        await self._await_change_from("paused")

    async def cancel(self) -> None:
        """It ends only the print that was known when it was asked, and nobody's later one."""
        if self.is_seeking:
            self._unwanted = self._tracker.run
            self._host.respond("// The print will be cancelled if it turns out to have started")
            if self._report is None:
                raise StateError(f"The print has NOT been cancelled yet: {self._link.message}")
        elif run := self._tracker.run:
            await self._link.ask(lambda remote: remote.refresh(self))
            if self._tracker.run is run:
                self._require_same_print("cancel")
                self._tracker.is_cancelled = True
                try:
                    await self._link.ask(lambda remote: remote.cancel())
                except CommandError as error:
                    self._tracker.is_cancelled = isinstance(error, NoAnswer)
                    raise
                await self._await_change_from("printing", "paused")

    def _require_same_print(self, verb: str) -> None:
        """A print that has vanished stays ours until its ending has been looked up."""
        report = self._report
        if report and report.job and report.job.is_active and self._tracker.vanished(report):
            raise StateError(
                f'Cannot {verb}: that print is over, and "{report.job.name}" has begun'
            )

    @property
    def _job_state(self) -> str:
        return self._tracker.job.state if self._tracker.job else ""

    async def _await_change_from(self, *states: str) -> None:
        deadline = time.monotonic() + EFFECT_S
        await self._look()
        while self._job_state in states and self._report and time.monotonic() < deadline:
            await asyncio.sleep(LOOK_S)
            await self._look()

    # Other commands

    async def run_script(self, script: str) -> None:
        if script.strip():
            await self._link.ask(lambda remote: remote.run_gcode(script))
            await self._look()
        elif self.state != "ready":
            raise StateError(self.state_message)

    def emergency_stop(self, reason: str) -> None:
        self._spawn(self.stop_now(reason))

    async def stop_now(self, reason: str) -> None:
        """It is sent also after a shutdown, since somebody may have restarted the printer."""
        await self._link.ask(lambda remote: remote.emergency_stop())
        self._spawn(self._look())

    async def restart(self, *, firmware: bool) -> None:
        self._link.try_now()
        await self._link.ask(lambda remote: remote.restart(firmware=firmware))

    def cameras(self) -> Sequence[OfferedCamera] | None:
        if self._report is None:
            return None
        described = self._link.description
        return described.cameras or ([OfferedCamera("Camera")] if described.has_camera else [])

    async def picture(self, index: int) -> bytes:
        return await self._link.ask(lambda remote: remote.snapshot_of(index))

    def accept_certificate(self) -> None:
        """Trust the certificate that the printer has shown last, and no other."""
        access = self._link.access
        if not access.refused_certificate:
            raise StateError("This printer's certificate has not changed")
        access.certificate, access.refused_certificate = access.refused_certificate, ""
        self._link.try_now()

    def endpoints(self) -> Mapping[str, Literal["call", "stream"]]:
        return dict.fromkeys(self._link.traits.calls, "call")

    async def call(self, endpoint: str, params: Mapping[str, Any]) -> Status:
        return await self._link.ask(lambda remote: remote.call(endpoint, params))

    async def stream(
        self, endpoint: str, params: Mapping[str, Any], send: Callable[[Status], None]
    ) -> tuple[Status, Unsubscribe]:
        raise UnsupportedError("A printer on the network has no streams")

    async def _look(self) -> None:
        """So that a client reads what its command has done. A failure shows in the state."""
        with suppress(CommandError):
            await self._link.ask(lambda remote: remote.refresh(self))

    async def _save(self) -> None:
        try:
            await self._memory.save()
        except OSError as error:
            log.error("the printer's state can't be recorded: %s", error)

    def _spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


class _Operated(NetworkDriver):
    """The node translates Klipper's commands only for a driver that has `operate`."""

    async def operate(self, operation: Operation) -> None:
        await self._link.ask(lambda remote: remote.operate(operation))
        await self._look()
