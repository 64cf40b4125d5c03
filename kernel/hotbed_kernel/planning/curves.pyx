# cython: auto_pickle=False, binding=False, cdivision=True
"""A motor's position over time, as polynomial pieces.

A tap reads one axis of the trajectory, delayed and weighted. Input shaping is a sum of taps, and
so is CoreXY, so between the moments at which some tap enters a new phase the sum is a quadratic.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from hotbed_kernel.planning.ring cimport Ring, ring_at, ring_push
from hotbed_kernel.planning.stepper cimport MAX_PIECE_S, Stepper
from hotbed_kernel.planning.trajectory cimport E, X, Y, Z, Phase, Trajectory, phase_at

cdef double TOWER_TOLERANCE_MM = 1e-7


cdef class Curve:
    """A sum of taps, each (axis, weight, delay).

    It starts at `time`, in the trajectory's last phase, which must be a rest.
    """

    def __init__(
        self, Trajectory trajectory not None, Stepper stepper not None, double time, list taps
    ):
        if not 0 < len(taps) <= MAX_TAPS:
            raise ValueError(f"a curve cannot have {len(taps)} taps")
        self.trajectory, self.stepper, self.tap_count = trajectory, stepper, len(taps)
        stepper.solved_time = time
        cdef Tap* tap = self.taps
        for axis, weight, delay in taps:
            tap.axis, tap.weight, tap.delay = axis, weight, delay
            tap.phase = trajectory.ring.tail - 1
            load(tap, phase_at(&trajectory.ring, tap.phase))
            tap += 1

    def solve(self, double until):
        """Works out the steps of every piece that starts before `until` and is fully planned."""
        cdef double[3] mm
        cdef double end, time = self.stepper.solved_time
        cdef int index, soonest = 0
        # Which tap ends a piece is hard to predict, so it is looked up, and not branched on.
        while time < until and catch_up(&self.taps[soonest], &self.trajectory.ring, time):
            mm[:], end = [0, 0, 0], INFINITY
            for index in range(self.tap_count):
                add_tap(&self.taps[index], time, mm)
                soonest += (index - soonest) & -<int>(self.taps[index].end < end)
                end = min(end, self.taps[index].end)
            if end <= time:
                continue
            if fabs(mm[1]) + fabs(mm[2]) > 0:
                end = min(end, time + MAX_PIECE_S)
                self.stepper.follow_quadratic(time, end - time, mm)
            self.stepper.solved_time = time = end


@cython.final
cdef class TowerCurve(Curve):
    """The height of a delta's carriage, which quartics follow to TOWER_TOLERANCE_MM."""

    cdef public double x, y, arm_length
    cdef double path[3][3]  # each axis as a quadratic; X and Y are from the tower

    def solve(self, double until):
        cdef double end, time = self.stepper.solved_time
        cdef Tap* tap
        cdef int index
        while time < until:
            self.path[X][:], self.path[Y][:] = [-self.x, 0, 0], [-self.y, 0, 0]
            self.path[Z][:], end = [0, 0, 0], INFINITY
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
                    break
            self.stepper.solved_time = time = end

    cdef inline double height(self, double t) noexcept:
        cdef double x = self.path[X][0] + (self.path[X][1] + self.path[X][2] * t) * t
        cdef double y = self.path[Y][0] + (self.path[Y][1] + self.path[Y][2] * t) * t
        cdef double z = self.path[Z][0] + (self.path[Z][1] + self.path[Z][2] * t) * t
        return z + sqrt(max(0.0, self.arm_length * self.arm_length - x * x - y * y))

    cdef int follow(self, double time, double start, double duration) except -1:
        """Fits a quartic through five points, tests it at a sixth, and if it is off, halves it."""
        cdef double first = self.height(start)
        cdef double a = self.height(start + 0.25 * duration) - first
        cdef double b = self.height(start + 0.5 * duration) - first
        cdef double c = self.height(start + 0.75 * duration) - first
        cdef double d = self.height(start + duration) - first
        cdef double[5] mm
        fit_quartic(first, a, b, c, d, mm)
        cdef double x = 0.09  # near the largest error
        cdef double error = fabs(quartic_at(mm, x) - self.height(start + x * duration))
        if error > TOWER_TOLERANCE_MM and duration > 1e-5:
            self.follow(time, start, duration / 2)
            return self.follow(time, start + duration / 2, duration / 2)
        return self.stepper.follow_quartic(time + start, duration, mm)


cdef struct Advance:
    int64_t first_move
    double seconds


