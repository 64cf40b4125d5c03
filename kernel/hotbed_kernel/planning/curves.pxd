from libc.stdint cimport int64_t

from hotbed_kernel.planning.ring cimport Ring
from hotbed_kernel.planning.stepper cimport Stepper
from hotbed_kernel.planning.trajectory cimport Phase, Trajectory, phase_at


cdef enum:
    MAX_TAPS = 30  # ten impulses for each axis


cdef struct Tap:
    double start, end  # of the present phase, with the delay
    double c0, c1, c2  # the tap reads c0 + c1 t + c2 t^2 at `start + t`
    double weight, delay
    int64_t phase
    int axis


cdef inline double read(const Tap* tap, double time) noexcept:
    cdef double elapsed = time - tap.start
    return tap.c0 + (tap.c1 + tap.c2 * elapsed) * elapsed


cdef inline void add_tap(const Tap* tap, double time, double* sums) noexcept:
    sums[0] += read(tap, time)
    sums[1] += tap.c1 + 2 * tap.c2 * (time - tap.start)
    sums[2] += tap.c2


cdef inline void load(Tap* tap, const Phase* phase) noexcept:
    tap.start, tap.end = phase.start + tap.delay, phase.end + tap.delay
    tap.c0 = tap.weight * phase.position[tap.axis]
    tap.c1 = tap.weight * phase.direction[tap.axis] * phase.speed
    tap.c2 = tap.weight * phase.pull[tap.axis] * phase.half_accel


cdef inline bint catch_up(Tap* tap, const Ring* phases, double time) noexcept:
    """Moves a tap to the phase of `time`. False if that is not planned yet."""
    while tap.end <= time:
        if tap.phase + 1 == phases.tail:
            return False
        tap.phase += 1
        load(tap, phase_at(phases, tap.phase))
    return True


cdef inline void fit_quartic(
    double first, double a, double b, double c, double d, double* terms
) noexcept:
    """From a value, and the changes from it at each quarter of the way from x = 0 to x = 1."""
    terms[0] = first
    terms[1] = (48 * a - 36 * b + 16 * c - 3 * d) * (1.0 / 3)
    terms[2] = (-208 * a + 228 * b - 112 * c + 22 * d) * (1.0 / 3)
    terms[3] = (288 * a - 384 * b + 224 * c - 48 * d) * (1.0 / 3)
    terms[4] = (-128 * a + 192 * b - 128 * c + 32 * d) * (1.0 / 3)


cdef inline double quartic_at(const double* terms, double x) noexcept:
    return terms[0] + (terms[1] + (terms[2] + (terms[3] + terms[4] * x) * x) * x) * x


cdef class Curve:
    cdef Trajectory trajectory
    cdef Stepper stepper
    cdef Tap taps[MAX_TAPS]
    cdef int tap_count
