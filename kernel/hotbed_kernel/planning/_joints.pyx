# cython: auto_pickle=False, binding=False, cdivision=True
"""The general step solver, and the joints that it follows.

A joint says where its motor is when the toolhead is at a point, and nothing more. The solver
samples that along the shaped path, and hands the stepper quartics that fit the samples.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, acos, atan2, cos, fabs, isnan, rint, sin, sqrt

from hotbed_kernel.planning.curves cimport Curve, Tap, add_tap, catch_up, fit_quartic, quartic_at
from hotbed_kernel.planning.stepper cimport MAX_PIECE_S
from hotbed_kernel.planning.trajectory cimport X, Y, Z

from hotbed_kernel.planning.settings import _Joint

cdef double TOLERANCE_STEPS = 1e-5
cdef double SHORTEST_PIECE_S = 1e-7
cdef double HUB_MM = 1e-4  # so near a turntable's axis, rounding would decide its angle


cdef class Joint:
    cdef double at(self, const double* point) noexcept:
        """The motor's position, or NAN where any would do. Out of reach, it is the nearest."""
        return NAN

    cdef bint reaches(self, const double* point) noexcept:
        return True

    def position(self, point):
        cdef double[3] place = [point[X], point[Y], point[Z]]
        if not self.reaches(place):
            raise ValueError(
                f"X{place[X]:.3f} Y{place[Y]:.3f} Z{place[Z]:.3f} is beyond the reach of the arms"
            )
        cdef double position = self.at(place)
        return 0.0 if isnan(position) else position

    def curve(self, trajectory, stepper, time, taps):
        return JointCurve(self, trajectory, stepper, time, taps)


_Joint.register(Joint)


cdef class Turntable(Joint):
    """The angle of a polar printer's bed."""

    def __init__(self):
        self.axes, self.period = (1, 1, 0), 2 * M_PI

    cdef double at(self, const double* point) noexcept:
        return atan2(point[Y], point[X]) if fabs(point[X]) + fabs(point[Y]) > HUB_MM else NAN


cdef class Cable(Joint):
    """The distance from an anchor. An upright one has no height, as a polar printer's axis."""

    cdef readonly double x, y, z
    cdef double z_share

    def __init__(self, double x, double y, double z, bint upright=False):
        self.x, self.y, self.z, self.z_share = x, y, z, not upright
        self.axes = (1, 1, self.z_share)

    cdef double at(self, const double* point) noexcept:
        cdef double x = point[X] - self.x, y = point[Y] - self.y, z = point[Z] - self.z
        return sqrt(x * x + y * y + self.z_share * z * z)


cdef class Carriage(Joint):
    """The height of a deltesian's carriage, on the pillar that stands at x."""

    cdef readonly double x, arm_length

    def __init__(self, double x, double arm_length):
        self.axes, self.x, self.arm_length = (1, 0, 1), x, arm_length

    cdef bint reaches(self, const double* point) noexcept:
        return fabs(point[X] - self.x) <= self.arm_length

    cdef double at(self, const double* point) noexcept:
        cdef double x = point[X] - self.x
        return point[Z] + sqrt(max(0.0, self.arm_length * self.arm_length - x * x))


