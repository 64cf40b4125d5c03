# cython: cdivision=True
"""Blending's last stage: chooses the speeds along a queue of straight pieces and curves.

The rules are those of lookahead.pyx, with its gentle profile, hills and valleys. The difference is
that a curve spends some of its acceleration on turning, and so gains less speed the faster it is.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring, ring_at, ring_push


cdef enum:
    INHERITED = -1  # as `cruise2`: the piece only slows down, from the one before it


cdef struct Piece:
    # Names that end in 2 are squares of speeds.
    double target[4]
    double direction[4]
    double length  # of a curve: as if it went by way of the corner
    double accel, gentle_accel, top2
    double entry_scale, exit_scale  # the toolhead's speed over the piece's; 1 but for Z in a hop
    int64_t moves  # how many have ended, by the end of this piece
    bint is_curve
    # Only a curve has these.
    double exit_direction[4]
    double filament
    bint follows_speed  # the filament slows with the toolhead, in the middle of the curve
    bint may_split  # into a part that changes the speed, and a part that holds it
    double plain2  # what the toolhead might do here without blending
    double turn  # four times the sine of half its angle
    # No axis passes its own limit if ramp_strain * acceleration + turn_strain * speed^2 <= 1.
    double ramp_strain, turn_strain
    # The rest is the profile's own.
    double gearing2  # its entry2 over the exit2 of the piece before
    double entry2, gentle_entry2, cruise2
    bint is_held  # the gentle profile enters at the junction's own limit


cdef inline Piece* piece_at(const Ring* pieces, int64_t index) noexcept:
    return <Piece*>ring_at(pieces, index, sizeof(Piece))


cdef inline double reach2(const Piece* piece, double speed2) noexcept:
    """The most that the piece can have at one end, with `speed2` at the other.

    On a curve, that is the x for which (x - speed2)^2 + (turn * x)^2 = gain2^2.
    """
    cdef double gain2 = 2 * piece.length * piece.accel
    if not piece.is_curve:
        return speed2 + gain2
    cdef double spread = 1 + piece.turn * piece.turn, spent = piece.turn * speed2
    cdef double most2 = (speed2 + sqrt(max(0.0, gain2 * gain2 * spread - spent * spent))) / spread
    if piece.ramp_strain:
        most2 = min(
            most2,
            (2 * piece.length + piece.ramp_strain * speed2)
            / (2 * piece.length * piece.turn_strain + piece.ramp_strain),
        )
    return max(speed2, most2)


cdef inline double share_to_ramp(const Piece* curve, double low2, double high2) noexcept:
    """How much of a curve it takes to get from one speed to the other."""
    cdef double gain2 = 2 * curve.length * curve.accel, spent = curve.turn * high2
    return (high2 - low2) * max(
        1 / sqrt(max(1e-30, gain2 * gain2 - spent * spent)),
        curve.ramp_strain / max(1e-30, 2 * curve.length * (1 - curve.turn_strain * high2)),
    )


cdef inline double gentle_reach2(const Piece* piece, double speed2) noexcept:
    """Above a sharp corner's speed, a curve gains at a quarter of the rate.

    Otherwise the toolhead surges and brakes between each bend and the next, which makes it ring.
    """
    cdef double gain2 = 2 * piece.length * piece.gentle_accel
    if not piece.is_curve:
        return speed2 + gain2
    return min(speed2 + gain2, max(speed2, piece.plain2) + 0.25 * gain2, reach2(piece, speed2))


cdef inline int add_piece(Ring* pieces, const Piece* piece, double limit2) except -1:
    """Queues it, with the highest entry speeds that `limit2` and the pieces before allow."""
    cdef Piece* after = <Piece*>ring_push(pieces, sizeof(Piece))
    after[0] = piece[0]
    after.entry2, after.gentle_entry2, after.gearing2, after.is_held = 0, 0, 1, True
    if pieces.tail - pieces.head == 1:
        return 0
    cdef const Piece* before = piece_at(pieces, pieces.tail - 2)
    cdef double gearing2 = before.exit_scale / after.entry_scale
    after.gearing2 = gearing2 = gearing2 * gearing2
    limit2 = min(limit2, after.top2, before.top2 * gearing2)
    cdef double climbed2 = gentle_reach2(before, before.gentle_entry2) * gearing2
    after.entry2 = min(limit2, reach2(before, before.entry2) * gearing2)
    after.gentle_entry2, after.is_held = min(after.entry2, climbed2), limit2 < climbed2
    return 0


cdef inline int64_t last_fixed_valley(const Ring* pieces) noexcept:
    cdef double stoppable2 = 0
    cdef const Piece* piece
    cdef int64_t index
    for index in range(pieces.tail - 1, pieces.head, -1):
        piece = piece_at(pieces, index)
        stoppable2 = gentle_reach2(piece, stoppable2)
        if piece.is_held and piece.gentle_entry2 < stoppable2:
            return index
        stoppable2 = min(stoppable2, piece.gentle_entry2) / piece.gearing2
    return pieces.head


cdef inline double exit2_of(const Ring* pieces, int64_t index) noexcept:
    if index + 1 == pieces.tail:
        return 0
    cdef const Piece* after = piece_at(pieces, index + 1)
    return after.entry2 / after.gearing2


cdef inline void choose_speeds(Ring* pieces, int64_t end) noexcept:
    """Goes backwards, lowering each `entry2` to what can be braked from; sets `cruise2`."""
    cdef double exit2 = exit2_of(pieces, end - 1), gentle_exit2 = exit2
    cdef double hilltop2 = 0, brakable2, gently_brakable2
    cdef bint is_new_hill = True
    cdef Piece* piece
    cdef int64_t index
    for index in range(end - 1, pieces.head - 1, -1):
        piece = piece_at(pieces, index)
        brakable2 = reach2(piece, exit2)
        gently_brakable2 = gentle_reach2(piece, gentle_exit2)
        exit2 = piece.entry2 = min(piece.entry2, brakable2)
        if piece.gentle_entry2 >= gently_brakable2:
            piece.cruise2, gentle_exit2, is_new_hill = INHERITED, gently_brakable2, True
        else:
            if is_new_hill:
                hilltop2 = max(gentle_exit2, 0.5 * (piece.gentle_entry2 + gently_brakable2))
            piece.cruise2 = min(piece.top2, hilltop2)
            if not piece.is_curve:
                piece.cruise2 = min(piece.cruise2, 0.5 * (piece.entry2 + brakable2))
            gentle_exit2, is_new_hill = piece.gentle_entry2, piece.is_held
        if piece.gearing2 != 1:
            exit2 /= piece.gearing2
            gentle_exit2 /= piece.gearing2
            hilltop2 /= piece.gearing2
