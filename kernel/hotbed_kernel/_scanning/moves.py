# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Follows a file's moves, to measure what its header leaves out. It never refuses a line."""

import math
import re
from array import array

import cython
from cython.cimports.hotbed_kernel.planning import words
from cython.cimports.libc.math import atan2, cos, sin, sqrt
from cython.cimports.libc.string import memchr

from hotbed_kernel._scanning.labels import MAX_OBJECTS, Labels

MAX_LINE_BYTES = 4096
MAX_LEVELS = 100_000
TOOLS = cython.declare(cython.int, 64)
M = cython.declare(cython.int, 1000)  # `read_code` adds this to the number of an M-code
DIRECTIONS = cython.declare(cython.int, 32)
TAU = cython.declare(cython.double, math.tau)
ARC_STEP_RADIANS = cython.declare(cython.double, 0.1)
# The estimate of time is for a common printer, where the file sets no acceleration of its own.
DEFAULT_ACCELERATION = 1500.0
JUNCTION_DEVIATION_MM = cython.declare(cython.double, 0.02)

# In order of trust: a slicer's own marker comes before one that users add to their layer code.
# The last group may come several times in a layer, so it is not counted.
LAYER_MARKER = re.compile(
    rb";[; -]*+(?:(LAYER_CHANGE|CHANGE_LAYER)|(LAYER:-?\d)|(layer \d++ \(|<layer>|layer:\d)"
    rb"|(layer \d++, Z|BEGIN_LAYER_OBJECT|BEFORE_LAYER_CHANGE))"
)
COUNTED_MARKERS = 3
ACCELERATION = re.compile(rb"SET_VELOCITY_LIMIT.*? ACCEL=(\d{1,7})")


