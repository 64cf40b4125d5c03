"""Runs rehearsals, each in a process of its own, and remembers the latest."""

import asyncio
import hashlib
import logging
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from hotbed_motion.driver import Status
from hotbed_motion.node.background import Background, Listeners
from hotbed_motion.node.status import StatusTracker
from hotbed_motion.rehearsal.messages import Rehearsal, Setup, SpeedOverride
from hotbed_proto.errors import RateLimited
from hotbed_proto.preflight import Finding
from hotbed_proto.status_objects import ConfigFile, Toolhead

# These two limit the rehearsals on request. A start's own rehearsal never waits.
MAX_AT_ONCE = 2
MAX_UNFINISHED = 16
REMEMBERED = 4
_MAX_IN_PROCESS = 6  # of starts, and as many others; only nodes that share a process reach it
_MAX_ANSWER_BYTES = 16 << 20
# Fields that change while a printer stands still, and that a rehearsal barely depends on.
DRIFTING = ("temperature", "power", "print_time", "estimated_print_time", "resends")
NEEDED = (
    *("configfile", "gcode", "gcode_macro", "gcode_move", "toolhead", "marlin", "path_blending"),
    *("heaters", "heater_bed", "heater_generic", "save_variables"),
)

log = logging.getLogger(__name__)

_decode_answer = msgspec.json.Decoder(Rehearsal | list[Finding]).decode

_room = {is_urgent: asyncio.Semaphore(_MAX_IN_PROCESS) for is_urgent in (False, True)}

Running = asyncio.Task[Rehearsal | None]


@dataclass
class _Entry:
    setup: Setup
    task: Running = field(init=False)
    is_requested: bool = False  # a client or the queue has asked for it, and not only a start
    may_begin: asyncio.Event = field(default_factory=asyncio.Event)
    findings: list[Finding] = field(default_factory=list)
    listeners: Listeners[list[Finding]] = field(default_factory=Listeners)

    @property
    def has_failed(self) -> bool:
        task = self.task
        return bool(task.cancelling()) or (task.done() and (task.cancelled() or not task.result()))


class Rehearsals:
    def __init__(
        self,
        status: StatusTracker,
        config_file: Path,
        background: Background,
        at_once: int | None = None,
    ) -> None:
        self._at_once = at_once
        self._status = status
        self._config_file = config_file
        self._background = background
        self._latest: dict[str, _Entry] = {}

    def setup(self, file: Path, is_idle: bool) -> Setup | None:
        """Describes the printer for a rehearsal, or returns None if its config is not known."""
        names = self._status.names()
        wanted = [n for n in names if n.partition(" ")[0] in NEEDED or n.startswith("extruder")]
        status = self._status.query(dict.fromkeys(wanted))
        if not (ConfigFile(status).config and "max_accel" in status.get(Toolhead.NAME, {})):
            return None
        return Setup(str(file), str(self._config_file), status, is_idle)

    def run(
        self,
        setup: Setup,
        override: SpeedOverride | None = None,
        on_findings: Callable[[list[Finding]], None] | None = None,
    ) -> Running:
        """Starts a rehearsal, unless the same file has one from the same state.

        The task's result is None if it failed, and cancelling the task ends its process.
        `on_findings` gets the findings so far, and is called again whenever there are more.
        """
        setup = msgspec.structs.replace(setup, override=override)
        key = _fingerprint(setup)
        entry = self._latest.get(key)
        if entry is None or entry.has_failed:
            forecasts = [each for each in self._unfinished() if not each.setup.is_urgent]
            if len(forecasts) >= MAX_UNFINISHED and not setup.is_urgent:
                raise RateLimited(f"{MAX_UNFINISHED} files are waiting to be checked already")
            entry = _Entry(setup)
            entry.task = self._background.spawn(_rehearse(entry))
            entry.task.add_done_callback(lambda _: self._admit())
        entry.setup.is_urgent |= setup.is_urgent
        entry.is_requested |= not setup.is_urgent
        if entry.task.done():
            del self._latest[key]  # the latest to be used is the last to be forgotten
        finished = [old for old, each in self._latest.items() if each.task.done()]
        for old in finished[:-REMEMBERED]:
            del self._latest[old]
        self._latest[key] = entry
        self._admit()
        if on_findings and not entry.task.done():
            entry.listeners.add(on_findings)
            on_findings(entry.findings)
        return entry.task

    def abandon(self, running: Running) -> None:
        """Ends a start's rehearsal, unless someone else has asked for the same one."""
        for entry in self._unfinished():
            if entry.task is running and entry.is_requested:
                entry.setup.is_urgent = False
                return
        running.cancel()

    def _unfinished(self) -> list[_Entry]:
        return [entry for entry in self._latest.values() if not entry.task.done()]

    def _admit(self) -> None:
        entries = sorted(self._unfinished(), key=lambda entry: not entry.setup.is_urgent)
        for entry in entries:
            running = sum(each.may_begin.is_set() for each in entries)
            if entry.setup.is_urgent or running < (self._at_once or MAX_AT_ONCE):
                entry.may_begin.set()


async def _rehearse(entry: _Entry) -> Rehearsal | None:
    await entry.may_begin.wait()
    async with _room[entry.setup.is_urgent]:
        return await _run_process(entry)


async def _run_process(entry: _Entry) -> Rehearsal | None:
    pipe, command = asyncio.subprocess.PIPE, (sys.executable, "-Pm", "hotbed_motion.rehearsal")
    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, stderr=pipe, limit=_MAX_ANSWER_BYTES
        )
    except OSError as error:
        log.warning("a rehearsal could not be started: %s", error)
        return None
    assert process.stdin and process.stdout and process.stderr
    complaint = asyncio.create_task(process.stderr.read())
    try:
        with suppress(OSError, RuntimeError):  # it has died already, and says why below
            process.stdin.write(msgspec.json.encode(entry.setup))
            process.stdin.close()
        rehearsal = await _read_answers(process.stdout, entry)
        if await process.wait() or rehearsal is None:
            why = (await complaint)[-2000:].decode(errors="replace")
            log.warning("a rehearsal failed, with status %s: %s", process.returncode, why)
        return rehearsal
    except ValueError:
        log.warning("a rehearsal's answer is longer than %d bytes", _MAX_ANSWER_BYTES)
        return None
    finally:
        complaint.cancel()
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def _read_answers(lines: asyncio.StreamReader, entry: _Entry) -> Rehearsal | None:
    rehearsal = None
    async for line in lines:
        with suppress(msgspec.DecodeError, UnicodeDecodeError):  # a plugin's device may print
            answer = _decode_answer(line)
            if isinstance(answer, Rehearsal):
                rehearsal = answer
            else:
                entry.findings = answer
                entry.listeners.tell(answer)
    return rehearsal


def _fingerprint(setup: Setup) -> str:
    def steady(fields: Status) -> Mapping[str, object]:
        rough = (
            {"warmth": round((fields.get("temperature") or 0) / 20)} if "target" in fields else {}
        )
        return {name: value for name, value in fields.items() if name not in DRIFTING} | rough

    counted = setup.status if setup.is_idle else {"configfile": setup.status["configfile"]}
    status = {name: steady(fields) for name, fields in counted.items()}
    return hashlib.sha256(msgspec.json.encode([setup.file, setup.override, status])).hexdigest()
