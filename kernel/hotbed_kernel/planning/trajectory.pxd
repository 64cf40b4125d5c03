from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring, ring_at


cdef enum:
    X, Y, Z, E, AXES


cdef struct Phase:
    # At `start + t` each axis is at position + direction * speed * t + pull * half_accel * t^2.
    # On a straight move, `pull` is `direction`. In a rounded corner, both factors are 1.
    double start, end
    double speed, half_accel
    double position[4]
    double direction[4]
    double pull[4]
    int64_t move  # how many moves came before
    bint prints  # filament is fed while X or Y moves, so pressure advance applies
    bint is_curved


cdef class Trajectory:
    cdef Ring ring
    cdef readonly double end
    cdef public double motion_end
    cdef double position[4]
    cdef int64_t moves

    cdef int extend(
        self, double duration, double speed, double accel, const double* direction
    ) except -1
    cdef int _curve(
        self, double duration, const double* entry, const double* exit, bint prints
    ) except -1
    cpdef rest_until(self, double time)
    cdef int64_t find(self, double time) noexcept


cdef inline Phase* phase_at(const Ring* ring, int64_t index) noexcept:
    return <Phase*>ring_at(ring, index, sizeof(Phase))


cdef inline double dot(const double* a, const double* b) noexcept:
    """Of X, Y and Z."""
    return a[X] * b[X] + a[Y] * b[Y] + a[Z] * b[Z]
