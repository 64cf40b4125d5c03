# cython: auto_pickle=False, binding=False, cdivision=True
"""Checks and slows the moves of machines with joints, and of those with limits for each axis."""

from libc.math cimport INFINITY, fabs, hypot, sqrt

from hotbed_kernel.planning._joints cimport Joint
from hotbed_kernel.planning.lookahead cimport Move
from hotbed_kernel.planning.toolhead cimport Envelope, Toolhead
from hotbed_kernel.planning.trajectory cimport E, X, Y, Z

from hotbed_kernel.planning.errors import NotHomed, OutOfRange

cdef double NEGLIGIBLE_MM = 1e-9
cdef double CENTRE_MM = 0.001  # a polar printer's bed would have to jump to pass any nearer
cdef double REACH_CHECKED_EVERY_MM = 5


cdef int refuse(error, str what, const Move* move, str why) except -1:
    cdef const double* to = &move.target[0]
    raise error(f"{what}: X{to[X]:.3f} Y{to[Y]:.3f} Z{to[Z]:.3f} E{to[E]:.3f}{why}")


cdef int out_of_range(const Move* move, str why) except -1:
    return refuse(OutOfRange, "Move out of range", move, f"; {why}")


cdef inline bint moves_along(const Move* move, int axis) noexcept:
    return fabs(move.direction[axis]) * move.length >= NEGLIGIBLE_MM


cdef inline int check_axis(
    const Move* move, int homed, int axis, double low, double high
) except -1:
    if not homed >> axis & 1:
        refuse(NotHomed, f"Must home axis {'XYZ'[axis]} first", move, "")
    if not low - NEGLIGIBLE_MM <= move.target[axis] <= high + NEGLIGIBLE_MM:
        out_of_range(move, f"{'XYZ'[axis]} goes from {low:g} to {high:g}")
    return 0


cdef inline void hold_to(Move* move, double share, double speed, double accel) noexcept:
    """Limits something that goes `share` times as fast as the toolhead."""
    if share != 0:
        move.top2 = min(move.top2, speed * speed / (share * share))
        move.accel = min(move.accel, accel / fabs(share))


cdef class PolarEnvelope(Envelope):
    """A cylinder, in which moves are slowed as they near its axis."""

    cdef double radius, min_z, max_z
    cdef double max_velocity, max_accel, max_z_velocity, max_z_accel, max_angular_velocity

    def __init__(self, polar, limits):
        self.radius, (self.min_z, self.max_z) = polar.radius, polar.z_range
        self.max_velocity, self.max_accel = limits.max_velocity, limits.max_accel
        self.max_z_velocity, self.max_z_accel = polar.z_limits
        self.max_angular_velocity = polar.max_angular_velocity

    cdef int admit(self, Move* move, const double* start) except -1:
        if not self.homed >> X & 1:
            refuse(NotHomed, "Must home axes X and Y first", move, "")
        if hypot(move.target[X], move.target[Y]) > self.radius + NEGLIGIBLE_MM:
            out_of_range(move, f"the arm reaches {self.radius:g} mm from the centre")
        if moves_along(move, Z):
            check_axis(move, self.homed, Z, self.min_z, self.max_z)
            hold_to(move, move.direction[Z], self.max_z_velocity, self.max_z_accel)
        if moves_along(move, X) or moves_along(move, Y):
            self.mind_the_centre(move, start)
        return 0

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        return INFINITY  # A rounded corner might pass the centre.

    cdef int mind_the_centre(self, Move* move, const double* start) except -1:
        cdef double x = move.target[X] - start[X], y = move.target[Y] - start[Y]
        cdef double along = max(0.0, min(1.0, -(start[X] * x + start[Y] * y) / (x * x + y * y)))
        cdef double excess, nearest = hypot(start[X] + along * x, start[Y] + along * y)
        if nearest < CENTRE_MM:
            # At the centre the bed's angle counts as 0, so that way in and out is open.
            if max(fabs(start[Y]), fabs(y), -start[X], -move.target[X]) > NEGLIGIBLE_MM:
                out_of_range(move, "the bed would have to turn at once, to pass its own centre")
        elif self.max_angular_velocity:
            # This is Klipper's rule. It scales the machine's limits, and not the move's speed.
            excess = sqrt(move.top2) / (nearest * self.max_angular_velocity)
            if excess > 1:
                hold_to(move, excess, self.max_velocity, self.max_accel)
        return 0


