# cython: auto_pickle=False, binding=False, cdivision=True
"""Checks a move against the machine, gives it its limits, and queues it."""

from libc.math cimport M_PI, fabs, sqrt
from libc.string cimport memcpy

from hotbed_kernel.planning.trajectory cimport AXES, E, X, Y, Z

from hotbed_kernel.planning.errors import (
    ColdExtrusion,
    MalformedLine,
    NotHomed,
    OutOfRange,
    OverExtrusion,
)

cdef double NEGLIGIBLE_MM = 1e-9
cdef double MAX_MOVE_MM = 1e6
cdef double MAX_MOVE_S = 86400


cdef str describe(const double* position):
    return f"X{position[X]:.3f} Y{position[Y]:.3f} Z{position[Z]:.3f} E{position[E]:.3f}"


cdef inline void slow_down(Move* move, double speed, double accel) noexcept:
    move.top2 = min(move.top2, speed * speed)
    move.accel = min(move.accel, accel)


cdef class Envelope:
    """Where the toolhead may go; this one has no bounds. `homed` has a bit for each axis."""

    cdef int admit(self, Move* move, const double* start) except -1:
        """Refuses the move, or slows it as the machine needs."""
        return 0

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        """The greatest share of any one axis's limit that an acceleration would take."""
        return 0


cdef class BoxEnvelope(Envelope):
    cdef public double minimum[3]
    cdef public double maximum[3]
    cdef double max_z_velocity, max_z_accel

    def __init__(self, box):
        self.minimum = box.axis_minimum
        self.maximum = box.axis_maximum
        self.max_z_velocity, self.max_z_accel = box.max_z_velocity, box.max_z_accel

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        return fabs(accel[Z]) / self.max_z_accel

    cdef int admit(self, Move* move, const double* start) except -1:
        cdef int axis
        cdef double low, high
        for axis in range(E):
            if fabs(move.target[axis] - start[axis]) < NEGLIGIBLE_MM:
                continue
            if not self.homed >> axis & 1:
                raise NotHomed(f"Must home axis {'XYZ'[axis]} first: {describe(move.target)}")
            low, high = self.minimum[axis], self.maximum[axis]
            if not low - NEGLIGIBLE_MM <= move.target[axis] <= high + NEGLIGIBLE_MM:
                raise OutOfRange(
                    f"Move out of range: {describe(move.target)}; "
                    f"{'XYZ'[axis]} goes from {low:g} to {high:g}"
                )
        cdef double z_share = fabs(move.direction[Z])
        if z_share != 0:
            slow_down(move, self.max_z_velocity / z_share, self.max_z_accel / z_share)
        return 0


cdef class DeltaEnvelope(Envelope):
    """A cylinder that narrows at the top, where a carriage would pass its endstop."""

    cdef double home[3]
    cdef double radius, arm_length, max_radius, half_speed_radius, quarter_speed_radius
    cdef double min_z, taper_z, max_z
    cdef double max_velocity, max_accel, max_z_velocity, max_z_accel

    def __init__(self, delta, reach, limits):
        self.home = reach.home
        self.radius, self.arm_length = reach.radius, reach.arm_length
        self.max_radius = reach.max_radius
        self.half_speed_radius = reach.half_speed_radius
        self.quarter_speed_radius = reach.quarter_speed_radius
        self.min_z, self.taper_z, self.max_z = delta.minimum_z_position, reach.taper_z, reach.max_z
        self.max_velocity, self.max_accel = limits.max_velocity, limits.max_accel
        self.max_z_velocity, self.max_z_accel = delta.max_z_velocity, delta.max_z_accel

    cdef double _strain(self, const double* accel, double max_accel) noexcept:
        return fabs(accel[Z]) / self.max_z_accel

    cdef bint contains(self, const double* point, double radius) noexcept:
        cdef double rise, allowed = self.max_radius
        if point[Z] < self.min_z - NEGLIGIBLE_MM:
            return False
        if fabs(point[X] - self.home[X]) + fabs(point[Y] - self.home[Y]) < NEGLIGIBLE_MM:
            # Homing goes straight up, and with uneven endstops ends above the rest.
            return point[Z] <= max(self.home[Z], self.max_z) + NEGLIGIBLE_MM
        if point[Z] > self.taper_z:
            rise = point[Z] - self.taper_z
            allowed = min(allowed, fabs(self.radius - sqrt(rise * (2 * self.arm_length - rise))))
        return point[Z] <= self.max_z + NEGLIGIBLE_MM and radius <= allowed + NEGLIGIBLE_MM

    cdef int admit(self, Move* move, const double* start) except -1:
        if self.homed != 0b111:
            raise NotHomed(f"Must home first: {describe(move.target)}")
        cdef double radius = sqrt(move.target[X] * move.target[X] + move.target[Y] * move.target[Y])
        if not self.contains(move.target, radius):
            raise OutOfRange(f"Move out of range: {describe(move.target)}")
        cdef double z_share = fabs(move.direction[Z])
        if z_share != 0:
            slow_down(move, self.max_z_velocity / z_share, self.max_z_accel / z_share)
        radius = max(radius, sqrt(start[X] * start[X] + start[Y] * start[Y]))
        if radius > self.quarter_speed_radius:
            slow_down(move, self.max_velocity / 4, self.max_accel / 4)
        elif radius > self.half_speed_radius:
            slow_down(move, self.max_velocity / 2, self.max_accel / 2)
        return 0


