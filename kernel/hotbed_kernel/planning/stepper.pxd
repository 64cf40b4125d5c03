from libc.stdint cimport int64_t

from hotbed_kernel.planning.runs cimport RunQueue


cdef extern from *:
    # The longest piece of a curve that a motor may be asked to follow at once, in seconds.
    const double MAX_PIECE_S "0.25"


cdef class Clock:
    cdef public double offset, frequency


cdef class Stepper:
    cdef Clock clock
    cdef RunQueue queue
    cdef double steps_per_mm, zero_mm
    cdef bint adrift, needs_reset
    cdef readonly double step_distance
    cdef readonly int64_t net_steps, total_steps
    cdef public double solved_time
    cdef public bint watched

    cpdef anchor(self, double position)
    cdef int follow_quadratic(self, double time, double duration, const double* mm) except -1
    cdef int follow_quartic(self, double time, double duration, const double* mm) except -1
