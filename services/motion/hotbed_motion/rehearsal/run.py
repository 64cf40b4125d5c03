"""Feeds a file to the stand-in as a print does, but notes each fault and goes on."""

import asyncio
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hotbed_kernel.gcode import letter_parameters, split_line
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.reports import Stop
from hotbed_motion.core.gcode.source import Source, decode_line
from hotbed_motion.driver import CommandError, PrintFile
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.printing.print_stats import PrintStats
from hotbed_motion.machine.printing.virtual_sdcard import VirtualSdcard
from hotbed_motion.offline import Bystander
from hotbed_motion.rehearsal import stand_in
from hotbed_motion.rehearsal._unhomed import HomingWatch, first_move_across
from hotbed_motion.rehearsal.findings import Findings, _off_the_bed
from hotbed_motion.rehearsal.messages import Halt, Rehearsal, Setup
from hotbed_motion.rehearsal.setup_times import SetupTimes
from hotbed_proto.preflight import Finding, Kind, is_harmless

FIRST_STEP_S = 0.5  # of the map from bytes to time; it doubles whenever the map is full
MAX_POINTS = 4000
MAX_HALTS = 2000
MAX_FAULTS = 20_000
TAIL_BYTES = 4096
_REPORT_S = 1.0
_UNKNOWN = re.compile(r'// Unknown command:"(.*)"')
_MOVE = re.compile(r"G[0-3]?")


class _LeftTheBed(Exception):
    def __init__(self, finding: Finding) -> None:
        self.finding = finding