cdef class Extruder:
    """`parked_at` is its E while another is active."""

    def __init__(self, limits):
        self.hot = True
        self.nozzle_diameter = limits.nozzle_diameter
        self.filament_area = M_PI / 4 * limits.filament_diameter * limits.filament_diameter
        self.max_cross_section = limits.max_extrude_cross_section
        self.max_distance = limits.max_extrude_only_distance
        self.max_velocity = limits.max_extrude_only_velocity
        self.max_accel = limits.max_extrude_only_accel
        self.corner_velocity = limits.instantaneous_corner_velocity

    cdef int admit(self, Move* move, double distance) except -1:
        if not self.hot:
            raise ColdExtrusion("Extrude below minimum temp: heat the nozzle to min_extrude_temp")
        cdef double share = fabs(move.direction[E])
        if distance < 0 or (move.direction[X] == 0 and move.direction[Y] == 0):
            if fabs(distance) > self.max_distance + NEGLIGIBLE_MM:
                raise OverExtrusion(
                    f"Extrude only move too long: {distance:.3f} mm, "
                    f"and max_extrude_only_distance is {self.max_distance:g}"
                )
            slow_down(move, self.max_velocity / share, self.max_accel / share)
        elif (
            share * self.filament_area > self.max_cross_section
            # Rounding makes very short moves look thick; a blob that small does no harm.
            and distance * self.filament_area > self.max_cross_section * self.nozzle_diameter
        ):
            raise OverExtrusion(
                f"Move exceeds maximum extrusion: {share * self.filament_area:.3f} mm^2, "
                f"and max_extrude_cross_section is {self.max_cross_section:g}"
            )
        return 0


cdef class Toolhead:
    def __init__(self, LookAhead lookahead not None, Envelope envelope not None):
        self.lookahead, self.envelope = lookahead, envelope

    @property
    def location(self):
        return self.position[X], self.position[Y], self.position[Z], self.position[E]

    def place(self, position):
        """Declares the position. No move may be queued."""
        self.position = position
        memcpy(self.lookahead.trajectory.position, self.position, sizeof(self.position))

    def move_to(self, position, double speed):
        cdef double[4] target = position
        cdef double tolerance = self.lookahead._tolerance
        self.lookahead._tolerance = 0  # Homing and probing come this way.
        try:
            self.move(target, speed)
        finally:
            self.lookahead._tolerance = tolerance
        self.lookahead.plan_if_due()

    cdef int move(self, const double* target, double speed) except -1:
        cdef Move move
        cdef double[4] delta
        cdef int axis
        for axis in range(AXES):
            delta[axis] = target[axis] - self.position[axis]
            move.target[axis] = target[axis]
        move.length = sqrt(delta[X] * delta[X] + delta[Y] * delta[Y] + delta[Z] * delta[Z])
        if not move.length + fabs(delta[E]) < MAX_MOVE_MM:
            raise OutOfRange(f"Move out of range: {describe(target)}")
        if fabs(delta[E]) < NEGLIGIBLE_MM:
            delta[E], move.target[E] = 0, self.position[E]

        cdef double ridden = 0
        if self.lookahead._riders is not None:
            ridden = self.lookahead._riders.measure()
        move.travels = move.length >= NEGLIGIBLE_MM
        if move.travels:
            move.accel, speed = self.max_accel, min(self.max_velocity, speed)
        elif delta[E] == 0 and ridden == 0:
            return 0
        else:
            move.accel, move.length = 1e8, max(fabs(delta[E]), ridden)
            for axis in range(E):
                delta[axis], move.target[axis] = 0, self.position[axis]
        move.top2 = speed * speed
        cdef double per_mm = 1 / move.length
        for axis in range(AXES):
            move.direction[axis] = delta[axis] * per_mm

        if move.travels:
            self.envelope.admit(&move, self.position)
        if delta[E] != 0:
            if self.extruder is None:
                raise ColdExtrusion("Extrude when no extruder is configured")
            self.extruder.admit(&move, delta[E])
        if ridden != 0:
            self.lookahead._riders.admit(&move)
        move.extruder_jump = 0 if self.extruder is None else self.extruder.corner_velocity
        move.gentle_accel = min(move.accel, self.max_accel * (1 - self.minimum_cruise_ratio))
        move.corner2 = (
            self.square_corner_velocity * self.square_corner_velocity * move.accel / self.max_accel
        )
        if not (
            speed > 0
            and move.length * move.length < move.top2 * MAX_MOVE_S * MAX_MOVE_S
            and move.length < move.gentle_accel * MAX_MOVE_S * MAX_MOVE_S
        ):
            raise MalformedLine(f"Move too slow: it would take over a day at {speed:g} mm/s")
        self.lookahead.add(&move)
        for axis in range(E):
            self._travelled[axis] += fabs(delta[axis])
        memcpy(self.position, move.target, sizeof(self.position))
        return 0