@cython.final
cdef class AdvanceCurve(Curve):
    """Filament with pressure advance, averaged under a triangle that reaches `half_s` each way.

    Let f be E plus the advance times its speed. The average's second derivative is then
    (f(t - half_s) - 2 f(t) + f(t + half_s)) / half_s^2: three taps. Integrating that twice gives a
    quartic per piece. Rounding would build up, so the average is often worked out afresh.
    """

    cdef Ring advances
    cdef int64_t present_advance
    cdef double half_s, position, speed, trusted_until

    def __init__(self, trajectory, stepper, double time, double advance, double smooth_time):
        self.half_s, self.trusted_until = smooth_time / 2, -INFINITY
        super().__init__(trajectory, stepper, time, [(E, 1, self.half_s * n) for n in (1, 0, -1)])
        self.change_advance(0, advance)

    def __dealloc__(self):
        free(self.advances.items)

    def change_advance(self, int64_t first_move, double seconds):
        if self.advances.tail and self.advance_at(self.advances.tail - 1).first_move == first_move:
            self.advances.tail -= 1
        (<Advance*>ring_push(&self.advances, sizeof(Advance)))[0] = Advance(first_move, seconds)

    cdef inline Advance* advance_at(self, int64_t index) noexcept:
        return <Advance*>ring_at(&self.advances, index, sizeof(Advance))

    cdef inline double advance_of(self, int64_t move) noexcept:
        cdef int64_t index = self.present_advance
        while index + 1 < self.advances.tail and self.advance_at(index + 1).first_move <= move:
            index += 1
        while index > self.advances.head and self.advance_at(index).first_move > move:
            index -= 1
        self.present_advance = index
        return self.advance_at(index).seconds

    cdef inline void load_advanced(self, Tap* tap) noexcept:
        cdef const Phase* phase = phase_at(&self.trajectory.ring, tap.phase)
        cdef double advance
        load(tap, phase)
        if phase.prints:
            advance = self.advance_of(phase.move)
            tap.c0 += advance * tap.c1
            tap.c1 += advance * 2 * tap.c2

    cdef bint catch_up_all(self, double time) noexcept:
        cdef Tap* tap
        cdef int index
        for index in range(3):
            tap = &self.taps[index]
            while tap.end <= time:
                if tap.phase + 1 == self.trajectory.ring.tail:
                    return False
                tap.phase += 1
                self.load_advanced(tap)
        return True

    def solve(self, double until):
        cdef double end, time = self.stepper.solved_time
        cdef double[3] mm
        while time < until and self.catch_up_all(time):
            end = min(self.taps[0].end, self.taps[1].end, self.taps[2].end)
            if self.taps[0].phase == self.taps[2].phase:
                mm[:] = [self.taps[1].c2 * self.half_s * self.half_s / 6, 0, 0]
                add_tap(&self.taps[1], time, mm)
                if mm[1] != 0 or mm[2] != 0:
                    end = min(end, time + MAX_PIECE_S)
                    self.stepper.follow_quadratic(time, end - time, mm)
                self.trusted_until = -INFINITY
            else:
                self.follow_average(time, end - time)
            self.stepper.solved_time = time = end
        if self.catch_up_all(time):
            self.advance_of(phase_at(&self.trajectory.ring, self.taps[0].phase).move)
            self.advances.head = self.present_advance

    cdef int follow_average(self, double time, double duration) except -1:
        if time > self.trusted_until:
            self.average_afresh(time)
        cdef double[3] outer = [0, 0, 0], centre = [0, 0, 0]
        add_tap(&self.taps[0], time, outer)
        add_tap(&self.taps[1], time, centre)
        add_tap(&self.taps[2], time, outer)
        cdef double scale = duration * duration / (self.half_s * self.half_s)
        cdef double[5] mm = [
            self.position,
            self.speed * duration,
            (outer[0] - 2 * centre[0]) * scale * 0.5,
            (outer[1] - 2 * centre[1]) * scale * duration * (1.0 / 6),
            (outer[2] - 2 * centre[2]) * scale * duration * duration * (1.0 / 12),
        ]
        self.position += mm[1] + mm[2] + mm[3] + mm[4]
        self.speed += (2 * mm[2] + 3 * mm[3] + 4 * mm[4]) / duration
        return self.stepper.follow_quartic(time, duration, mm)

    cdef void average_afresh(self, double time) noexcept:
        """Integrates over the window by Simpson's rule, which is exact for cubics."""
        cdef double half = self.half_s, centre = read(&self.taps[1], time)
        cdef double area = 0, moment = 0, low = -half, high, middle, a, b, c, side
        cdef Tap tap = self.taps[0]
        tap.delay = -time  # Its times are now relative to the window's centre.
        self.load_advanced(&tap)
        while low < half:
            high = half if tap.phase == self.taps[2].phase else min(tap.end, half)
            side = -1 if low < 0 else 1
            if low < 0 < high:
                high = 0
            if high > low:
                middle = (low + high) / 2
                a, c = read(&tap, low) - centre, read(&tap, high) - centre
                b = 4 * (read(&tap, middle) - centre)
                area += side * (high - low) * (a + b + c)
                moment += (high - low) * (
                    half * (a + b + c) - side * (a * low + b * middle + c * high)
                )
                low = high
            if tap.end <= low and tap.phase < self.taps[2].phase:
                tap.phase += 1
                self.load_advanced(&tap)
        self.position = centre + moment / (6 * half * half)
        self.speed = area / (6 * half * half)
        self.trusted_until = time + 16 * half
