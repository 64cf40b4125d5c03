# cython: auto_pickle=False, binding=False, cdivision=True
"""Finds the ticks at which a motor steps, along one polynomial piece of its curve at a time.

A motor steps when its curve is half a step from its count. Within this file, positions are in
steps and times in ticks of the motor's board.
"""

from libc.math cimport fabs
from libc.stdint cimport INT64_MAX, int32_t

from hotbed_kernel.planning.loops cimport time_quartic_steps, time_ramp_steps, time_steady_steps
from hotbed_kernel.planning.runs cimport MAX_RESERVED, Run, last_step_clock, run_at

from hotbed_kernel.planning import reports
from hotbed_kernel.planning.errors import StepRateError

# A curve must pass the half step by this much, or rounding would make a motor at rest chatter.
cdef double THRESHOLD = 0.5 + 1e-6
cdef double MAX_STEPS_PER_S = 2e7


cdef class Clock:
    """A board's clock is `offset + frequency * machine time`."""


cdef struct Stretch:  # the steps of a part of a curve that goes one way
    int count, direction
    double distance  # to the first step


cdef int refuse_rate(double steps, double seconds) except -1:
    raise StepRateError(f"A motor would take {steps:.0f} steps in {seconds:.6f} s")


cdef inline int find_stretch(
    Stepper stepper, double start, double end, double span, Stretch* stretch
) except -1:
    """Counts the steps from `start` to `end`, which are relative to the motor's count."""
    cdef double beyond = fabs(end) - THRESHOLD
    if beyond < 0:
        return 0
    if not (beyond - 2) * stepper.clock.frequency < span * MAX_STEPS_PER_S:
        refuse_rate(beyond, span / stepper.clock.frequency)
    stretch.count, stretch.direction = <int>beyond + 1, 1 if end > 0 else -1
    stretch.distance = max(0.0, THRESHOLD - stretch.direction * start)
    stepper.net_steps += stretch.direction * stretch.count
    return stretch.count


cdef int solve_ramp(
    Stepper stepper, double clock, double span, double start, double speed, double half_accel
) except -1:
    """Steps along start + speed t + half_accel t^2, which must not turn round."""
    cdef Stretch stretch
    if not find_stretch(stepper, start, start + (speed + half_accel * span) * span, span, &stretch):
        return 0
    speed, half_accel = stretch.direction * speed, stretch.direction * half_accel
    cdef double distance = stretch.distance, now, pace, bend, vertex, square
    cdef double[4] quartic
    cdef int32_t* due
    cdef int count
    while stretch.count:
        count = min(stretch.count, <int>MAX_RESERVED)
        due = stepper.queue.reserve(count, clock)
        now = clock - stepper.queue.origin
        if fabs(half_accel) * span * span <= 0.01 * speed:  # within 0.01 tick of a straight line
            pace = 1 / max(speed, 1e-30)
            time_steady_steps(due, count, now + min(span, distance * pace), min(span, pace))
        elif fabs(half_accel) * span > 1e-5 * speed:
            bend = 1 / half_accel
            vertex = -0.5 * speed * bend
            square = vertex * vertex + distance * bend
            time_ramp_steps(due, count, now + vertex, 1 if bend > 0 else -1, square, bend)
        else:  # The root would lose its digits to cancellation.
            quartic[:] = [speed * span, half_accel * span * span, 0, 0]
            time_quartic_steps(due, count, now, span, distance, quartic, 1)
        stepper.queue.accept(count, stretch.direction)
        stretch.count -= count
        distance += count
    return 0


cdef inline int newton_rounds(double spread, double span) noexcept:
    """Enough for a tenth of a tick, if the slope varies by the fraction `spread`, up to 1.

    One round leaves an error of spread^3 / 1,000 of the span, and two leave spread^7 / 2,000,000.
    """
    cdef double cube = spread * spread * spread
    return 1 + (cube * span > 100) + (cube * cube * spread * span > 2e5)


cdef int solve_quartic(Stepper stepper, double clock, double span, const double* points) except -1:
    """Steps along the Bezier curve of five control points, relative to the motor's count.

    The points bound the curve and their differences bound its slope. So it is halved until each
    part either has no step, or is straight enough for Newton's method.
    """
    cdef double a = points[0], b = points[1], c = points[2], d = points[3], e = points[4]
    if max(fabs(b), fabs(c), fabs(d), fabs(e)) < THRESHOLD:
        return 0
    cdef double least = min(b - a, c - b, d - c, e - d), most = max(b - a, c - b, d - c, e - d)
    cdef Stretch stretch
    cdef double[5] part
    cdef int64_t before = stepper.net_steps
    cdef int32_t* due
    cdef int index
    if not span > 1:
        return solve_ramp(stepper, clock, span, a, (e - a) / span, 0)
    if (most < 2 * least or least > 2 * most) and fabs(e) < MAX_RESERVED:
        if not find_stretch(stepper, a, e, span, &stretch):
            return 0
        part[:4] = [
            4 * (b - a), 6 * (a - 2 * b + c), 4 * (d - a + 3 * (b - c)), a + e - 4 * (b + d) + 6 * c
        ]
        for index in range(4):
            part[index] *= stretch.direction
        due = stepper.queue.reserve(stretch.count, clock)
        time_quartic_steps(
            due,
            stretch.count,
            clock - stepper.queue.origin,
            span,
            stretch.distance,
            part,
            newton_rounds((most - least) / min(fabs(least), fabs(most)), span),
        )
        return stepper.queue.accept(stretch.count, stretch.direction)

    cdef double middle = (a + e + 4 * (b + d) + 6 * c) / 16
    part[:] = [a, (a + b) / 2, (a + 2 * b + c) / 4, (a + 3 * (b + c) + d) / 8, middle]
    solve_quartic(stepper, clock, span / 2, part)
    part[:] = [middle, (b + 3 * (c + d) + e) / 8, (c + 2 * d + e) / 4, (d + e) / 2, e]
    for index in range(5):
        part[index] -= stepper.net_steps - before
    return solve_quartic(stepper, clock + span / 2, span / 2, part)


