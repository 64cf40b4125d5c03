from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring, ring_at


cdef enum:
    X, Y, Z, E, AXES


cdef struct Phase:
    # At `start + t` the toolhead is at position + direction * (speed + half_accel * t) * t.
    double start, end
    double speed, half_accel
    double position[4]
    double direction[4]
    int64_t move  # how many moves came before


cdef class Trajectory:
    cdef Ring ring
    cdef readonly double end
    cdef public double motion_end
    cdef double position[4]
    cdef int64_t moves

    cdef int extend(
        self, double duration, double speed, double accel, const double* direction
    ) except -1
    cpdef rest_until(self, double time)
    cdef int64_t find(self, double time) noexcept


cdef inline Phase* phase_at(const Ring* ring, int64_t index) noexcept:
    return <Phase*>ring_at(ring, index, sizeof(Phase))