@cython.final
cdef class Shoulder(Joint):
    """The angle of a rotary delta's upper arm above the horizontal, with its elbow outwards.

    In the plane of the upper arm, the toolhead is at some bearing from the shoulder. The law of
    cosines gives the angle between that bearing and the arm.
    """

    cdef readonly double upper_arm, lower_arm
    cdef double radius, height, east, north

    def __init__(
        self, double radius, double height, double azimuth, double upper_arm, double lower_arm
    ):
        self.axes, self.radius, self.height = (1, 1, 1), radius, height
        self.east, self.north = cos(azimuth), sin(azimuth)
        self.upper_arm, self.lower_arm = upper_arm, lower_arm

    def elbow(self, double angle):
        cdef double out = self.radius + self.upper_arm * cos(angle)
        return out * self.east, out * self.north, self.height + self.upper_arm * sin(angle)

    cdef inline double outwards(self, const double* point) noexcept:
        return point[X] * self.east + point[Y] * self.north - self.radius

    cdef inline double cosine(self, const double* point) noexcept:
        cdef double out = self.outwards(point), down = self.height - point[Z]
        cdef double aside = point[Y] * self.east - point[X] * self.north
        cdef double distance2 = out * out + down * down
        cdef double lower2 = self.lower_arm * self.lower_arm - aside * aside
        cdef double upper = self.upper_arm
        return (distance2 + upper * upper - lower2) / (2 * upper * sqrt(distance2))

    cdef bint reaches(self, const double* point) noexcept:
        return point[Z] < self.height and fabs(self.cosine(point)) <= 1

    cdef double at(self, const double* point) noexcept:
        cdef double bearing = atan2(self.outwards(point), self.height - point[Z]) - M_PI / 2
        return bearing + acos(max(-1.0, min(1.0, self.cosine(point))))


@cython.final
cdef class JointCurve(Curve):
    cdef Joint joint
    cdef double path[3][3]  # each axis as a quadratic
    cdef double latest  # the joint's position at the end of what has been solved

    def __init__(self, Joint joint not None, trajectory, stepper, time, taps):
        super().__init__(trajectory, stepper, time, taps)
        self.joint, self.latest = joint, stepper.position

    def solve(self, double until):
        cdef double end, time = self.stepper.solved_time
        cdef Tap* tap
        cdef int index
        while time < until:
            for index in range(3):
                self.path[index][:] = [0, 0, 0]
            end = INFINITY
            for index in range(self.tap_count):
                tap = &self.taps[index]
                if not catch_up(tap, &self.trajectory.ring, time):
                    return
                add_tap(tap, time, self.path[tap.axis])
                end = min(end, tap.end)
            for index in range(3):
                if self.path[index][1] != 0 or self.path[index][2] != 0:
                    end = min(end, time + MAX_PIECE_S)
                    self.follow(time, 0, end - time)
                    self.drop_whole_turns()
                    break
            self.stepper.solved_time = time = end

    cdef inline double sample(self, double t, double before) noexcept:
        """Of the positions that would do, this is the nearest to `before`."""
        cdef double[3] point
        cdef int axis
        for axis in range(3):
            point[axis] = self.path[axis][0] + (self.path[axis][1] + self.path[axis][2] * t) * t
        cdef double position = self.joint.at(point), period = self.joint.period
        if isnan(position):
            return before
        return position - period * rint((position - before) / period) if period else position

    cdef int follow(self, double time, double start, double duration) except -1:
        """Fits a quartic through five points, tests it near both ends, and if off, halves it."""
        cdef double first = self.sample(start, self.latest)
        cdef double a = self.sample(start + 0.25 * duration, first)
        cdef double b = self.sample(start + 0.5 * duration, a)
        cdef double c = self.sample(start + 0.75 * duration, b)
        cdef double last = self.sample(start + duration, c)
        cdef double[5] terms
        fit_quartic(first, a - first, b - first, c - first, last - first, terms)
        cdef double room = TOLERANCE_STEPS * self.stepper.step_distance
        if duration > SHORTEST_PIECE_S and (
            fabs(quartic_at(terms, 0.09) - self.sample(start + 0.09 * duration, first)) > room
            or fabs(quartic_at(terms, 0.91) - self.sample(start + 0.91 * duration, last)) > room
        ):
            self.follow(time, start, duration / 2)
            return self.follow(time, start + duration / 2, duration / 2)
        self.latest = last
        return self.stepper.follow_quartic(time + start, duration, terms)

    cdef inline void drop_whole_turns(self) noexcept:
        """Keeps an angle within half a turn of 0, however often it has gone round."""
        cdef double turns
        if self.joint.period:
            turns = self.joint.period * rint(self.latest / self.joint.period)
            self.latest -= turns
            self.stepper.zero_mm -= turns
