# cython: auto_pickle=False, binding=False, cdivision=True
"""The G-code state, and the commands that run without Python. interpreter.pyi documents them."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from hotbed_kernel.planning.arcs cimport Arc, measure_arc, point_on_arc, refine_arc
from hotbed_kernel.planning.lookahead cimport LookAhead
from hotbed_kernel.planning.trajectory cimport AXES, E, X, Y, Z
from hotbed_kernel.planning.transforms cimport Transforms
from hotbed_kernel.planning.words cimport (
    Text,
    Words,
    has,
    is_digit,
    line_break,
    read_code,
    read_plain_words,
    read_words,
    skip_to_command,
    word,
)

from hotbed_kernel.planning.errors import MalformedLine, MoveError
from hotbed_kernel.planning.reports import Stop

cdef enum:
    M = 1000  # added to the number of an M code
    CODES = 2000
    MAX_ARC_CHORDS = 100_000

cdef enum Outcome:
    DONE
    NOT_BUILT_IN
    INCOMPLETE
    FAILED

cdef double MIN_CURVE_TOLERANCE_MM = 0.001  # below it, an arc would need too many chords
cdef double MAX_SAGITTA_MM = 0.005
cdef const char* AXIS_LETTERS = b"XYZE"
cdef const char* CENTRE_LETTERS = b"IJK"
cdef dict BUILT_IN_CODES = {
    **{f"G{number}": number for number in (0, 1, 2, 3, 17, 18, 19, 21, 90, 91, 92)},
    **{f"M{number}": M + number for number in (82, 83, 204, 220, 221)},
}
BUILT_INS = frozenset(BUILT_IN_CODES)
cdef char[CODES] IS_BUILT_IN
for _code in BUILT_IN_CODES.values():
    IS_BUILT_IN[_code] = True

cdef object END_OF_DATA = Stop.END_OF_DATA
cdef object TIME_REACHED = Stop.TIME_REACHED
cdef object OTHER_COMMAND = Stop.OTHER_COMMAND


cdef str excerpt(Text start, Text end):
    return start[: min(line_break(start, end) - start, 80)].decode("utf-8", "replace").strip()


cdef double positive(const Words* words, char letter, double default) except -1:
    cdef double value = word(words, letter, default)
    if not value > 0:
        raise MalformedLine(f"{chr(letter)} must be above 0, not {value:g}")
    return value


@cython.final
cdef class Interpreter:
    cdef Transforms transforms
    cdef LookAhead lookahead
    cdef char handles[CODES]
    cdef double last[4]
    cdef double base[4]
    cdef int plane_first, plane_second
    cdef public bint absolute_coordinates, absolute_extrude, reads_as_klipper
    cdef public double feed_rate, speed_factor, extrude_factor, arc_resolution
    cdef public object homing_origin
    cdef public Py_ssize_t _longest_command

    def __init__(self, Transforms transforms not None):
        self.transforms, self.lookahead = transforms, transforms.toolhead.lookahead
        self.absolute_coordinates = self.absolute_extrude = True
        self.feed_rate, self.homing_origin = 1500, (0.0, 0.0, 0.0, 0.0)
        self.speed_factor = self.extrude_factor = self.arc_resolution = 1
        self.plane_first, self.plane_second = X, Y
        self.override(())

    def _use(self, LookAhead lookahead not None):
        self.lookahead = self.transforms.toolhead.lookahead = lookahead

    @property
    def position(self):
        return self.last[X], self.last[Y], self.last[Z], self.last[E]

    @position.setter
    def position(self, position):
        self.last = position

    @property
    def base_position(self):
        return self.base[X], self.base[Y], self.base[Z], self.base[E]

    @base_position.setter
    def base_position(self, position):
        self.base = position

    @property
    def gcode_position(self):
        return (
            self.last[X] - self.base[X],
            self.last[Y] - self.base[Y],
            self.last[Z] - self.base[Z],
            (self.last[E] - self.base[E]) / self.extrude_factor,
        )

    def override(self, commands):
        memcpy(self.handles, IS_BUILT_IN, CODES)
        for command in BUILT_INS.intersection(commands):
            self.handles[BUILT_IN_CODES[command]] = False

    def sync_position(self):
        self.transforms.sync()
        memcpy(self.last, self.transforms.now.asked, sizeof(self.last))

    def move(self, position, double speed):
        cdef double[4] target = position
        self.transforms.begin()
        try:
            self.transforms.move(target, speed)
        except MoveError:
            self.transforms.undo()
            raise
        memcpy(self.last, target, sizeof(self.last))
        self.lookahead.plan_if_due()

    def feed(
        self, bytes data not None, Py_ssize_t offset=0, double until=INFINITY, bint final=False
    ):
        if not 0 <= offset <= len(data):
            raise ValueError(f"offset {offset} is outside the data")
        cdef Text text = data
        cdef Text end = text + len(data)
        cdef Text start = text + offset
        cdef Text after = start
        cdef Outcome outcome = DONE
        try:
            while start < end:
                if self.lookahead.trajectory.end >= until:
                    return TIME_REACHED, start - text, start - text
                outcome = self.run_line(start, end, final, self.handles, &after)
                if outcome == NOT_BUILT_IN:
                    return OTHER_COMMAND, start - text, after - text
                if outcome == INCOMPLETE:
                    break
                start = after
        except MoveError as error:
            self.transforms.undo()
            error.offset, error.end = start - text, after - text
            raise
        return END_OF_DATA, start - text, start - text

    def run(self, bytes line not None):
        cdef Text start = line
        cdef Text after
        try:
            return self.run_line(start, start + len(line), True, IS_BUILT_IN, &after) == DONE
        except MoveError:
            self.transforms.undo()
            raise

    cdef Outcome run_line(
        self, Text start, Text end, bint final, const char* handles, Text* after
    ) except FAILED:
        cdef Words words
        cdef int code
        cdef Text command = skip_to_command(start)
        cdef Text at = read_code(command, &code)
        cdef bint built_in = code >= 0 and handles[code]
        cdef bint well_formed = built_in
        if built_in and self.reads_as_klipper:
            built_in = not (command[1] == c'0' and is_digit(command[2]))  # G01 is not G1
            built_in = built_in and read_plain_words(&at, end, &words)
        elif built_in:
            well_formed = read_words(&at, end, &words)
            built_in = not 0 < self._longest_command < at - command
        cdef Text stop = line_break(at, end)
        if stop == end and not final:
            return INCOMPLETE
        after[0] = end if stop == end else stop + 1 + (stop[0] == c'\r' and stop[1] == c'\n')
        if not built_in:
            return DONE if command == stop or command[0] == c';' else NOT_BUILT_IN

        self.transforms.begin()
        if not well_formed:
            raise MalformedLine(
                f"Unable to read {excerpt(at, end).partition(' ')[0]!r} in "
                f"{excerpt(command, end)!r}: a word is a letter and a number below 10^9"
            )
        if code > 3:
            return self.change_state(code, &words)
        cdef double feed_rate = positive(&words, c'F', self.feed_rate)
        cdef double speed = feed_rate * self.speed_factor * (1.0 / 60)
        cdef double[4] target
        self.find_target(&words, target)
        if code <= 1 and self.reads_as_klipper:  # there, F holds even if the move is refused
            self.feed_rate = feed_rate
        if code > 1:
            self.move_along_arc(&words, target, code == 2, speed)
        elif self.lookahead._riders is None:
            self.transforms.move(target, speed)
        else:
            self.move_with_riders(&words, target, speed)
        self.feed_rate = feed_rate
        memcpy(self.last, target, sizeof(self.last))
        self.lookahead.plan_if_due()
        return DONE

    cdef void find_target(self, const Words* words, double* target) noexcept:
        cdef const double* origin = self.last
        cdef int axis
        if self.absolute_coordinates:
            origin = self.base
        memcpy(target, self.last, sizeof(self.last))
        for axis in range(E):
            if has(words, AXIS_LETTERS[axis]):
                target[axis] = origin[axis] + word(words, AXIS_LETTERS[axis], 0)
        if has(words, c'E'):
            if not self.absolute_extrude:
                origin = self.last
            target[E] = origin[E] + word(words, c'E', 0) * self.extrude_factor

    cdef int move_with_riders(
        self, const Words* words, const double* target, double speed
    ) except -1:
        self.lookahead._riders.aim(words, self.absolute_coordinates)
        try:
            self.transforms.move(target, speed)
        except MoveError:
            self.lookahead._riders.end_line(False, self.transforms.saved_moves)
            raise
        self.lookahead._riders.end_line(True, self.lookahead.ring.tail)
        return 0

    cdef int move_along_arc(
        self, const Words* words, const double* target, bint clockwise, double speed
    ) except -1:
        cdef Arc arc
        if self.reads_as_klipper and not self.absolute_coordinates:
            raise MalformedLine("An arc needs absolute coordinates: use G90 first")
        arc.first, arc.second = self.plane_first, self.plane_second
        arc.to_centre[0] = word(words, CENTRE_LETTERS[arc.first], 0)
        arc.to_centre[1] = word(words, CENTRE_LETTERS[arc.second], 0)
        if has(words, c'R') or (arc.to_centre[0] == 0 and arc.to_centre[1] == 0):
            raise MalformedLine("An arc needs its centre, as I and J (or K); R is not supported")
        memcpy(arc.start, self.last, sizeof(arc.start))
        memcpy(arc.target, target, sizeof(arc.target))
        cdef double tolerance = self.lookahead._tolerance, sagitta = 0
        if tolerance < MIN_CURVE_TOLERANCE_MM:
            measure_arc(&arc, clockwise, self.arc_resolution)
        else:  # Blending makes a curve of the chords, which passes through their middles.
            measure_arc(&arc, clockwise, max(1.0, self.arc_resolution))
            sagitta = refine_arc(&arc, min(0.1 * tolerance, MAX_SAGITTA_MM))
        if not arc.chords <= MAX_ARC_CHORDS:
            raise MalformedLine(
                f"An arc of {arc.chords:.0f} segments is over the limit of {<int>MAX_ARC_CHORDS}"
            )
        cdef double[4] point
        cdef int chord
        self.lookahead._sagitta = sagitta
        try:
            for chord in range(1, <int>arc.chords):
                point_on_arc(&arc, chord / arc.chords, point)
                self.transforms.move(point, speed)
            return self.transforms.move(target, speed)
        finally:
            self.lookahead._sagitta = 0

    cdef Outcome change_state(self, int code, const Words* words) except FAILED:
        cdef double factor
        if code == 92:
            self.set_origin(words)
        elif code == 90 or code == 91:
            self.absolute_coordinates = code == 90
        elif code == M + 82 or code == M + 83:
            self.absolute_extrude = code == M + 82
        elif 17 <= code <= 19:
            self.plane_first, self.plane_second = Y if code == 19 else X, Y if code == 17 else Z
        elif code == M + 204:
            if has(words, c'S'):
                self.transforms.toolhead.max_accel = positive(words, c'S', 0)
            elif has(words, c'P') and has(words, c'T'):
                self.transforms.toolhead.max_accel = min(
                    positive(words, c'P', 0), positive(words, c'T', 0)
                )
            else:
                positive(words, c'P', 1)
                positive(words, c'T', 1)
                return NOT_BUILT_IN
        elif code == M + 220:
            self.speed_factor = positive(words, c'S', 100) / 100
        elif code == M + 221:
            factor = positive(words, c'S', 100) / 100
            self.base[E] += (self.last[E] - self.base[E]) * (1 - factor / self.extrude_factor)
            self.extrude_factor = factor
        return DONE

    cdef void set_origin(self, const Words* words) noexcept:
        cdef bint named = False
        cdef double scale
        cdef int axis
        for axis in range(AXES):
            named |= has(words, AXIS_LETTERS[axis])
        for axis in range(AXES):
            if has(words, AXIS_LETTERS[axis]) or not named:
                scale = self.extrude_factor if axis == E else 1
                self.base[axis] = self.last[axis] - word(words, AXIS_LETTERS[axis], 0) * scale
