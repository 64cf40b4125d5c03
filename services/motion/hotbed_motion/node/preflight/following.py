"""Ties preflight and the estimate to the node's prints."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from hotbed_motion._abilities import Configured, Described, Hardware, capabilities
from hotbed_motion.driver import Driver, PrintEnd
from hotbed_motion.node._released import Prints
from hotbed_motion.node.background import Background
from hotbed_motion.node.history import Console
from hotbed_motion.node.preflight import _blending, _unrehearsed
from hotbed_motion.node.preflight.checks import START_WAIT_S, Checks
from hotbed_motion.node.preflight.estimate import Estimator
from hotbed_motion.node.preflight.pace import Pace
from hotbed_motion.node.preflight.rehearsals import Rehearsals
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.status import StatusTracker
from hotbed_motion.rehearsal.messages import Rehearsal, Setup
from hotbed_proto.errors import NotReady, RateLimited, Unsupported
from hotbed_proto.farm import PrintFact
from hotbed_proto.files import FileRef
from hotbed_proto.kit.bus import Bus
from hotbed_proto.preflight import (
    PRINT_ESTIMATE,
    BlendingGain,
    CheckFile,
    Finding,
    Preflight,
    Unchecked,
)
from hotbed_proto.status_objects import Toolhead

_NO_CONFIG = "this printer does not report its config, so no file can be checked"


class PreflightAndEstimate:
    def __init__(
        self,
        bus: Bus,
        driver: Driver,
        prints: PrintLife,
        status: StatusTracker,
        console: Console,
        background: Background,
        config_file: Path,
        pace: Pace,
        blocks: bool,
    ) -> None:
        self._bus = bus
        self._driver = driver
        self._can = capabilities(driver)
        self._prints = prints
        self._console = console
        self._blocks = blocks
        self._rehearsals = rehearsals = Rehearsals(status, config_file, background)
        # These are kept apart, so that they neither delay a real rehearsal nor displace its result.
        self._blended = Rehearsals(status, config_file, background, at_once=1)
        self._checks = Checks(bus, rehearsals, pace, console)
        self._estimator = Estimator(driver, rehearsals, pace, background)
        self._checked: Setup | None = None
        self._told: list[Finding] = []
        self._stated: tuple[str, float] | None = None  # a content, and the slicer's time for it
        status.add(PRINT_ESTIMATE, self._estimator.status)
        prints.starts.add(self._on_start)
        prints.ends.add(self._on_end)
        if isinstance(prints, Prints):
            prints.before_start = self._before_start

    async def check(self, request: CheckFile) -> Preflight:
        files = self._prints.files
        if "rehearsal" not in self._can():
            file = await files.describe(request.path, request.sha256, request.plate)
            self._require_ready()
            return await _unrehearsed.check(self._bus, file, self._hardware(), request.wait_s)
        job, give_back = await files.borrow(request.path, request.sha256, request.plate)
        try:
            self._require_ready()
            setup = self._rehearsals.setup(job.file.path, is_idle=not self._prints.busy)
            if setup is None:
                raise Unsupported(_NO_CONFIG)
            running = self._rehearsals.run(setup)
        except BaseException:
            give_back()
            raise
        deadline = time.monotonic() + request.wait_s
        try:
            preflight = await self._checks.check(
                setup, job.source.sha256, request.wait_s, job.source.plate
            )
            can_blend = isinstance(self._driver, Configured)  # Klipper's own host can't
            if request.blending and can_blend and _blending.is_worth_asking(setup, preflight):
                preflight.blending = BlendingGain(_blending.TOLERANCE_MM, None)
                with suppress(RateLimited):
                    running = self._blended.run(_blending.blended(setup))
                    await asyncio.wait([running], timeout=max(deadline - time.monotonic(), 0))
                    preflight.blending.saved = _blending.saved_s(preflight, running)
            return preflight
        finally:  # the file is needed until the last rehearsal of it has ended
            running.add_done_callback(lambda _: give_back())

    async def _before_start(
        self, path: Path, file: FileRef, force: bool, strict: bool = False
    ) -> None:
        """Raises an error if the file must not start."""
        self._checked, setup, strict = None, self._setup(path), strict and not force
        lenient = force or not (self._blocks or strict)
        if file.sha256 and "rehearsal" not in self._can():
            preflight = await _unrehearsed.check(self._bus, file, self._hardware(), START_WAIT_S)
            self._checks._admit_unrehearsed(preflight, lenient, strict)
            self._stated = (file.sha256, preflight.estimate.total) if preflight.estimate else None
            return
        if setup is None:
            why = "the file is on the printer's own card" if path == Path() else _NO_CONFIG
            if strict:
                raise Unchecked(why)
            self._console.respond(f"// Preflight: not checked, as {why}")
            return
        self._told = await self._checks.before_start(
            setup, file.sha256, lenient, strict, file.plate
        )
        self._checked = setup
        # A long rehearsal may have counted on axes that have been released since.
        if strict and (now := self._setup(path)) and _homed(now) != _homed(setup):
            await self._before_start(path, file, force, strict)

    def _require_ready(self) -> None:
        if self._driver.state != "ready":
            raise NotReady(f"the printer is not ready: {self._driver.state_message}")

    def _hardware(self) -> Hardware:
        return self._driver.hardware() if isinstance(self._driver, Described) else Hardware()

    def _setup(self, path: Path | None) -> Setup | None:
        if "rehearsal" not in self._can():
            return None
        setup = self._rehearsals.setup(path, is_idle=True) if path and path != Path() else None
        return setup and replace(setup, is_urgent=True)

    def _on_start(self, fact: PrintFact) -> None:
        """A print that G-code has started is checked only now, and gets only warnings."""
        setup, self._checked, path = self._checked, None, self._prints.file_in_print
        if not (setup and setup.file == str(path)):
            setup, self._told = self._setup(path), []
        stated, self._stated = self._stated, None
        stated_s = stated[1] if stated and stated[0] == fact.file.sha256 else None
        self._estimator.begin(setup, self._warn_of_the_rest, stated_s)

    def _warn_of_the_rest(self, rehearsal: Rehearsal) -> None:
        told = {(each.kind, each.line) for each in self._told}
        self._checks.warn([f for f in rehearsal.findings if (f.kind, f.line) not in told])

    def _on_end(self, end: PrintEnd) -> None:
        self._estimator.end(end.outcome == "completed", end.print_duration)


def _homed(setup: Setup) -> str:
    return Toolhead(setup.status).homed_axes
