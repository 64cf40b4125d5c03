"""A printer with no board: `hotbed check` and `hotbed plan`."""

import asyncio
import os
import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from msgspec import Struct

from hotbed_kernel.config.problems import Problem
from hotbed_kernel.mcu.dictionary import ProtocolError
from hotbed_motion.board.errors import BoardError
from hotbed_motion.board.offline import attach_offline
from hotbed_motion.clock import RealClock
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, PrintEnd, PrintFile
from hotbed_motion.drivers.klipper.loading import load_machine
from hotbed_motion.machine.macros.delayed import _run_those_of_the_start
from hotbed_motion.machine.motors.motor import Motors
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import Print, PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard
from hotbed_motion.machine.wiring.boards import Wiring
from hotbed_proto.kit.text import decode

MAX_WARNINGS = 100
MAX_DICTIONARY_BYTES = 4 << 20
_MAX_SCRIPT_BYTES = 1 << 16


class Finding(Struct):
    file: str
    line: int
    message: str


class CheckReport(Struct):
    errors: list[Finding]
    warnings: list[Finding]


class PlanReport(Struct):
    print_time: float  # seconds of motion and dwell
    steps: dict[str, int]  # by section, both directions added up
    filament_used: float
    warnings: list[str]


def check(config: Path) -> CheckReport:
    problems = load_machine(config, Bystander(), RealClock(), offline=True).config.problems
    return CheckReport(_findings(problems.errors), _findings(problems.warnings))


def plan(
    gcode: Path, config: Path, dictionary: Path | None, out: Path | None, timing_only: bool = False
) -> PlanReport:
    """`out` gets the bytes for the first board. Raises CommandError where a print would fail."""
    return _plan(gcode, config, dictionary, out, timing_only)


def _plan(
    gcode: Path,
    config: Path,
    dictionary: Path | None,
    out: Path | None,
    timing_only: bool,
    around: Callable[[Machine], AbstractContextManager[object]] = nullcontext,
) -> PlanReport:
    host = Bystander()
    machine = load_machine(config, host, RealClock(), offline=True, timing_only=timing_only)
    if errors := machine.config.problems.errors:
        raise CommandError("\n".join(map(str, errors)))
    try:
        with ExitStack() as stack:
            file = PrintFile(gcode.name, gcode, gcode.stat().st_size)
            if (
                out
                and out.exists()
                and any(p and out.samefile(p) for p in (gcode, config, dictionary))
            ):
                raise CommandError(f"{out} is one of the inputs, and would be overwritten")
            description = _read_dictionary(dictionary) if dictionary else None
            sink = stack.enter_context(out.open("wb", 1 << 18)).write if out else len
            attach_boards(machine, description, sink)
            with around(machine):
                asyncio.run(_print(machine, file))
    except OSError as error:
        raise CommandError(f"{error.filename or out}: {error.strerror}") from None
    except (BoardError, ProtocolError) as error:
        raise CommandError(str(error)) from None
    if host.end is None or host.end.outcome != "completed":
        reason = machine.shutdown_reason or (host.end and host.end.message)
        raise CommandError(f"{gcode}: {reason or 'the file cancels its own print'}")
    motors = {} if timing_only else machine.part(Motors).by_name
    return PlanReport(
        machine.part(Toolhead).planner.motion_time,
        {name: m.stepper.total_steps + m._steps_elsewhere for name, m in motors.items()},
        host.end.filament_used,
        [*map(str, machine.config.problems.warnings), *host.warnings],
    )


def _findings(problems: list[Problem]) -> list[Finding]:
    return [Finding(*problem.where, problem.message) for problem in problems]


def _read_dictionary(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(MAX_DICTIONARY_BYTES)


def attach_boards(
    machine: Machine, dictionary: bytes | None = None, sink: Callable[[bytes], object] = len
) -> None:
    first, *others = machine.part(Wiring).boards.values()
    attach_offline(first, dictionary, sink)
    for board in others:
        attach_offline(board, None, len)


async def _print(machine: Machine, file: PrintFile) -> None:
    await machine.start()
    await _run_those_of_the_start(machine)
    machine.part(Homing).assume_home()
    if script := _as_script(file):
        await _run_script(machine, script, file.path)
    else:
        machine.part(VirtualSdcard).start_print(file)
        await _finish_print(machine)
    if machine.shutdown_reason is None:
        others = (motor.queue for motor in machine.part(Motors).by_name.values())
        for queue in dict.fromkeys([machine.part(Toolhead).queue, *others]):
            queue.finish_offline()


def _as_script(file: PrintFile) -> str | None:
    """A file that starts a print can't itself be one. Its lines are run as a console's are."""
    text = decode(file.path.read_bytes()) if 0 < file.size <= _MAX_SCRIPT_BYTES else ""
    return text if re.search(r"(?im)^[ \t]*SDCARD_PRINT_FILE\b", text) else None


def _find_folder(folder: str, config: Path) -> str:
    """A relative path is from where klippy was started, which is usually above its config."""
    places = (base / folder for base in (Path(), *config.resolve().parents))
    return str(next(filter(os.path.isdir, places), folder))


async def _run_script(machine: Machine, script: str, path: Path) -> None:
    card, stats = machine.part(VirtualSdcard), machine.part(PrintStats)
    card._folder = card._folder and _find_folder(card._folder, Path(machine.config.path))
    for number, line in enumerate(script.splitlines(), 1):
        try:
            async with machine.gcode.turn():
                await machine.gcode.run_line(line)
        except CommandError as error:
            raise CommandError(f"{path}: {error} (line {number})") from None
        await _finish_print(machine)
        if stats.state in (Print.ERROR, Print.CANCELLED):
            return


async def _finish_print(machine: Machine) -> None:
    card, pauses = machine.part(VirtualSdcard), machine.part(PauseResume)
    while card.feeder and not card.feeder.done():
        await asyncio.wait([card.feeder])
        if pauses.is_paused and machine.shutdown_reason is None:
            await pauses.resume()  # nobody is there to do it


class Bystander:
    """The Host of an offline printer, which only records what it is told."""

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}
        self.end: PrintEnd | None = None

    def respond(self, line: str) -> None:
        if line.startswith(("// Unknown command", "!! ")) and len(self.warnings) < MAX_WARNINGS:
            self.warnings[line[3:]] = None

    def state_changed(self) -> None:
        pass

    async def fetch(self, name: str) -> PrintFile:
        raise CommandError(f'"{name}" is not in the path of [virtual_sdcard]')

    def print_started(self, file: PrintFile) -> None:
        pass

    def print_ended(self, end: PrintEnd) -> None:
        self.end = end

    def call_remote_method(self, method: str, params: Mapping[str, Any]) -> bool:
        return True
