"""Runs one calibration at a time, and keeps the latest for everyone to see."""

import asyncio
import re
import secrets
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec

from hotbed_motion.driver import CommandError, Driver, Status
from hotbed_motion.node._calibration import recipes
from hotbed_motion.node._calibration.plots import HeatTrace, resonances
from hotbed_motion.node.background import Background
from hotbed_motion.node.history import Console
from hotbed_motion.node.printing._life import PrintLife
from hotbed_motion.node.printing._presence import CALIBRATIONS
from hotbed_motion.node.printing._states import Phase
from hotbed_motion.node.status import Refresh, StatusTracker
from hotbed_proto._calibration import (
    CALIBRATION,
    CalibrationRun,
    Calibrations,
    CalibrationStep,
    Stage,
    StartCalibration,
)
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError, NotReady
from hotbed_proto.printer import RunScript
from hotbed_proto.status_objects import ConfigFile, Heater

SETTLE_S = 0.5  # a Klipper host reports its status a little after a command's reply
KLIPPERS_RESULTS = Path("/tmp")
KEPT_LINES = 40
MAX_LINE_CHARACTERS = 300
_UNDER_WAY = ("running", "asking")
_TEMPERATURES = re.compile(r"(ok )?[A-Z]\d?:-?\d")


class Guide:
    def __init__(
        self,
        driver: Driver,
        prints: PrintLife,
        status: StatusTracker,
        console: Console,
        run: Callable[[RunScript], Awaitable[Empty]],
        config_folder: Path,
        background: Background,
    ) -> None:
        self._driver, self._prints, self._status = driver, prints, status
        self._run_script, self._background = run, background
        self._folders = [config_folder / "measurements", KLIPPERS_RESULTS]
        self._run: CalibrationRun | None = None
        self._fields: Status = {"run": None}
        self._trace, self._began_at = HeatTrace(), 0.0
        self._is_stepping = self._has_succeeded = False
        status.add(CALIBRATION, lambda: self._fields)
        status.listeners.add(self._follow)
        console.listeners.add(self._hear)

    async def state(self, _request: Empty) -> Calibrations:
        run, plots = self._run, self._trace.plots()
        if run and run.kind == "shaper":
            plots = await asyncio.to_thread(resonances, self._folders, run.id)
        return Calibrations(recipes.offered(self._status.query(recipes.NEEDED)), run, plots)

    async def start(self, request: StartCalibration) -> CalibrationRun:
        self._require_free()
        run = CalibrationRun(secrets.token_hex(6), request.kind, request.user, request.heater)
        script = recipes.script_for(request, self._status.query(recipes.NEEDED), run.id)
        self._run, self._has_succeeded = run, False
        self._trace, self._began_at = HeatTrace(), time.monotonic()
        self._show()
        self._background.spawn(self._conduct(run, script))
        return run

    async def step(self, step: CalibrationStep) -> Empty:
        run = self._run
        if run is None or run.id != step.id:
            raise Conflict("that calibration is over")
        if step.action == "close":
            if run.stage in _UNDER_WAY:
                raise Conflict("the calibration is still under way")
            self._run, self._trace = None, HeatTrace()
            self._show()
            return Empty()
        if not self._is_asking():
            raise Conflict("the calibration is not waiting for a person")
        # Two presses that pile up would drive the nozzle into the bed, or accept an unseen point.
        if self._is_stepping:
            raise Conflict("the last step has not finished")
        self._is_stepping = True
        try:
            script = f"TESTZ Z={step.mm:.4f}" if step.action == "move" else step.action.upper()
            return await self._run_script(RunScript(f"{script}\nM400"))
        finally:
            self._is_stepping = False

    def _require_free(self) -> None:
        if self._driver.state != "ready":
            raise NotReady(f"the printer is not ready: {self._driver.state_message}")
        if self._prints.phase is not Phase.IDLE:
            raise Conflict(f"cannot calibrate: the printer is {self._prints.phase}")
        if self._is_asking() or (self._run and self._run.stage in _UNDER_WAY):
            raise Conflict("another calibration is under way")
        if self._prints.admission.offer_stands():
            raise Conflict("a print that was cut off is on the bed: resume it, or give it up")

    def _is_asking(self) -> bool:
        return any((self._driver.status(name) or {}).get("is_active") for name in CALIBRATIONS)

    async def _conduct(self, run: CalibrationRun, script: str) -> None:
        try:
            await self._run_script(RunScript(script))
        except (CommandError, HotbedError) as error:
            return self._enter(run, "failed", str(error))
        await asyncio.sleep(SETTLE_S)
        quiet_looks = 0 if self._is_asking() else 2
        while self._driver.state == "ready" and quiet_looks < 2:
            self._enter(run, "asking")
            await asyncio.sleep(SETTLE_S)
            # Between two points of a paper test, the ACCEPT that moves on is still running.
            is_busy = self._is_asking() or self._prints.presence.has_script
            quiet_looks = 0 if is_busy else quiet_looks + 1
        if self._driver.state != "ready":
            return self._enter(run, "failed", self._driver.state_message)
        if not self._has_succeeded:
            return self._enter(run, "stopped", "It ended without a result.")
        if "screws" not in run.kind:
            pending = (self._driver.status("configfile") or {}).get("save_config_pending_items")
            run.results = {name: dict(each) for name, each in (pending or {}).items() if each}
        return self._enter(run, "done")

    def _enter(self, run: CalibrationRun, stage: Stage, message: str = "") -> None:
        run.stage, run.message = stage, message[:500]
        self._show()

    def _show(self) -> None:
        self._fields = {"run": msgspec.to_builtins(self._run)}
        self._status.refresh_soon()

    def _hear(self, text: str) -> None:
        if (run := self._run) and run.stage in _UNDER_WAY and not _TEMPERATURES.match(text):
            self._has_succeeded |= recipes.tells_of_success(run.kind, text)
            lines = [line.removeprefix("// ")[:MAX_LINE_CHARACTERS] for line in text.splitlines()]
            run.lines = [*run.lines, *lines][-KEPT_LINES:]
            self._show()

    def _follow(self, refresh: Refresh) -> None:
        run, objects = self._run, self._status.objects
        if run and run.stage == "running" and run.kind == "pid":
            heater = Heater(objects, run.heater)
            if heater:
                self._trace.add(
                    refresh.eventtime - self._began_at, heater.temperature, heater.target
                )
        elif run and run.stage == "done" and run.results and self._driver.state == "ready":
            fields = objects.get("configfile", {})
            if fields.get("config") and not fields.get("save_config_pending"):
                is_saved = _holds(ConfigFile(objects), run.results)
                self._enter(run, "saved" if is_saved else "dropped")


def _holds(config: ConfigFile, results: dict[str, dict[str, str]]) -> bool:
    return all(
        str(value).split() == str(config.config.get(section, {}).get(option.lower())).split()
        for section, options in results.items()
        for option, value in options.items()
    )
