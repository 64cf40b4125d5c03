from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring
from hotbed_kernel.planning.trajectory cimport Trajectory
from hotbed_kernel.planning.words cimport Words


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

    cdef int add(self, const Move* move) except -1
    cdef int plan_if_due(self) except -1
    cdef int64_t last_fixed_valley(self) noexcept
    cdef int plan(self, int64_t end) except -1
    cdef void choose_speeds(self, int64_t end, double exit2) noexcept
    cdef int commit(self, const Move* move, double entry, double cruise, double exit) except -1
    cdef int report_marks(self) except -1
    cpdef double flush(self) except? -1