cdef inline double steps_ahead(Stepper stepper, double mm) except? -1:
    if stepper.adrift:
        stepper.anchor(mm)
    return (mm - stepper.zero_mm) * stepper.steps_per_mm - stepper.net_steps


cdef class Stepper:
    def __init__(self, Clock clock not None, double step_distance, bint invert_dir):
        self.clock, self.queue = clock, RunQueue(clock.frequency)
        self.needs_reset = True
        self.rescale(step_distance, invert_dir)

    @property
    def position(self):
        return self.position_of(self.net_steps)

    @property
    def busy_until(self):
        return (self.queue.last_clock - self.clock.offset) / self.clock.frequency

    def position_of(self, int64_t net_steps):
        return self.zero_mm + net_steps * self.step_distance

    def steps_at(self, int64_t clock):
        return self.queue.steps_at(clock)

    def runs(self, int64_t start_clock, int64_t end_clock):
        cdef Run* run
        cdef int64_t index
        found = []
        for index in range(self.queue.ring.head, self.queue.unsent):
            run = run_at(&self.queue.ring, index)
            if start_clock <= run.first_clock < end_clock:
                found.append(
                    reports.Run(
                        run.first_clock,
                        last_step_clock(run),
                        run.position,
                        run.interval,
                        run.count * run.direction,
                        run.add,
                    )
                )
        return found

    def resync(self, int64_t board_position):
        # The board counts in 31 bits, which a long print can wrap.
        cdef int64_t error = board_position * (-1 if self.queue.invert_dir else 1) - self.net_steps
        self.net_steps += ((error + (1 << 30)) & 0x7FFFFFFF) - (1 << 30)
        self.queue.restart(self.net_steps)
        self.adrift = self.needs_reset = True

    def drop_unsent(self):
        self.queue.drop_unsent()
        self.net_steps, self.adrift = self.queue.position, True

    cpdef anchor(self, double position):
        """Declares that the motor is at `position`, in the middle of a step."""
        self.zero_mm, self.adrift = position - self.net_steps * self.step_distance, False

    def cast_off(self, double position):
        """As `anchor`, but only until its curve next moves: it then takes the curve's position."""
        self.anchor(position)
        self.adrift = True

    def rescale(self, double step_distance, bint invert_dir):
        self.queue.close(INT64_MAX, INT64_MAX)
        position = self.position
        self.step_distance, self.steps_per_mm = step_distance, 1 / step_distance
        self.queue.invert_dir = invert_dir
        self.anchor(position)

    def glide(self, double time, double duration, double position, double speed, double accel):
        """Follows position + speed t + accel t^2 / 2, whatever the drive does."""
        cdef double[3] mm
        cdef double elapsed = 0
        while elapsed < duration:
            mm[0] = position + (speed + accel / 2 * elapsed) * elapsed
            mm[1], mm[2] = speed + accel * elapsed, accel / 2
            self.follow_quadratic(time + elapsed, min(MAX_PIECE_S, duration - elapsed), mm)
            elapsed += MAX_PIECE_S

    cdef int follow_quadratic(self, double time, double duration, const double* mm) except -1:
        """`mm` has the coefficients of 1, t and t^2."""
        cdef double frequency = self.clock.frequency, tick = 1 / frequency
        cdef double clock = self.clock.offset + time * frequency, span = duration * frequency
        cdef double start = steps_ahead(self, mm[0])
        cdef double speed = mm[1] * self.steps_per_mm * tick
        cdef double half_accel = mm[2] * self.steps_per_mm * tick * tick
        if speed * (speed + 2 * half_accel * span) >= 0:
            return solve_ramp(self, clock, span, start, speed, half_accel)
        cdef double turn = -0.5 * speed / half_accel
        cdef int64_t before = self.net_steps
        solve_ramp(self, clock, turn, start, speed, half_accel)
        start += 0.5 * speed * turn - (self.net_steps - before)
        return solve_ramp(self, clock + turn, span - turn, start, 0, half_accel)

    cdef int follow_quartic(self, double time, double duration, const double* mm) except -1:
        """`mm` has the coefficients of 1 to x^4, where x goes from 0 to 1 over the duration."""
        cdef double start = steps_ahead(self, mm[0]), scale = self.steps_per_mm
        cdef double[5] points = [
            start,
            start + scale * (mm[1] / 4),
            start + scale * (mm[1] / 2 + mm[2] * (1.0 / 6)),
            start + scale * (mm[1] * 0.75 + mm[2] / 2 + mm[3] / 4),
            start + scale * (mm[1] + mm[2] + mm[3] + mm[4]),
        ]
        cdef double frequency = self.clock.frequency
        cdef double clock = self.clock.offset + time * frequency
        return solve_quartic(self, clock, duration * frequency, points)
