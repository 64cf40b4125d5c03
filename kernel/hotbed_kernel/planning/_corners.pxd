# cython: cdivision=True
"""Blending's second stage: chooses each corner's curve, and the limits along it.

A curve leaves one line `cut` before the corner, and joins the next `cut` after it. With s for the
sine of half the turn, it misses the corner by cut * s / 2 at most. At a steady speed v it is one
parabola, with an acceleration of v^2 s / cut, and takes as long as the lines that it replaces.

Between a Z move and a travel the cuts differ, as Z is so much slower. The curve is then the
same, but for Z's direction being a shorter vector.
"""

from libc.math cimport INFINITY, fabs, sqrt

from hotbed_kernel.planning._lines cimport Line, longest_cut, tolerated_cut
from hotbed_kernel.planning._pieces cimport Piece
from hotbed_kernel.planning._ringing cimport calm_cut, calm_speed2, is_zigzag
from hotbed_kernel.planning.lookahead cimport Move, junction_limit2
from hotbed_kernel.planning.toolhead cimport Envelope
from hotbed_kernel.planning.trajectory cimport E, Z, dot


cdef struct Corner:
    double cut_before, cut_after  # both are 0 if it stays sharp
    double kept  # the curve's length, as a share of the cuts
    Piece piece


cdef inline double seconds_lost(const Move* move, double speed, double cut) noexcept:
    """By slowing down on a long move, and holding that speed for the last `cut` of it."""
    cdef double top = sqrt(move.top2), drop = top - speed
    return drop * (0.5 * drop / move.accel + (cut / speed if cut else 0)) / top


cdef inline bint is_smooth(const Line* first, const Line* second) noexcept:
    cdef bint is_steady = fabs(first.move.top2 - second.move.top2) < 0.1 * first.move.top2
    return is_steady and first.is_smooth and second.is_smooth


cdef inline bint is_better(const Corner* corner, const Line* first, const Line* second) noexcept:
    """Than a sharp corner, which `square_corner_velocity` lets the toolhead take with a jolt."""
    cdef const Move* before = &first.move
    cdef const Move* after = &second.move
    cdef double sharp = sqrt(junction_limit2(before, after)), speed = sqrt(corner.piece.top2)
    if not speed > 0:
        return False
    if is_smooth(first, second) and speed >= 0.99 * sharp:
        return True  # Sharp corners so close would add up to more than the acceleration's limit.
    return (
        seconds_lost(before, speed * corner.piece.entry_scale, corner.cut_before)
        + seconds_lost(after, speed * corner.piece.exit_scale, corner.cut_after)
        < seconds_lost(before, sharp, 0) + seconds_lost(after, sharp, 0)
    )


cdef inline void round_turn(
    Corner* corner, const Line* first, const Line* second, Envelope envelope
) noexcept:
    cdef const Move* before = &first.move
    cdef const Move* after = &second.move
    cdef Piece* piece = &corner.piece
    cdef double[3] turn
    cdef int axis
    for axis in range(E):
        turn[axis] = after.direction[axis] - before.direction[axis]
    cdef double sine = 0.5 * sqrt(dot(turn, turn))
    if sine < 1e-6 or is_zigzag(first, second, sine):
        return
    cdef double accel = min(before.accel, after.accel), top2 = min(before.top2, after.top2)
    cdef double flow_change = after.direction[E] - before.direction[E]
    if flow_change * flow_change * top2 > after.extruder_jump * after.extruder_jump:
        top2 = after.extruder_jump * after.extruder_jump / (flow_change * flow_change)
    cdef double max_accel = min(first.max_accel, second.max_accel)
    cdef double turn_strain = 0.5 * envelope._strain(turn, max_accel)
    cdef double cut_per_speed2 = max(sine / accel, turn_strain)
    cdef double cut = longest_cut(first, second, sine)
    if not is_smooth(first, second):
        # More than top speed needs, so that some acceleration is left for a change of speed.
        cut = min(cut, max(1.5 * top2 * cut_per_speed2, calm_cut(top2, sine)))
    if not cut > 1e-7:
        return
    corner.cut_before = corner.cut_after = cut
    piece.length, piece.accel = 2 * cut, accel
    piece.gentle_accel = min(before.gentle_accel, after.gentle_accel)
    piece.plain2 = max(junction_limit2(before, after), first.plain2, second.plain2)
    top2 = min(top2, max(piece.plain2, calm_speed2(first, second, cut, sine)))
    # At its very limit, a curve would have no acceleration left with which to get there.
    piece.top2 = min(top2, 0.999 * cut / cut_per_speed2)
    piece.turn, piece.turn_strain = 4 * sine, turn_strain / cut
    piece.ramp_strain = max(
        envelope._strain(before.direction, max_accel), envelope._strain(after.direction, max_accel)
    )
    if before.direction[E] > 0 and sine > 0.25:  # A lesser turn loses under 1 % of its length.
        # Simpson's rule, on the speed from the middle of the curve to its end.
        corner.kept = (sqrt(max(0.0, 1 - sine * sine)) + sqrt(16 - 12 * sine * sine) + 1) / 6
    else:  # In two parts, it may go as far from the corner as its chord, which is twice as far.
        piece.may_split = 2 * cut <= tolerated_cut(first, second, sine)