cdef class RotaryDeltaEnvelope(Envelope):
    """A cylinder with a cone on top, less whatever an arm cannot reach."""

    cdef tuple shoulders
    cdef double home[3]
    cdef double radius, min_z, taper_z, max_z, max_z_velocity

    def __init__(self, delta):
        self.shoulders, self.radius = delta.shoulders, delta.radius
        self.home = delta.home
        self.min_z, self.taper_z, self.max_z = delta.min_z, delta.taper_z, min(delta.endstops)
        self.max_z_velocity = delta.max_z_velocity

    cdef bint contains(self, const double* point) noexcept:
        cdef double allowed = self.radius
        if point[Z] < self.min_z - NEGLIGIBLE_MM:
            return False
        if fabs(point[X] - self.home[X]) + fabs(point[Y] - self.home[Y]) < NEGLIGIBLE_MM:
            return point[Z] <= max(self.home[Z], self.max_z) + NEGLIGIBLE_MM
        if point[Z] > min(self.taper_z, self.max_z):
            allowed = min(allowed, self.max_z - point[Z])
        return hypot(point[X], point[Y]) <= allowed + NEGLIGIBLE_MM

    cdef int admit(self, Move* move, const double* start) except -1:
        if self.homed != 0b111:
            refuse(NotHomed, "Must home first", move, "")
        if not self.contains(move.target):
            refuse(OutOfRange, "Move out of range", move, "")
        cdef double[3] point
        cdef double short_by = 0
        cdef int axis
        while short_by < move.length:  # what an arm reaches is not convex
            for axis in range(3):
                point[axis] = move.target[axis] - move.direction[axis] * short_by
            for shoulder in self.shoulders:
                if not (<Joint?>shoulder).reaches(point):
                    out_of_range(move, "it is beyond the reach of the arms")
            short_by += REACH_CHECKED_EVERY_MM
        if moves_along(move, Z):
            hold_to(move, 1, self.max_z_velocity, move.accel)
        return 0


cdef class DeltesianEnvelope(Envelope):
    """A box under a gable, where a carriage would pass its endstop."""

    cdef Joint left, right
    cdef double minimum[3]
    cdef double maximum[3]
    cdef double left_top, right_top, home_z, half_speed_x, quarter_speed_x
    cdef double max_velocity, max_accel, max_z_velocity, max_z_accel

    def __init__(self, deltesian, limits):
        self.left, self.right = deltesian.carriages
        self.left_top, self.right_top = deltesian.tops
        self.minimum = deltesian.axis_range[0]
        self.maximum = deltesian.axis_range[1]
        self.home_z = deltesian.home_z
        self.half_speed_x, self.quarter_speed_x = deltesian.slow_zones
        self.max_velocity, self.max_accel = limits.max_velocity, limits.max_accel
        self.max_z_velocity, self.max_z_accel = deltesian.z_limits

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        return fabs(accel[Z]) / self.max_z_accel

    cdef double ceiling(self, double x) noexcept:
        if fabs(x) < NEGLIGIBLE_MM:  # with uneven endstops, homing ends above the lower one
            return self.home_z
        cdef double[3] floor = [x, 0, 0]
        return min(self.left_top - self.left.at(floor), self.right_top - self.right.at(floor))

    cdef int admit(self, Move* move, const double* start) except -1:
        cdef int axis
        for axis in range(Z):
            if moves_along(move, axis):
                check_axis(move, self.homed, axis, self.minimum[axis], self.maximum[axis])
        cdef double ceiling = self.ceiling(move.target[X])
        if moves_along(move, Z):
            check_axis(move, self.homed, Z, self.minimum[Z], ceiling)
            hold_to(move, move.direction[Z], self.max_z_velocity, self.max_z_accel)
        if not moves_along(move, X):
            return 0
        if move.target[Z] > ceiling + NEGLIGIBLE_MM:
            out_of_range(move, "a carriage would pass its endstop, so lower Z first")
        cdef double widest = max(fabs(start[X]), fabs(move.target[X]))
        if widest > self.quarter_speed_x:
            hold_to(move, 4, self.max_velocity, self.max_accel)
        elif widest > self.half_speed_x:
            hold_to(move, 2, self.max_velocity, self.max_accel)
        return 0


cdef class AxisLimits(Envelope):
    """Puts itself before a toolhead's envelope, and adds limits for each axis to that one's."""

    cdef Toolhead toolhead
    cdef Envelope inner
    cdef public double velocities[3]
    cdef public double accels[3]
    cdef public bint is_corexy  # each motor bears both X and Y, and max_velocity is a belt's
    cdef public bint is_scaled  # X's and Y's accelerations rise and fall with the toolhead's
    cdef public bint frees_xy

    def attach(self, Toolhead toolhead not None):
        self.toolhead, self.inner = toolhead, toolhead.envelope
        toolhead.envelope = self

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        cdef double strain = self.inner._strain(accel, max_accel)
        strain = max(strain, fabs(accel[Z]) / self.accels[Z])
        if self.frees_xy:
            return strain
        cdef double x_accel = self.accels[X], y_accel = self.accels[Y], scale = 1
        cdef double x = fabs(accel[X]) / x_accel, y = fabs(accel[Y]) / y_accel
        if self.is_scaled:
            scale = max(x_accel, y_accel) if self.is_corexy else hypot(x_accel, y_accel)
            scale /= max_accel
        return max(strain, scale * (x + y if self.is_corexy else max(x, y)))

    cdef int admit(self, Move* move, const double* start) except -1:
        self.inner.admit(move, start)
        hold_to(move, move.direction[Z], self.velocities[Z], self.accels[Z])
        cdef double x = fabs(move.direction[X]), y = fabs(move.direction[Y])
        cdef double x_accel = self.accels[X], y_accel = self.accels[Y], scale = 1
        if self.frees_xy or x + y == 0:
            return 0
        if self.is_scaled:
            scale = self.toolhead.max_accel
            scale /= max(x_accel, y_accel) if self.is_corexy else hypot(x_accel, y_accel)
        if self.is_corexy:
            scale *= (x + y) / (x / x_accel + y / y_accel)
            hold_to(move, x + y, self.toolhead.max_velocity, scale)
        else:
            hold_to(move, x, self.velocities[X], scale * x_accel)
            hold_to(move, y, self.velocities[Y], scale * y_accel)
        return 0