@cython.final
@cython.cclass
class MoveScanner:
    _x: cython.double
    _y: cython.double
    _z: cython.double
    _e: cython.double
    _relative: cython.bint
    _relative_e: cython.bint
    _tool: cython.int
    _object: cython.int
    _feed: cython.double
    _acceleration: cython.double
    _speed: cython.double
    _heading_x: cython.double
    _heading_y: cython.double
    _level: cython.double
    _level_moves: cython.long
    _run: cython.long
    _words: words.Words  # of the current line
    _cosines: cython.double[32]
    _sines: cython.double[32]
    _pushed: cython.double[64]
    _used: cython.double[64]
    _reaches: cython.double[::1]
    _rest: bytes
    _labels: Labels
    _levels: dict[float, int]
    _markers: list[int]

    seconds = cython.declare(cython.double, visibility="readonly")
    top = cython.declare(cython.double, visibility="readonly")
    reach_x = cython.declare(cython.double, visibility="readonly")  # of the printing moves
    reach_y = cython.declare(cython.double, visibility="readonly")
    printing_moves = cython.declare(cython.long, visibility="readonly")
    climbing_moves = cython.declare(cython.long, visibility="readonly")

    def __init__(self, relative_extrusion: bool) -> None:
        self._relative_e = relative_extrusion
        self._object = -1
        self._feed = 25
        self._acceleration = DEFAULT_ACCELERATION
        for index in range(DIRECTIONS):
            self._cosines[index] = cos(index * TAU / DIRECTIONS)
            self._sines[index] = sin(index * TAU / DIRECTIONS)
        self._reaches = array("d", [-math.inf]) * (MAX_OBJECTS * DIRECTIONS)
        self._rest = b""
        self._labels = Labels()
        self._levels = {}
        self._markers = [0] * LAYER_MARKER.groups

    def feed(self, chunk: bytes) -> None:
        text: bytes = self._rest + chunk
        line: cython.p_uchar = text
        stop: cython.p_uchar = line + len(text)
        while end := cython.cast(cython.p_uchar, memchr(line, 10, stop - line)):
            self._read_line(line, end)
            line = end + 1
        self._rest = line[: min(stop - line, MAX_LINE_BYTES)]

    def finish(self) -> None:
        self.feed(b"\n")
        self._close_level()

    def lengths(self) -> list[float]:
        """How far each tool pushed its filament, up to the last tool that printed."""
        lengths = [self._used[tool] for tool in range(TOOLS)]
        while lengths and lengths[len(lengths) - 1] <= 0:
            lengths.pop()
        return lengths

    def levels(self) -> dict[float, int]:
        """The number of flat printing moves at each height, in the order of printing."""
        return self._levels

    def has_layer_markers(self) -> bool:
        return any(self._markers)

    def marked_layers(self) -> int:
        return next(filter(None, self._markers[:COUNTED_MARKERS]), 0)

    def reaches(self) -> list[tuple[str, list[float]]]:
        """For each labelled part, how far it reaches in each direction."""
        named = zip(self._labels.names, self.every_reach(), strict=True)
        return [(name, reaches) for name, reaches in named if reaches]

    def every_reach(self) -> list[list[float] | None]:
        """The same in the order of the labels, with None for a part that prints nothing."""
        every = list(self._reaches[: len(self._labels.names) * DIRECTIONS])
        parts = [every[start : start + DIRECTIONS] for start in range(0, len(every), DIRECTIONS)]
        return [reaches if reaches[0] > -math.inf else None for reaches in parts]

    def labels(self) -> Labels:
        return self._labels

    @cython.cfunc
    def _read_line(self, line: cython.p_uchar, end: cython.p_uchar) -> cython.void:
        """`end` points at a newline, which stops every loop over the line."""
        line = cython.cast(cython.p_uchar, words.skip_to_command(line))
        if line[0] == ord(";"):
            self._read_comment(line, end)
            return
        code: cython.int = -1
        arguments: words.Text = words.read_code(line, cython.address(code))
        if code < 0:
            self._read_other(line, end)
            return
        self._read_words(arguments, end)
        if code < M:
            self._run_g(code)
        elif code == M + 82 or code == M + 83:
            self._relative_e = code == M + 83
        elif code == M + 204:
            self._acceleration = max(
                self._word(ord("S"), self._word(ord("P"), self._acceleration)), 1
            )
        elif code == M + 486:
            self._object = self._labels.read(line[: end - line])

    @cython.cfunc
    def _read_other(self, line: cython.p_uchar, end: cython.p_uchar) -> cython.void:
        """A tool change, or one of Klipper's named commands."""
        letter: cython.int = words.capital(line[0])
        if letter == ord("T") and words.is_digit(line[1]):
            self._read_words(line, end)
            if self._word(ord("T"), TOOLS) < TOOLS:
                self._tool = cython.cast(cython.int, max(self._word(ord("T"), 0), 0))
        elif letter == ord("E"):
            self._object = self._labels.read(line[: end - line])
        elif letter == ord("S") and (limit := ACCELERATION.match(line[: end - line])):
            self._acceleration = max(float(limit[1]), 1)

    @cython.cfunc
    def _read_comment(self, line: cython.p_uchar, end: cython.p_uchar) -> cython.void:
        # Most comments are of no use here, and their first letter shows it.
        first: cython.p_uchar = line
        while first[0] in b"; -":
            first += 1
        if first[0] not in b"BCLMOPlps<":
            return
        comment: bytes = line[: end - line]
        if first[0] not in b"Bl<":
            self._object = self._labels.read(comment)
        if first[0] not in b"BCLl<":
            return
        if (marker := LAYER_MARKER.match(comment)) and marker.lastindex:
            if not any(self._markers):
                # What was printed so far is the start code's purge line.
                self._levels.clear()
                self._level_moves = 0
                self.top = 0
            self._markers[marker.lastindex - 1] += 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _read_words(self, at: words.Text, end: cython.p_uchar) -> cython.void:
        """Passes over whatever the kernel's reader stops at, such as a slicer's `{placeholder}`."""
        given: cython.uint = 0
        while not words.read_words(cython.address(at), end, cython.address(self._words)):
            given |= self._words.given
            at += 1
        self._words.given |= given

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _word(self, letter: cython.int, absent: cython.double) -> cython.double:
        return words.word(cython.address(self._words), letter, absent)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def _target(
        self, letter: cython.int, now: cython.double, relative: cython.bint
    ) -> cython.double:
        return now + self._word(letter, 0) if relative else self._word(letter, now)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _run_g(self, code: cython.int) -> cython.void:
        if code <= 3:
            self._move(code)
        elif code == 4:
            self.seconds += max(self._word(ord("S"), self._word(ord("P"), 0) / 1000), 0)
        elif code == 90 or code == 91:
            self._relative = code == 91
        elif code == 92:
            self._x = self._word(ord("X"), self._x)
            self._y = self._word(ord("Y"), self._y)
            self._z = self._word(ord("Z"), self._z)
            self._e = self._word(ord("E"), self._e)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _move(self, code: cython.int) -> cython.void:
        x: cython.double = self._target(ord("X"), self._x, self._relative)
        y: cython.double = self._target(ord("Y"), self._y, self._relative)
        z: cython.double = self._target(ord("Z"), self._z, self._relative)
        e: cython.double = self._target(ord("E"), self._e, self._relative or self._relative_e)
        if self._word(ord("F"), 0) > 0:
            self._feed = self._word(ord("F"), 0) / 60
        rise: cython.double = z - self._z
        pushed: cython.double = e - self._e
        is_arc: cython.bint = code >= 2
        printing: cython.bint = pushed > 0 and (is_arc or x != self._x or y != self._y)

        # A retraction does not count: only the furthest that the filament was pushed does.
        self._pushed[self._tool] += pushed
        self._used[self._tool] = max(self._used[self._tool], self._pushed[self._tool])
        if printing:
            self._count_printing(z, rise)
            if self._object >= 0 and not self._run:
                self._reach()
        self._run = self._run + 1 if printing else 0
        if is_arc:
            self._follow_arc(x, y, code == 2, printing)
        elif x == self._x and y == self._y:
            self.seconds += (abs(rise) or abs(pushed)) / self._feed
            self._speed = 0
        self._go(x, y, printing)
        self._z = z
        self._e = e

    @cython.cfunc
    @cython.exceptval(check=False)
    def _count_printing(self, z: cython.double, rise: cython.double) -> cython.void:
        self.printing_moves += 1
        # A lone move may be an end code's wipe, high above the part.
        if self._run:
            self.top = max(self.top, z)
        if rise:
            self.climbing_moves += 1
            return
        if z != self._level:
            self._close_level()
            self._level = z
        self._level_moves += 1

    @cython.cfunc
    def _close_level(self) -> cython.void:
        level = round(self._level, 3)
        if self._level_moves and len(self._levels) < MAX_LEVELS:
            self._levels[level] = self._levels.get(level, 0) + self._level_moves
        self._level_moves = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _follow_arc(
        self, x: cython.double, y: cython.double, clockwise: cython.bint, printing: cython.bint
    ) -> cython.void:
        """Goes to just before the arc's end. One given by its radius is left as a straight line."""
        i: cython.double = self._word(ord("I"), 0)
        j: cython.double = self._word(ord("J"), 0)
        center_x: cython.double = self._x + i
        center_y: cython.double = self._y + j
        radius: cython.double = sqrt(i * i + j * j)
        if not radius:
            return
        start: cython.double = atan2(-j, -i)
        turn: cython.double = -1 if clockwise else 1
        sweep: cython.double = turn * (atan2(y - center_y, x - center_x) - start)
        if sweep <= 1e-9:
            sweep += TAU
        angle: cython.double = ARC_STEP_RADIANS
        while angle < sweep:
            self._go(
                center_x + radius * cos(start + turn * angle),
                center_y + radius * sin(start + turn * angle),
                printing,
            )
            angle += ARC_STEP_RADIANS

    @cython.cfunc
    @cython.exceptval(check=False)
    def _go(self, x: cython.double, y: cython.double, printing: cython.bint) -> cython.void:
        """Times a straight line with no look-ahead: the cost of braking is added at the corner."""
        dx: cython.double = x - self._x
        dy: cython.double = y - self._y
        length: cython.double = sqrt(dx * dx + dy * dy)
        if not length:
            return
        accel: cython.double = self._acceleration
        alignment: cython.double = (dx * self._heading_x + dy * self._heading_y) / length
        half_sine: cython.double = min(sqrt(max(1 + alignment, 0) / 2), 0.999999)
        corner: cython.double = sqrt(accel * JUNCTION_DEVIATION_MM * half_sine / (1 - half_sine))
        entry: cython.double = min(self._speed, self._feed, corner)
        peak: cython.double = min(self._feed, sqrt(entry * entry + accel * length))
        if self._speed > entry:
            self.seconds += (
                (self._speed - entry) * (self._speed - entry) / (2 * accel * self._speed)
            )
        self.seconds += (length + (peak - entry) * (peak - entry) / (2 * accel)) / peak
        self._speed = peak
        self._heading_x = dx / length
        self._heading_y = dy / length
        self._x = x
        self._y = y
        if printing:
            self.reach_x = max(self.reach_x, x)
            self.reach_y = max(self.reach_y, y)
            if self._object >= 0:
                self._reach()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _reach(self) -> cython.void:
        reaches: cython.p_double = cython.address(self._reaches[self._object * DIRECTIONS])
        x: cython.double = self._x
        y: cython.double = self._y
        turn: cython.int
        for turn in range(DIRECTIONS):
            reaches[turn] = max(reaches[turn], x * self._cosines[turn] + y * self._sines[turn])
