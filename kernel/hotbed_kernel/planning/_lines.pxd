# cython: cdivision=True
"""Blending's first stage: makes lines of the queued moves."""

from libc.stdint cimport int64_t

from hotbed_kernel.planning.lookahead cimport Move
from hotbed_kernel.planning.ring cimport Ring, ring_at


cdef struct Note:  # what blending keeps about a queued move
    double tolerance
    double max_accel  # the toolhead's, which may scale the limits of single axes
    double end  # where it ends: in mm along its line, and later as a share of its piece
    bint is_chord  # of an arc


cdef struct Line:
    Move move
    double tolerance  # what is left of it for the corners
    double max_accel
    int64_t moves  # how many have come, up to its end
    bint is_chord


cdef inline Note* note_at(const Ring* notes, int64_t index) noexcept:
    return <Note*>ring_at(notes, index, sizeof(Note))
