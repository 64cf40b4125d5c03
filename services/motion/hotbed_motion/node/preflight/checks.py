"""Judges a file by its rehearsal, before a print or on request."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from hotbed_motion.node.history import Console
from hotbed_motion.node.preflight.pace import Pace
from hotbed_motion.node.preflight.rehearsals import Rehearsals
from hotbed_motion.rehearsal.messages import Rehearsal, Setup
from hotbed_proto.errors import HotbedError
from hotbed_proto.files import Content
from hotbed_proto.kit.bus import Bus
from hotbed_proto.preflight import (
    FIT,
    AskFit,
    Estimate,
    Finding,
    NotClean,
    Preflight,
    PreflightFailed,
    Unchecked,
)
from hotbed_proto.setup_times import SETUP_STEPS
from hotbed_proto.status_objects import ConfigFile

START_WAIT_S = 30.0  # after this a manual start goes ahead, and findings are reported as they come
_STRICT_WAIT_S = 1800.0
_GATHER_S = 1.0  # how long to keep going after the first fault, so that a refusal can list more
ENDS_BYTES = 1 << 20  # slicers state their settings at the top or at the bottom
STATEMENTS = {
    "wrong_nozzle": re.compile(rb"(?im)^\s*;.{0,40}nozzle.?diam"),
    "wrong_material": re.compile(rb"(?im)^\s*;.{0,40}(filament|material).?type"),
}


class Checks:
    def __init__(self, bus: Bus, rehearsals: Rehearsals, pace: Pace, console: Console) -> None:
        self._bus = bus
        self._rehearsals = rehearsals
        self._pace = pace
        self._console = console

    async def check(
        self, setup: Setup, sha256: str, wait_s: float, _plate: int | None = None
    ) -> Preflight:
        return await self._check(setup, Content(sha256, _plate), wait_s, lambda _: False)

    async def before_start(
        self,
        setup: Setup,
        sha256: str,
        force: bool,
        strict: bool = False,
        _plate: int | None = None,
    ) -> list[Finding]:
        """Raises an error if the file must not start. Lesser findings go to the console."""
        is_refusal = partial(_is_refusal, force, strict)
        running = self._rehearsals.run(setup)
        try:
            wait_s = _STRICT_WAIT_S if strict else START_WAIT_S
            preflight = await self._check(setup, Content(sha256, _plate), wait_s, is_refusal)
            self._judge(preflight, [*filter(is_refusal, preflight.findings)], strict and not force)
        except BaseException:
            self._rehearsals.abandon(running)
            raise
        return self._tell(preflight)

    def _admit_unrehearsed(self, preflight: Preflight, force: bool, strict: bool) -> None:
        """As `before_start`. What could never be checked does not hold a strict start back."""
        against = [each for each in preflight.findings if _is_refusal(force, strict, each)]
        self._judge(preflight, against, strict and not force and not preflight.complete)
        self._tell(preflight)

    def _tell(self, preflight: Preflight) -> list[Finding]:
        if preflight.unchecked:
            self._console.respond(f"// Preflight: not checked in full, as {preflight.unchecked}")
        self.warn(preflight.findings)
        return preflight.findings

    def _judge(self, preflight: Preflight, against: list[Finding], strict: bool) -> None:
        if against:
            is_certain = any(finding.certain for finding in against)
            worst = (each for each in against if each.certain == is_certain)
            why = "; ".join(str(e) if preflight.rehearsed else e.message for e in worst)[:2000]
            self._console.respond(f"!! Preflight: {why}")
            if is_certain:
                fails = "would fail at" if preflight.rehearsed else "does not suit the printer:"
                raise PreflightFailed(f"the file {fails} {why}", findings=preflight.findings)
            raise NotClean(
                f"the file does not suit the printer: {why}", findings=preflight.findings
            )
        if strict and preflight.unchecked:
            raise Unchecked(f"the file could not be checked, as {preflight.unchecked}")

    async def _check(
        self, setup: Setup, content: Content, wait_s: float, is_enough: Callable[[Finding], bool]
    ) -> Preflight:
        found: list[Finding] = []
        enough: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def note(findings: list[Finding]) -> None:
            found[:] = findings
            if any(map(is_enough, findings)) and not enough.done():
                enough.set_result(None)

        running = self._rehearsals.run(setup, None, note)
        misfits, unchecked = await self._misfits(setup, content)
        if not any(map(is_enough, misfits)):
            ends: list[asyncio.Future[Any]] = [running, enough]
            await asyncio.wait(ends, timeout=wait_s, return_when=asyncio.FIRST_COMPLETED)
        if any(map(is_enough, [*misfits, *found])):
            await asyncio.wait([running], timeout=_GATHER_S)
        if unchecked and running.done():  # the file may have been scanned meanwhile
            misfits, unchecked = await self._misfits(setup, content)
        rehearsal = running.result() if running.done() and not running.cancelled() else None
        if rehearsal is None:
            unchecked = "its rehearsal " + ("broke off" if running.done() else "has not finished")
        findings = [*misfits, *(rehearsal.findings if rehearsal else found)]
        findings.sort(key=lambda finding: finding.line)
        return Preflight(
            blocked=any(finding.certain for finding in findings),
            findings=findings,
            estimate=self._estimate(rehearsal) if rehearsal else None,
            complete=rehearsal is not None,
            clean=not unchecked and all(finding.harmless for finding in findings),
            unchecked=unchecked,
        )

    def warn(self, findings: list[Finding]) -> None:
        for finding in findings:
            self._console.respond(f"// Preflight: {finding}")

    def _estimate(self, rehearsal: Rehearsal) -> Estimate:
        heating, homing, probing = (
            self._pace.of(step) * rehearsal.nominal_s(step) for step in SETUP_STEPS
        )
        motion = rehearsal.seconds[-1]
        total = motion + heating + homing + probing
        return Estimate(
            total, motion, heating, homing, probing, rehearsal.basis, self._pace.learned_from
        )

    async def _misfits(self, setup: Setup, content: Content) -> tuple[list[Finding], str]:
        """Asks the farm about material and nozzle. Returns its findings, or why it has none."""
        nozzle = ConfigFile(setup.status).settings.get("extruder", {}).get("nozzle_diameter")
        ask = AskFit(content.sha256, nozzle, strict=True, plate=content.plate)
        try:
            misfits = await self._bus.call(FIT, ask) if content.sha256 else []
        except HotbedError as error:
            return [], f"its material and nozzle are not known ({error})"
        with suppress(OSError):
            misfits = [await asyncio.to_thread(_placed, each, Path(setup.file)) for each in misfits]
        return misfits, ""


def _is_refusal(force: bool, strict: bool, finding: Finding) -> bool:
    return not force and (finding.certain or (strict and not finding.harmless))


def _placed(finding: Finding, path: Path) -> Finding:
    """Adds the line on which the file states its nozzle or material."""
    pattern, size, lines = STATEMENTS.get(finding.kind), path.stat().st_size, 1
    with path.open("rb") as file:
        while pattern and (piece := file.read(ENDS_BYTES) + file.readline(ENDS_BYTES)):
            is_an_end = lines == 1 or file.tell() > size - ENDS_BYTES
            if is_an_end and (found := pattern.search(piece)):
                return replace(finding, line=lines + piece.count(b"\n", 0, found.end()))
            lines += piece.count(b"\n")
    return finding