class Run(Bystander):
    def __init__(
        self, setup: Setup, report: Callable[[list[Finding]], object] = lambda _: None
    ) -> None:
        """`report` gets the findings so far: when there is a new one, and now and then."""
        super().__init__()
        self._setup = setup
        self._report = report
        self._report_at = 0.0
        self._is_feeding = False

    async def rehearse(self) -> Rehearsal:
        if "marlin" in self._setup.status and type(self) is Run:
            from hotbed_motion.rehearsal._marlin import MarlinRun  # which builds on this class

            return await MarlinRun(self._setup, self._report).rehearse()
        try:
            return await self._rehearse(None)
        except _LeftTheBed as left:  # the printer may go there, so the rest must still be timed
            return await self._rehearse(left.finding)

    async def _rehearse(self, off_the_bed: Finding | None) -> Rehearsal:
        self._is_feeding = False
        self._positions, self._seconds, self._step_s = [0], [0.0], FIRST_STEP_S
        self._factors: list[tuple[int, float]] = []
        self._halts: list[Halt] = []
        self._faults = 0
        self._line_start = 0  # in the source's data
        self._refused_until = -1  # the end of the last move that was refused
        self._machine = machine = await stand_in.build(self._setup, self, off_the_bed is None)
        self._is_bounded = off_the_bed is None and not machine.is_exact
        self._toolhead = machine.part(Toolhead)
        self._planner = self._toolhead.planner
        self._findings, self._setup_times = Findings(machine), SetupTimes(machine)
        self._homing = HomingWatch(machine)
        if off_the_bed:
            self._findings.add(off_the_bed.kind, off_the_bed.line, off_the_bed.message)
        self._macros = {macro.label.upper() for macro in machine.config.of_kind("gcode_macro")}
        path = Path(self._setup.file)
        file = PrintFile(path.name, path, path.stat().st_size)  # noqa: ASYNC240
        card = machine.part(VirtualSdcard)
        card.source = self._source = Source(file)
        card.feeder = asyncio.current_task()
        machine.part(PrintStats).begin(file)
        if "marlin" not in self._setup.status:  # macros may read the objects' outlines
            await card._begin_once()
            self._source._labels = None  # nothing is excluded here
        self._is_feeding = True
        try:
            async with machine.gcode.turn():
                await self._feed(self._source)
        except CommandError as error:
            is_unreadable = machine.shutdown_reason is None
            kind: Kind = "not_gcode" if is_unreadable else "bad_command"
            self._findings.add(
                kind, self._line(), str(error), is_unreadable or not machine.may_differ
            )
        if machine.shutdown_reason is None:
            self._toolhead.queue.flush()
        self._positions.append(max(file.size, self._positions[-1]))
        self._seconds.append(self._motion_s())
        return Rehearsal(
            self._findings.listing(),
            self._positions,
            self._seconds,
            self._factors,
            self._halts,
            "plan" if machine.is_exact else "estimate",
        )

    def respond(self, line: str) -> None:
        if not (unknown := _UNKNOWN.fullmatch(line)) or not self._is_feeding:
            return
        name, status = unknown[1], self._setup.status
        if name in status.get("gcode", {}).get("commands", ()):
            self._machine.may_differ = True
        else:
            message = f"{name} is not a command or macro of this printer, which will skip it"
            self._findings.add(
                "unknown_command", self._line(), message, about=name, harmless=is_harmless(name)
            )

    async def _feed(self, source: Source) -> None:
        state, stats = self._planner.gcode, self._machine.part(PrintStats)
        override = self._setup.override
        while stats.active and self._faults < MAX_FAULTS:
            if override and source.position >= override.position:
                state.speed_factor, override = override.factor, None
            if not self._factors or self._factors[-1][1] != state.speed_factor:
                self._factors = [
                    *self._factors[-MAX_POINTS:],
                    (source.position, state.speed_factor),
                ]
            self._report_findings()
            until, first = self._planner.planned_time + self._step_s, source.offset
            try:
                stop, self._line_start, source.offset = self._feed_moves(source, until)
            except MoveError as error:
                self._line_start, source.offset = error.offset, error.end
                self._on_refused_move(error)
                continue
            self._note_time()
            self._check_homed(first, self._line_start)
            if stop is Stop.OTHER_COMMAND:
                await self._run_line(decode_line(source.data[self._line_start : source.offset]))
                self._check_homed(self._line_start, self._line_start)
            elif stop is Stop.END_OF_DATA and source.is_last_piece:
                self._check_ending(source.file.path)
                return
            elif stop is Stop.END_OF_DATA:
                self._line_start = 0
                source.read_more()

    def _feed_moves(self, source: Source, until: float) -> tuple[Stop, int, int]:
        return self._planner.gcode.feed(source.data, source.offset, until, source.is_last_piece)

    async def _run_line(self, text: str) -> None:
        machine, source = self._machine, self._source
        name = split_line(text).name
        start = source.position - (source.offset - self._line_start)
        self._setup_times.catch_up()
        try:
            await machine.gcode.run_line(text)
            if machine.part(PauseResume).is_paused:
                machine.may_differ = True
                await machine.gcode.run_line("RESUME")
        except CommandError as error:
            if machine.shutdown_reason is not None:
                raise
            self._on_fault(error, in_macro=name in self._macros)
        if (nominal := self._setup_times.take()) and len(self._halts) < MAX_HALTS:
            self._halts.append(Halt(start, source.position, nominal))

    def _on_refused_move(self, error: MoveError) -> None:
        source = self._source
        # A move that follows a refused one starts from the wrong place, and may look too thick.
        start = source.position - (error.end - error.offset)
        if not (start == self._refused_until and "extrusion" in str(error)):
            self._on_fault(error, in_macro=False)
        self._refused_until = source.position
        words = letter_parameters(split_line(decode_line(source.data[error.offset : error.end]))[1])
        state = self._planner.gcode
        if "E" in words and state.absolute_extrude and state.absolute_coordinates:
            with suppress(MoveError):
                state.run(f"G92 E{words['E']}".encode(errors="replace"))

    def _on_fault(self, error: Exception, in_macro: bool) -> None:
        machine, head = self._machine, self._setup.status["toolhead"]
        if self._is_bounded and (finding := _off_the_bed(error, head, self._line())):
            raise _LeftTheBed(finding)
        self._faults += 1
        kind = self._findings.refusal(error, self._line(), in_macro)
        machine.may_differ |= in_macro
        if in_macro:  # the rest of it might have homed
            machine.unhomed_axes = ""
        if (in_macro or kind == "not_homed") and self._toolhead.homed_axes != "xyz":
            self._machine.part(Homing).assume_home()  # so that the rest can still be judged

    def _note_time(self) -> None:
        if (seconds := self._motion_s()) - self._seconds[-1] < self._step_s:
            return
        if self._source.position > self._positions[-1]:
            self._positions.append(self._source.position)
            self._seconds.append(seconds)
        if len(self._positions) > MAX_POINTS:
            self._positions, self._seconds = self._positions[::2], self._seconds[::2]
            self._step_s *= 2

    def _report_findings(self) -> None:
        if self._findings.is_news or time.monotonic() > self._report_at:
            self._findings.is_news, self._report_at = False, time.monotonic() + _REPORT_S
            self._report(self._findings.listing())

    def _check_homed(self, start: int, end: int) -> None:
        if axes := self._homing.printed_blind():
            line = self._source.line_of(first_move_across(self._source.data, start, end))
            message = f"the file prints before it has homed {', '.join(axes.upper())}"
            self._findings.add("not_homed", line or 1, message)

    def _check_ending(self, path: Path) -> None:
        with path.open("rb") as file:
            file.seek(max(self._source.file.size - TAIL_BYTES, 0))
            lines = decode_line(file.read().rstrip()).splitlines()
        names = [name for name, _ in map(split_line, lines[1:] or lines) if name]
        heaters = self._machine.heaters().by_name
        is_hot = any(heaters[name].target for name in heaters if name.startswith("extruder"))
        if is_hot and names and _MOVE.fullmatch(names[-1]):
            message = (
                "the file ends in the middle of its moves, with the nozzle hot: is it cut short?"
            )
            last = self._line() - (self._source.data[-1:] in (b"\n", b""))
            self._findings.add("cut_short", max(last, 1), message)

    def _motion_s(self) -> float:
        return max(self._planner.motion_time - self._setup_times.moving_s, self._seconds[-1])

    def _line(self) -> int:
        return self._source.line_of(self._line_start) or 1
