# cython: cdivision=True
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring, ring_at
from hotbed_kernel.planning.trajectory cimport E, X, Y, Z, Trajectory
from hotbed_kernel.planning.words cimport Words


cdef enum:
    NO_MARK = -1
    MAX_QUEUED_MOVES = 200_000  # beyond this the toolhead stops, to bound the memory


cdef struct Move:
    # Names that end in 2 are squares of speeds.
    double target[4]
    double direction[4]  # each axis's travel per mm of `length`
    double length
    double accel
    double gentle_accel  # lowered by minimum_cruise_ratio
    double top2
    double corner2  # the speed at a square corner, at this move's acceleration
    double extruder_jump  # the change of filament speed that may happen at once
    bint travels  # false if only the extruder turns
    # The rest is the look-ahead's own.
    double entry2
    double gentle_entry2
    double cruise2


cdef struct Trapezoid:
    double rise_s, cruise_s, fall_s
    double entry, cruise, accel


cdef inline Move* move_at(const Ring* ring, int64_t index) noexcept:
    return <Move*>ring_at(ring, index, sizeof(Move))


cdef inline double gain2(const Move* move) noexcept:
    return 2 * move.length * move.accel


cdef inline double junction_limit2(const Move* before, const Move* after) noexcept:
    """The toolhead corners as if on a circle that touches both moves.

    The circle strays from the corner by a distance that `square_corner_velocity` sets, and
    touches neither move beyond its middle.
    """
    if not (before.travels and after.travels):
        return 0
    cdef double limit2 = min(before.top2, after.top2)
    cdef double flow_change = after.direction[E] - before.direction[E]
    if flow_change * flow_change * limit2 > after.extruder_jump * after.extruder_jump:
        limit2 = after.extruder_jump * after.extruder_jump / (flow_change * flow_change)

    cdef double cos_turn = (
        before.direction[X] * after.direction[X]
        + before.direction[Y] * after.direction[Y]
        + before.direction[Z] * after.direction[Z]
    )
    cdef double cos_half = sqrt(max(0.0, 0.5 + 0.5 * cos_turn))
    if cos_half > 1 - 1e-12:  # straight on, but for rounding
        return limit2
    cdef double sin_half = sqrt(0.5 - 0.5 * cos_turn)
    cdef double straying = (sqrt(2.0) - 1) * min(before.corner2, after.corner2) / (1 - cos_half)
    cdef double touching = 0.25 * min(gain2(before), gain2(after)) / sin_half
    return min(limit2, cos_half * min(straying, touching))


cdef class _Riders:
    # Axes beyond X, Y, Z and E, which ride along with the moves. _extra_axes.pyx has the methods.
    cdef double share  # how much of the way that is left the next move takes them

    cdef void aim(self, const Words* words, bint absolute) noexcept
    cdef void end_line(self, bint has_run, int64_t added) noexcept
    cdef double measure(self) noexcept
    cdef int admit(self, Move* move) except -1
    cdef int add(self, int64_t number, Move* move) except -1
    cdef int commit(self, int64_t number, double time, const Trapezoid* profile) except -1


cdef class LookAhead:
    cdef public _Riders _riders
    cdef Ring ring
    cdef Trajectory trajectory
    cdef bint timing_only
    cdef double unplanned_s
    cdef int64_t plan_at_count
    cdef int64_t next_mark
    cdef object marks
    cdef list reached
    cdef readonly bint at_rest
    cdef readonly double motion_time
    cdef public double _tolerance  # for the moves from now on; only _blending.pyx rounds corners
    cdef double _sagitta  # while an arc is being cut: how far its chords are from it

    cdef int add(self, const Move* move) except -1
    cdef int plan_if_due(self) except -1
    cdef int64_t last_fixed_valley(self) noexcept
    cdef int plan(self, int64_t end) except -1
    cdef void choose_speeds(self, int64_t end, double exit2) noexcept
    cdef int commit(self, const Move* move, double entry, double cruise, double exit) except -1
    cdef int report_marks(self) except -1
    cpdef double flush(self) except? -1
