# cython: auto_pickle=False, binding=False, cdivision=True
"""The look-ahead of a printer that rounds its corners. It takes each move through three stages.

_lines.pxd makes lines of the moves. _corners.pxd puts a curve between two lines, and gives it its
limits. _pieces.pxd chooses the speeds along the curves and what is left of the lines.

The stages run only between lines of G-code, so a refused line can still take its moves back. Each
stage waits for all that it depends on, so the result does not depend on when they run.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from hotbed_kernel.planning._corners cimport Corner, leave_sharp, shape_corner
from hotbed_kernel.planning._lines cimport Line, Note, next_line, note_at
from hotbed_kernel.planning._pieces cimport (
    INHERITED,
    Piece,
    add_piece,
    choose_speeds,
    exit2_of,
    last_fixed_valley,
    piece_at,
    share_to_ramp,
)
from hotbed_kernel.planning.lookahead cimport (
    MAX_QUEUED_MOVES,
    NO_MARK,
    LookAhead,
    Move,
    Trapezoid,
    junction_limit2,
    move_at,
)
from hotbed_kernel.planning.ring cimport Ring, ring_push
from hotbed_kernel.planning.toolhead cimport Toolhead
from hotbed_kernel.planning.trajectory cimport AXES, E, X, Y

cdef double PLAN_EVERY_S = 0.1
cdef double NEGLIGIBLE_MM = 1e-9
cdef double MIN_SAVING_S = 2e-6  # for less, a curve is not worth another phase


cdef double seconds_to(double distance, const Trapezoid* profile) noexcept:
    cdef double ramp_mm = 0.5 * (profile.entry + profile.cruise) * profile.rise_s
    if distance <= 0:
        return 0
    if distance < ramp_mm:
        return seconds_on_ramp(distance, profile.entry, profile.accel)
    distance -= ramp_mm
    if distance <= profile.cruise * profile.cruise_s:
        return profile.rise_s + distance / profile.cruise
    distance -= profile.cruise * profile.cruise_s
    cdef double braking_s = seconds_on_ramp(distance, profile.cruise, -profile.accel)
    return profile.rise_s + profile.cruise_s + braking_s


cdef inline double seconds_on_ramp(double distance, double speed, double accel) noexcept:
    return 2 * distance / (speed + sqrt(max(0.0, speed * speed + 2 * accel * distance)))


@cython.final
@cython.no_gc_clear
cdef class BlendingLookAhead(LookAhead):
    cdef public int64_t _batch_moves  # if set, it plans just so often; tests use it
    cdef Toolhead toolhead
    cdef Ring notes  # one for each move, under the same number
    cdef Ring pieces
    cdef int64_t lined, placed  # how many moves are in lines, and how many end in pieces
    cdef bint has_line
    cdef Line line  # it waits for the next, which decides the corner at its end
    cdef Corner corner  # at the start of `line`
    cdef Move before  # the line before `line`

    def __init__(self, LookAhead plain not None, Toolhead toolhead not None):
        """Takes over from the plain look-ahead, which it brings to a stop."""
        plain.flush()
        super().__init__(plain.trajectory, plain.timing_only)
        self.toolhead, self._riders = toolhead, plain._riders
        self.motion_time, self.reached = plain.motion_time, plain.reached
        self.ring.head = self.ring.tail = plain.ring.tail
        self.start_afresh()

    def __dealloc__(self):
        free(self.notes.items)
        free(self.pieces.items)

    cdef void start_afresh(self) noexcept:
        self.lined = self.placed = self.ring.tail
        self.has_line = self.before.travels = False
        self.line.tolerance = 0
        leave_sharp(&self.corner)

    cdef int add(self, const Move* move) except -1:
        self.notes.head, self.notes.tail = self.ring.head, self.ring.tail
        cdef Note* note = <Note*>ring_push(&self.notes, sizeof(Note))
        cdef Move* queued = <Move*>ring_push(&self.ring, sizeof(Move))
        queued[0] = move[0]
        queued.entry2 = queued.gentle_entry2 = INFINITY  # An extra axis may lower these.
        note.tolerance = self._tolerance - self._sagitta if move.travels else 0
        note.max_accel, note.is_chord = self.toolhead.max_accel, self._sagitta > 0
        if self._riders is not None and self._riders.add(self.ring.tail - 1, queued):
            note.tolerance = 0  # An extra axis copies the trapezoid of a whole move.
        if self.toolhead.envelope._strain(move.direction, note.max_accel) == INFINITY:
            note.tolerance = 0  # This machine must not leave the path that was checked.
        self.unplanned_s += move.length / sqrt(move.top2)
        return 0

    cdef int plan_if_due(self) except -1:
        if self._batch_moves:
            if self.ring.tail % self._batch_moves:
                return 0
        elif self.unplanned_s < PLAN_EVERY_S and self.ring.tail < self.plan_at_count:
            return 0
        self.blend(False)
        self.plan(last_fixed_valley(&self.pieces))
        if self.ring.tail - self.ring.head > MAX_QUEUED_MOVES:
            self.flush()
        self.unplanned_s = 0
        self.plan_at_count = self.ring.tail + max(256, self.ring.tail - self.ring.head)
        return 0

    cpdef double flush(self) except? -1:
        cdef Corner stop
        self.blend(True)
        if self.has_line:
            leave_sharp(&stop)
            self.cut_line(&stop)
            self.start_afresh()
        self.plan(self.pieces.tail)
        self.unplanned_s = 0
        return self.trajectory.end

    def discard(self):
        self.pieces.head = self.pieces.tail
        self.start_afresh()
        LookAhead.discard(self)

    cdef int blend(self, bint is_final) except -1:
        cdef Line line
        cdef Corner corner
        while self.lined < self.ring.tail and next_line(
            &self.ring, &self.notes, self.lined, &self.line, is_final, &line
        ):
            if line.detour > 1 and self.toolhead.envelope._strain(line.move.direction, 1):
                # An axis with a limit of its own must go no faster than it would on the detour.
                line.move.top2 /= line.detour * line.detour
                line.move.accel /= line.detour
                line.move.gentle_accel /= line.detour
            self.lined = line.moves
            if self.has_line:
                shape_corner(&corner, &self.line, &line, self.toolhead.envelope)
                self.cut_line(&corner)
            self.line, self.has_line = line, True
        return 0

    cdef int cut_line(self, Corner* end) except -1:
        """Queues the curve at the start of `line` and its straight part, and begins `end`."""
        cdef Move* move = &self.line.move
        cdef Corner* start = &self.corner
        cdef double head = start.cut_after, tail = end.cut_before
        cdef double filament = move.direction[E] * move.length
        cdef double lost = head * (1 - start.kept) + tail * (1 - end.kept)
        cdef double limit2 = INFINITY
        cdef Piece* curve = &start.piece
        cdef Piece straight
        cdef int axis
        if lost:  # The line's filament is spread over what is left of its length.
            move.direction[E] = filament / (move.length - lost)
        if head:
            for axis in range(AXES):
                curve.exit_direction[axis] = move.direction[axis] * curve.exit_scale
                curve.target[axis] = move.target[axis] - move.direction[axis] * (move.length - head)
            curve.filament += move.direction[E] * head * start.kept
            curve.target[E] = move.target[E] - filament + move.direction[E] * head * start.kept
            self.place_moves(curve, 0, head, 0.5, 1)
            add_piece(&self.pieces, curve, INFINITY)
        else:
            limit2 = min(move.entry2, junction_limit2(&self.before, move))

        straight.length = move.length - head - tail
        if straight.length > NEGLIGIBLE_MM or not (head and tail):
            for axis in range(AXES):
                straight.direction[axis] = move.direction[axis]
                straight.target[axis] = move.target[axis] - move.direction[axis] * tail
            straight.target[E] = move.target[E] - move.direction[E] * tail * end.kept
            straight.accel, straight.gentle_accel = move.accel, move.gentle_accel
            straight.top2, straight.is_curve = move.top2, False
            straight.entry_scale = straight.exit_scale = 1
            self.place_moves(&straight, head, move.length - tail, 0, 1)
            add_piece(&self.pieces, &straight, limit2)

        if tail:
            curve = &end.piece
            for axis in range(AXES):
                curve.direction[axis] = move.direction[axis] * curve.entry_scale
            curve.filament = move.direction[E] * tail * end.kept
            curve.is_curve, curve.follows_speed = True, end.kept < 1
            self.place_moves(curve, move.length - tail, move.length, 0, 0.5)
        self.before, self.corner = move[0], end[0]
        return 0

    cdef inline void place_moves(
        self, Piece* piece, double start, double end, double first_share, double last_share
    ) noexcept:
        """That stretch of `line` is this part of the piece. Notes the moves that end in it."""
        cdef Note* note
        while self.placed < self.line.moves:
            note = note_at(&self.notes, self.placed)
            if note.end > end:
                break
            note.end = last_share - (last_share - first_share) * (end - note.end) / (end - start)
            self.placed += 1
        piece.moves = self.placed

    cdef int plan(self, int64_t end) except -1:
        """Plans the pieces before `end`, which is a fixed valley or the end of the queue."""
        if end == self.pieces.head:
            return 0
        cdef double exit2 = 0, cruise2 = INFINITY, start
        cdef const Piece* piece
        cdef Trapezoid profile
        choose_speeds(&self.pieces, end)
        while self.pieces.head < end:
            piece = piece_at(&self.pieces, self.pieces.head)
            exit2, start = exit2_of(&self.pieces, self.pieces.head), self.trajectory.end
            self.pieces.head += 1
            if piece.cruise2 == INHERITED:
                cruise2 = min(cruise2 * piece.gearing2, piece.entry2)
            else:
                cruise2 = piece.cruise2
            profile.entry = sqrt(min(piece.entry2, cruise2))
            if piece.is_curve:
                self.follow_curve(piece, &profile, sqrt(min(exit2, cruise2)))
            else:
                profile.cruise = sqrt(cruise2)
                self.follow_straight(piece, &profile, sqrt(min(exit2, cruise2)))
            if not self.timing_only:
                memcpy(self.trajectory.position, piece.target, sizeof(piece.target))
            self.pass_moves(piece, &profile, start)
        self.at_rest = exit2 == 0
        self.trajectory.motion_end = self.trajectory.end
        return 0

    cdef inline int pass_moves(
        self, const Piece* piece, const Trapezoid* profile, double start
    ) except -1:
        """Reports the marks at the ends of the moves that end in this piece."""
        cdef double share, time
        while self.next_mark != NO_MARK and self.next_mark <= piece.moves:
            share, time = note_at(&self.notes, self.next_mark - 1).end, self.trajectory.end
            if share < 1:
                time = min(time, start + seconds_to(share * piece.length, profile))
            self.reached.append((self.marks.popleft()[1], time))
            self.next_mark = self.marks[0][0] if self.marks else NO_MARK
        self.trajectory.moves = self.ring.head = piece.moves
        return 0

    cdef int follow_straight(self, const Piece* piece, Trapezoid* profile, double exit) except -1:
        cdef double entry = profile.entry, cruise = profile.cruise
        cdef double rise_s = (cruise - entry) / piece.accel, fall_s = (cruise - exit) / piece.accel
        cdef double ramps_mm = 0.5 * ((entry + cruise) * rise_s + (cruise + exit) * fall_s)
        cdef double cruise_s = max(0.0, (piece.length - ramps_mm) / cruise)
        profile[0] = Trapezoid(rise_s, cruise_s, fall_s, entry, cruise, piece.accel)
        if self._riders is not None and piece.moves > self.ring.head:
            self._riders.commit(self.ring.head, self.trajectory.end, profile)
        self.motion_time += rise_s + cruise_s + fall_s
        if self.timing_only:
            self.trajectory.end += rise_s + cruise_s + fall_s
            return 0
        if rise_s > 1e-12:
            self.trajectory.extend(rise_s, entry, piece.accel, piece.direction)
        if cruise_s > 1e-12:
            self.trajectory.extend(cruise_s, cruise, 0, piece.direction)
        if fall_s > 1e-12:
            self.trajectory.extend(fall_s, cruise, -piece.accel, piece.direction)
        return 0

    cdef int follow_curve(self, const Piece* piece, Trapezoid* profile, double exit) except -1:
        cdef double entry = profile.entry, low = min(entry, exit), high = max(entry, exit)
        cdef double ramp = 1  # the share of its length in which the speed changes
        if piece.may_split and (high - low) * piece.length > MIN_SAVING_S * (low + high) * high:
            ramp = share_to_ramp(piece, low * low, high * high)
            ramp = ramp if ramp < 0.99 else 1
        cdef double ramp_s = 2 * ramp * piece.length / (entry + exit)
        cdef double cruise_s = (1 - ramp) * piece.length / high
        profile[0] = Trapezoid(ramp_s, cruise_s, 0, entry, high, (high - low) / ramp_s)
        if exit < entry:
            profile.rise_s, profile.fall_s = 0, ramp_s
        self.motion_time += ramp_s + cruise_s
        if self.timing_only:
            self.trajectory.end += ramp_s + cruise_s
            return 0
        if ramp == 1:
            return self.sweep(piece, piece.direction, piece.exit_direction, entry, exit, ramp_s)
        cdef double[4] between
        cdef double share = ramp, first_s = ramp_s, second_s = cruise_s
        cdef int axis
        if exit < entry:
            share, first_s, second_s = 1 - ramp, cruise_s, ramp_s
        for axis in range(AXES):
            between[axis] = piece.direction[axis] * (1 - share) + piece.exit_direction[axis] * share
        self.sweep(piece, piece.direction, between, entry, high, first_s)
        return self.sweep(piece, between, piece.exit_direction, high, exit, second_s)

    cdef int sweep(
        self,
        const Piece* piece,
        const double* inward,
        const double* outward,
        double entry,
        double exit,
        double seconds,
    ) except -1:
        """Turns in two parabolas of equal time, which are one if the speed is steady."""
        cdef double[4] first, middle, last
        cdef int axis
        for axis in range(AXES):
            first[axis], last[axis] = inward[axis] * entry, outward[axis] * exit
            middle[axis] = 0.5 * (inward[axis] * exit + outward[axis] * entry)
        cdef bint prints = piece.filament > 0 and (
            piece.direction[X] != 0 or piece.direction[Y] != 0
        )
        if piece.follows_speed:
            middle[E] = 2 * piece.filament / seconds - 0.5 * (first[E] + last[E])
            if middle[E] < 0:  # The flows differ widely, and the filament must not run back.
                first[E] *= 4 * piece.filament / (seconds * (first[E] + last[E]))
                middle[E], last[E] = 0, 4 * piece.filament / seconds - first[E]
        elif -1e-12 * entry < exit - entry < 1e-12 * entry:
            return self.trajectory._curve(seconds, first, last, prints)
        self.trajectory._curve(0.5 * seconds, first, middle, prints)
        return self.trajectory._curve(0.5 * seconds, middle, last, prints)
