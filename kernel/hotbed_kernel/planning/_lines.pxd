# cython: cdivision=True
"""Blending's first stage: makes lines of the queued moves, and one line of a run of tiny ones.

A corner's curve can take only half of each line beside it. So a tiny move makes its corners slow,
and so does the rounding of a fine curve's coordinates. One line through the run is rid of both.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from hotbed_kernel.planning.lookahead cimport Move, junction_limit2, move_at
from hotbed_kernel.planning.ring cimport Ring, ring_at
from hotbed_kernel.planning.trajectory cimport AXES, E, Z, dot


cdef enum:
    MAX_RUN = 8  # moves in one line
    TINY_MM = 1
    SMOOTH_MM = 3  # a longer line needs a straight part, in which to change speed


cdef struct Note:  # what blending keeps about a queued move
    double tolerance
    double max_accel  # the toolhead's, which may scale the limits of single axes
    double end  # where it ends: in mm along its line, and later as a share of its piece
    bint is_chord  # of an arc


cdef struct Line:
    Move move
    double tolerance, max_accel
    double strays  # how far its moves are from it, at most
    double entry_slope, exit_slope  # and how far, for each mm from that end
    double detour  # the length of its moves, over its own
    double plain2  # the speed that its moves could keep without blending; 0 if it is just one
    int64_t moves  # how many have come, up to its end
    bint is_smooth  # it stands for part of a curve


cdef inline Note* note_at(const Ring* notes, int64_t index) noexcept:
    return <Note*>ring_at(notes, index, sizeof(Note))


cdef inline double half_turn_sine(const Move* before, const Move* after) noexcept:
    return sqrt(max(0.0, 0.5 - 0.5 * dot(before.direction, after.direction)))


cdef inline double tolerated_cut(const Line* first, const Line* second, double sine) noexcept:
    """A curve is cut * sine / 2 from its corner, and nears each line by sine / 2 for each mm.

    So a line's own straying counts only as far as it grows faster than that.
    """
    cdef double room = min(first.tolerance, second.tolerance), spent = 0
    if 2 * first.exit_slope > sine:
        spent = first.strays * (1 - 0.5 * sine / first.exit_slope)
    if 2 * second.entry_slope > sine:
        spent = max(spent, second.strays * (1 - 0.5 * sine / second.entry_slope))
    return 2 * (room - spent) / sine


cdef inline double longest_cut(const Line* first, const Line* second, double sine) noexcept:
    return min(tolerated_cut(first, second, sine), 0.5 * min(first.move.length, second.move.length))


cdef inline double corner_speed2(const Line* first, const Line* second) noexcept:
    """An estimate, to choose between lines by. At top speed, all are equally good."""
    if not (first.tolerance > 0 and second.tolerance > 0):
        return 0
    cdef double sine = max(1e-9, half_turn_sine(&first.move, &second.move))
    return min(
        longest_cut(first, second, sine) * min(first.move.accel, second.move.accel) / sine,
        min(first.move.top2, second.move.top2),
    )


cdef inline void take_move(
    const Ring* moves, const Ring* notes, int64_t index, Line* line
) noexcept:
    cdef const Note* note = note_at(notes, index)
    line.move, line.moves = move_at(moves, index)[0], index + 1
    line.tolerance, line.max_accel, line.is_smooth = note.tolerance, note.max_accel, note.is_chord
    line.strays = line.entry_slope = line.exit_slope = 0
    line.detour, line.plain2 = 1, INFINITY if note.is_chord else 0


cdef inline bint may_join(const Ring* moves, const Ring* notes, int64_t index) noexcept:
    """Whether this move may share a line with the one before it."""
    cdef const Move* before = move_at(moves, index - 1)
    cdef const Move* after = move_at(moves, index)
    cdef const Note* first = note_at(notes, index - 1)
    cdef const Note* second = note_at(notes, index)
    return (
        min(before.length, after.length) < TINY_MM
        and first.tolerance == second.tolerance > 0
        and not (first.is_chord or second.is_chord)
        and before.top2 == after.top2
        and before.accel == after.accel
        and before.gentle_accel == after.gentle_accel
        and before.corner2 == after.corner2
        and (
            before.direction[E] == after.direction[E] == 0
            or (before.direction[E] > 0 and after.direction[E] > 0)
        )
    )


cdef inline bint span(
    const Ring* moves, const Ring* notes, int64_t first, int count, Line* line
) noexcept:
    """Makes one line of these moves, and notes where on it each ends. False if they stray."""
    cdef const Move* move = move_at(moves, first)
    cdef double[4] start, chord, aside
    cdef double along = 0, path = move.length, off
    cdef int axis, number
    take_move(moves, notes, first, line)
    if count == 1:
        note_at(notes, first).end = move.length
        return True
    for axis in range(AXES):
        start[axis] = move.target[axis] - move.direction[axis] * move.length
        line.move.target[axis] = move_at(moves, first + count - 1).target[axis]
        chord[axis] = line.move.target[axis] - start[axis]
    cdef double length = sqrt(dot(chord, chord))
    if length < 1e-6:
        return False
    for axis in range(AXES):
        line.move.direction[axis] = chord[axis] / length
    for number in range(count - 1):
        move = move_at(moves, first + number)
        path += move_at(moves, first + number + 1).length
        for axis in range(AXES):
            aside[axis] = move.target[axis] - start[axis]
        along = min(length, max(along, dot(aside, line.move.direction)))
        for axis in range(AXES):
            aside[axis] -= along * line.move.direction[axis]
        off = sqrt(dot(aside, aside))
        if (
            off > 0.95 * line.tolerance
            or fabs(aside[Z]) > 0.05 * line.tolerance  # a layer's height matters more
            or fabs(aside[E]) > line.move.direction[E] * line.tolerance
        ):
            return False
        note_at(notes, first + number).end = along
        line.strays = max(line.strays, off)
        line.entry_slope = max(line.entry_slope, off / max(along, 1e-12))
        line.exit_slope = max(line.exit_slope, off / max(length - along, 1e-12))
    note_at(notes, first + count - 1).end = line.move.length = length
    line.moves, line.detour, line.is_smooth = first + count, path / length, length < SMOOTH_MM
    return line.detour < 1.5


cdef inline int longest_span(
    const Ring* moves, const Ring* notes, int64_t first, int most, Line* line
) noexcept:
    cdef int count = 1
    while count < most and span(moves, notes, first, count + 1, line):
        count += 1
    if count == 1 or count < most:
        span(moves, notes, first, count, line)
    return count


cdef inline bint is_worthwhile(
    const Line* before, const Line* line, const Line* after, double entry2, double exit2
) noexcept:
    """Those are the speeds at the slowest corners that each end of the line would replace."""
    cdef double needed2 = 0, slowest2 = min(entry2, exit2)
    if line.strays > 0.1 * line.tolerance:  # To stray so far, it must save time.
        if slowest2 >= line.move.top2:
            return False
        needed2 = min(1.1 * slowest2, line.move.top2)
    return corner_speed2(before, line) >= max(needed2, 0.999 * entry2) and (
        after == NULL or corner_speed2(line, after) >= max(needed2, 0.999 * exit2)
    )


cdef inline double plain_pace2(const Ring* moves, int64_t first, int64_t end) noexcept:
    """About the mean speed at the slowest corner, as the toolhead surges on either side of it."""
    cdef double slowest2 = INFINITY, surge2
    cdef const Move* before
    cdef const Move* after
    cdef int64_t index
    for index in range(first + 1, end):
        before, after = move_at(moves, index - 1), move_at(moves, index)
        surge2 = 0.25 * after.gentle_accel * (before.length + after.length)
        slowest2 = min(slowest2, junction_limit2(before, after) + surge2)
    return slowest2


cdef inline bint next_line(
    const Ring* moves,
    const Ring* notes,
    int64_t first,
    const Line* before,
    bint is_final,
    Line* line,
) noexcept:
    """The longest line from this move whose corners are no slower than those that it replaces.

    False if that depends on moves that have yet to come. `is_final` says that none will.
    """
    cdef int run = 1, count, number
    while run < 2 * MAX_RUN and first + run < moves.tail and may_join(moves, notes, first + run):
        run += 1
    if first + run == moves.tail and not is_final:
        return False
    cdef int most = longest_span(moves, notes, first, min(run, <int>MAX_RUN), line)
    if most == 1:
        return True

    cdef Line[2] pair
    cdef Line after
    cdef double[MAX_RUN + 1] plain2  # at the start of each move, if none were joined
    cdef double entry2, exit2, share
    cdef bint stops
    pair[1] = before[0]
    for number in range(most + 1):
        plain2[number] = 0
        if first + number < moves.tail:
            take_move(moves, notes, first + number, &pair[number % 2])
            plain2[number] = corner_speed2(&pair[1 - number % 2], &pair[number % 2])
    for count in range(most, 1, -1):
        if count < most:
            span(moves, notes, first, count, line)
        entry2, exit2 = plain2[0], plain2[count]
        for number in range(1, count):
            share = note_at(notes, first + number - 1).end / line.move.length
            if share < 0.7:
                entry2 = min(entry2, plain2[number])
            if share > 0.3:
                exit2 = min(exit2, plain2[number])
        stops = first + count == moves.tail
        if not stops:
            longest_span(moves, notes, first + count, min(count, run - count), &after)
        if is_worthwhile(before, line, NULL if stops else &after, entry2, exit2):
            line.plain2 = plain_pace2(moves, first, first + count)
            return True
    return span(moves, notes, first, 1, line)