cdef inline bint is_hop(const Move* lift, const Move* travel) noexcept:
    return (
        fabs(lift.direction[Z]) > 0.999
        and fabs(travel.direction[Z]) < 0.1
        and lift.direction[E] == 0
        and 2 * lift.accel < travel.accel
    )


cdef inline void overlap_hop(
    Corner* corner, const Line* first, const Line* second, Envelope envelope, bint lifts_first
) noexcept:
    """Z covers the tolerance, or half of its move, while the travel gathers or loses speed."""
    cdef const Move* lift = &first.move if lifts_first else &second.move
    cdef const Move* travel = &second.move if lifts_first else &first.move
    cdef Piece* piece = &corner.piece
    cdef double height = min(
        min(first.tolerance, second.tolerance) - max(first.strays, second.strays),
        0.5 * lift.length,
        0.5 * lift.top2 / lift.accel,
    )
    cdef double seconds = sqrt(2 * height / lift.accel)
    cdef double cut = min(
        0.5 * sqrt(travel.accel * travel.accel - lift.accel * lift.accel) * seconds * seconds,
        0.5 * sqrt(travel.top2) * seconds,
        0.5 * travel.length * travel.gentle_accel / travel.accel,
    )
    if not cut > height > 1e-7:
        round_turn(corner, first, second, envelope)
        return
    if lifts_first:
        corner.cut_before, corner.cut_after, piece.entry_scale = height, cut, height / cut
    else:
        corner.cut_before, corner.cut_after, piece.exit_scale = cut, height, height / cut
    cdef double[3] turn
    cdef int axis
    for axis in range(E):
        turn[axis] = (
            second.move.direction[axis] * piece.exit_scale
            - first.move.direction[axis] * piece.entry_scale
        )
    piece.length, piece.turn, piece.plain2 = 2 * cut, 0, INFINITY
    piece.accel = min(travel.accel, lift.accel * cut / height)
    piece.gentle_accel = min(piece.accel, travel.gentle_accel)
    piece.ramp_strain = 1 / piece.accel
    piece.turn_strain = max(
        sqrt(dot(turn, turn)) / travel.accel,
        fabs(turn[Z]) / lift.accel,
        envelope._strain(turn, min(first.max_accel, second.max_accel)),
    ) / piece.length
    piece.top2 = min(
        travel.top2, lift.top2 * cut * cut / (height * height), 0.999 / piece.turn_strain
    )


cdef inline void leave_sharp(Corner* corner) noexcept:
    corner.cut_before = corner.cut_after = 0
    corner.kept = corner.piece.entry_scale = corner.piece.exit_scale = 1
    corner.piece.may_split = False


cdef inline void shape_corner(
    Corner* corner, const Line* first, const Line* second, Envelope envelope
) noexcept:
    cdef double flow = first.move.direction[E], next_flow = second.move.direction[E]
    leave_sharp(corner)
    if first.tolerance <= 0 or second.tolerance <= 0:
        return
    if (flow > 0) != (next_flow > 0) or (flow < 0) != (next_flow < 0):
        return  # A printed line starts and ends just where the file says.
    if is_hop(&first.move, &second.move) and next_flow == 0:
        overlap_hop(corner, first, second, envelope, True)
    elif is_hop(&second.move, &first.move) and flow == 0:
        overlap_hop(corner, first, second, envelope, False)
    else:
        round_turn(corner, first, second, envelope)
    if corner.cut_before and not is_better(corner, first, second):
        leave_sharp(corner)
