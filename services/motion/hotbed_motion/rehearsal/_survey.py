"""Rehearses a file up to the line at which it was cut off, to learn what stands on the bed.

It reads a `Survey` on standard input, and writes the `Part` on standard output.
"""

import asyncio
import math
import os
import sys
from contextlib import suppress

import msgspec

from hotbed_kernel.gcode import split_line
from hotbed_kernel.planning.errors import MoveError
from hotbed_kernel.planning.marlin_lines import words_of
from hotbed_kernel.planning.reports import Stop
from hotbed_kernel.planning.settings import Point
from hotbed_motion._checkpoint import CELL_MM, Part
from hotbed_motion.core.gcode.commands import Command
from hotbed_motion.core.gcode.source import Source, decode_line
from hotbed_motion.rehearsal import _marlin_path
from hotbed_motion.rehearsal.__main__ import _limit_resources
from hotbed_motion.rehearsal._marlin import MarlinRun
from hotbed_motion.rehearsal.messages import _Survey
from hotbed_motion.rehearsal.run import Run

NICENESS = 4  # another printer's print comes first, but this one's bed is cooling
FLAT_MM = 1.0  # a toolhead passes over what is lower than this, even while it probes
THINNEST_LAYER_MM = 0.04


class _Reached(Exception):
    pass


class _Tracing(Run):
    def __init__(self, survey: _Survey) -> None:
        super().__init__(survey.setup)
        self._survey = survey
        self._begin()

    def _begin(self) -> None:
        self._cells: set[tuple[int, int]] = set()
        self._left = self._front = math.inf
        self._right = self._back = -math.inf
        self._top = self._layer_z = 0.0
        self._layer, self._layer_mm, self._is_counting = 0, 0.2, True

    async def part(self) -> Part:
        with suppress(_Reached):
            rehearsal = await self.rehearse()
            if self._source.position < min(self._survey.read_until, self._source.file.size):
                why = rehearsal.findings[-1].message if rehearsal.findings else "it ends early"
                raise SystemExit(f"the file can't be rehearsed that far: {why}")
        corners = (self._left, self._front), (self._right, self._back)
        body = corners if self._left <= self._right else None
        return Part(self._top, self._layer, body, sorted(self._cells), self._layer_z)

    async def _feed(self, source: Source) -> None:
        self._begin()
        self._last = self._planner.position
        self._machine.gcode.on_ran = self._after_command
        await super()._feed(source)

    def _after_command(self, command: Command) -> None:
        self._trace(f"{command.name} {command.arguments}" if command.name in ("G2", "G3") else "")

    def _feed_moves(self, source: Source, until: float) -> tuple[Stop, int, int]:
        """A line at a time, since the planner does not say where a batch has been."""
        data, offset, feed = source.data, source.offset, self._planner.gcode.feed
        first, survey = source.position - offset, self._survey
        self._last = self._planner.position
        while end := data.find(b"\n", offset) + 1 or len(data) * source.is_last_piece:
            if first + offset >= survey.read_until:
                raise _Reached
            if end == offset:
                break
            self._is_counting = first + offset < survey.position
            line = data[offset:end]
            try:
                stop, start, after = feed(line, 0, math.inf, True)
            except MoveError as error:
                error.offset, error.end = error.offset + offset, error.end + offset
                raise
            is_arc = (b"I" in line or b"J" in line or b"i" in line) and stop is Stop.END_OF_DATA
            self._trace(decode_line(line) if is_arc else "")
            if stop is Stop.OTHER_COMMAND:
                return stop, offset + start, offset + after
            offset = end
        return Stop.END_OF_DATA, offset, offset

    def _trace(self, line: str = "") -> None:
        start, end = self._last, self._planner.position
        self._last = end
        if end[3] <= start[3]:
            return
        name, arguments = split_line(line) if line else ("", "")
        if name in ("G2", "G3"):
            at = start[:3]
            for point in _marlin_path.arc(at, end[:3], words_of(arguments), name == "G2"):
                self._lay(at, at := point)
        elif start[0] != end[0] or start[1] != end[1]:
            self._lay(start[:3], end[:3])

    def _lay(self, start: Point, end: Point) -> None:
        (x0, y0, z0), (x, y, z) = start, end
        if z > self._top:
            self._top = z
        if z != self._layer_z and self._is_counting:
            self._count_layer(z, is_vase=z != z0)
        if z > FLAT_MM:
            self._left, self._right = min(self._left, x0, x), max(self._right, x0, x)
            self._front, self._back = min(self._front, y0, y), max(self._back, y0, y)
            return
        steps = min(int(math.dist(start, end) / CELL_MM) + 1, 1000)
        for share in (step / steps for step in range(steps + 1)):
            at = x0 + (x - x0) * share, y0 + (y - y0) * share
            self._cells.add((int(at[0] // CELL_MM), int(at[1] // CELL_MM)))

    def _count_layer(self, z: float, is_vase: bool) -> None:
        rise = z - self._layer_z
        if rise >= (self._layer_mm if is_vase else THINNEST_LAYER_MM):
            self._layer, self._layer_z = self._layer + 1, z
            self._layer_mm = self._layer_mm if is_vase else rise
        elif rise < 0 and z <= FLAT_MM and self._layer <= 2:  # a purge line was higher
            self._layer, self._layer_z = 1, z


class _MarlinTracing(_Tracing, MarlinRun):
    def _go(self, point: Point, fed: float, speed: float) -> None:
        super()._go(point, fed, speed)
        self._trace()


async def survey_part(survey: _Survey) -> Part:
    return await (_MarlinTracing if "marlin" in survey.setup.status else _Tracing)(survey).part()


if __name__ == "__main__":
    _limit_resources()
    os.nice(NICENESS)
    _asked = msgspec.json.decode(sys.stdin.buffer.read(), type=_Survey)
    sys.stdout.buffer.write(msgspec.json.encode(asyncio.run(survey_part(_asked))))
