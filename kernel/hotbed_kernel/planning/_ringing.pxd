# cython: cdivision=True
"""Keeps a rounded corner from shaking the toolhead more than the sharp one would.

A lone corner needs no such care. But in a tight curve or a zigzag, one push follows another about
as fast as a toolhead swings, which is 30 to 80 times a second, and blending would bring them closer
still. The numbers here were chosen with benchmarks/blending.py. They do not come from the input
shaper: that did no better, and a printer without one rings the most.
"""

from libc.math cimport INFINITY, sqrt

from hotbed_kernel.planning._lines cimport Line
from hotbed_kernel.planning.lookahead cimport Move


cdef enum:
    SWING_MS = 30  # a slow toolhead's period
    MAX_TURNING = 125  # in radians a second; half of a resonance at 40 Hz


cdef inline bint is_brief(const Move* move) noexcept:
    """Whether it would be over within one swing, even from rest to rest."""
    cdef double speed2 = min(move.top2, move.gentle_accel * move.length)
    return move.length + speed2 / move.accel < 0.001 * SWING_MS * sqrt(speed2)


cdef inline bint is_zigzag(const Line* first, const Line* second, double sine) noexcept:
    """A turn of over 35 degrees between two brief moves, just as the file has them."""
    if sine < 0.3 or first.plain2 or second.plain2:
        return False
    return is_brief(&first.move) and is_brief(&second.move)


cdef inline double calm_cut(double speed2, double sine) noexcept:
    """The least cut with which a curve turns slowly enough at that speed."""
    return sqrt(speed2) * sine / <double>MAX_TURNING


cdef inline double calm_speed2(
    const Line* first, const Line* second, double cut, double sine
) noexcept:
    """In a curve the push turns with the toolhead, and must turn well below the resonance.

    A turn of over 50 degrees between straights is exempt, as the braking for it counts for more.
    """
    if sine > 0.42 and 2.1 * cut < min(first.move.length, second.move.length):
        return INFINITY
    return (<double>MAX_TURNING * cut / sine) ** 2
