# cython: auto_pickle=False, binding=False, cdivision=True
"""Axes that G1 moves by a letter of their own, in step with the toolhead.

They are no part of a move's length, as the filament is not. Each keeps a list of the queued moves
in which it has a share. Once such a move's speeds are fixed, the axis copies them, scaled by that
share, into a trajectory of its own. So `Move` and `Phase` are no larger for other printers.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from hotbed_kernel.planning.lookahead cimport Move, Trapezoid, _Riders
from hotbed_kernel.planning.ring cimport Ring, ring_at, ring_push
from hotbed_kernel.planning.trajectory cimport X, Trajectory
from hotbed_kernel.planning.words cimport Words, has, word

from hotbed_kernel.planning.errors import OutOfRange

cdef double NEGLIGIBLE_MM = 1e-9
cdef double MAX_MOVE_MM = 1e6


cdef struct Leg:
    int64_t move
    double start, end
    double share  # of the move's length, with the sign of its direction


@cython.final
cdef class ExtraAxis:
    cdef readonly Trajectory trajectory  # its X is this axis
    cdef readonly double position  # where the last queued move ends
    cdef readonly double asked  # where the file believes it is, which differs during an exclusion
    cdef char letter
    cdef bint timing_only
    cdef double minimum, maximum, max_velocity, max_accel, lone_accel, corner_velocity
    cdef double goal  # of the line that is running; between lines, `position`
    cdef double travel  # in the move that is being added
    cdef Ring legs

    def __init__(self, settings, double position, bint timing_only):
        self.trajectory, self.timing_only = Trajectory(), timing_only
        self.position = self.asked = self.goal = self.trajectory.position[X] = position
        self.letter = ord(settings.letter)
        self.minimum, self.maximum = settings.minimum, settings.maximum
        self.max_velocity, self.max_accel = settings.max_velocity, settings.max_accel
        self.lone_accel = settings.lone_accel or INFINITY
        self.corner_velocity = settings.corner_velocity

    def __dealloc__(self):
        free(self.legs.items)

    cdef inline Leg* leg(self, int64_t index) noexcept:
        return <Leg*>ring_at(&self.legs, index, sizeof(Leg))

    cdef int admit(self, Move* move) except -1:
        cdef double end = self.position + self.travel, share = fabs(self.travel) / move.length
        if not fabs(self.travel) < MAX_MOVE_MM:
            raise OutOfRange(f"Move out of range: {chr(self.letter)}{self.goal:.3f}")
        if not self.minimum - NEGLIGIBLE_MM <= end <= self.maximum + NEGLIGIBLE_MM:
            raise OutOfRange(
                f"Move out of range: {chr(self.letter)}{self.goal:.3f}; "
                f"{chr(self.letter)} goes from {self.minimum:g} to {self.maximum:g}"
            )
        cdef double speed = self.max_velocity / share
        move.top2 = min(move.top2, speed * speed)
        move.accel = min(move.accel, self.max_accel / share)
        if not move.travels:
            move.accel = min(move.accel, self.lone_accel / share)
        return 0

    cdef int add(self, int64_t number, Move* move) except -1:
        cdef double share = self.travel / move.length, change = share, most
        cdef Leg* last = self.leg(self.legs.tail - 1) if self.legs.tail > self.legs.head else NULL
        if last != NULL and last.move == number - 1:
            change -= last.share
        if change != 0:
            most = self.corner_velocity / change
            move.entry2 = min(move.entry2, most * most)
            move.gentle_entry2 = min(move.gentle_entry2, move.entry2)
        if self.travel == 0:
            return 0
        cdef double end = self.position + self.travel
        if fabs(end - self.goal) < NEGLIGIBLE_MM:
            end = self.goal
        (<Leg*>ring_push(&self.legs, sizeof(Leg)))[0] = Leg(number, self.position, end, share)
        self.position = end
        return 0

    cdef int commit(self, int64_t number, double time, const Trapezoid* profile) except -1:
        if self.legs.head == self.legs.tail or self.leg(self.legs.head).move != number:
            return 0
        cdef Leg leg = self.leg(self.legs.head)[0]
        cdef double[4] direction = [leg.share, 0, 0, 0]
        self.legs.head += 1
        if self.timing_only:
            return 0
        if self.trajectory.end < time:
            self.trajectory.rest_until(time)
        if profile.rise_s > 0:
            self.trajectory.extend(profile.rise_s, profile.entry, profile.accel, direction)
        if profile.cruise_s > 1e-12:
            self.trajectory.extend(profile.cruise_s, profile.cruise, 0, direction)
        if profile.fall_s > 0:
            self.trajectory.extend(profile.fall_s, profile.cruise, -profile.accel, direction)
        self.trajectory.position[X] = leg.end
        return 0


@cython.final
cdef class ExtraAxes(_Riders):
    cdef list axes

    def __init__(self, axes):
        self.axes, self.share = list(axes), 1

    cdef void aim(self, const Words* words, bint absolute) noexcept:
        """A G0 or G1 begins."""
        cdef ExtraAxis axis
        self.share = 1
        for axis in self.axes:
            axis.goal = axis.asked
            if has(words, axis.letter):
                axis.goal = word(words, axis.letter, 0) + (0 if absolute else axis.asked)

    cdef void end_line(self, bint has_run, int64_t added) noexcept:
        """The look-ahead keeps only its first `added` moves."""
        cdef ExtraAxis axis
        for axis in self.axes:
            while axis.legs.tail > axis.legs.head and axis.leg(axis.legs.tail - 1).move >= added:
                axis.legs.tail -= 1
                axis.position = axis.leg(axis.legs.tail).start
            if has_run:
                axis.asked = axis.goal
            axis.goal = axis.position

    cdef double measure(self) noexcept:
        """A move begins. Returns the longest travel of any axis in it."""
        cdef double longest = 0
        cdef ExtraAxis axis
        for axis in self.axes:
            axis.travel = (axis.goal - axis.position) * self.share
            if fabs(axis.travel) < NEGLIGIBLE_MM:
                axis.travel = 0
            longest = max(longest, fabs(axis.travel))
        self.share = 1
        return longest

    cdef int admit(self, Move* move) except -1:
        """Refuses the move, or slows it as the axes need."""
        cdef ExtraAxis axis
        for axis in self.axes:
            if axis.travel != 0:
                axis.admit(move)
        return 0

    cdef int add(self, int64_t number, Move* move) except -1:
        """The move is queued. Lowers its entry speed where an axis would change speed at once.

        Returns whether any axis rides along with it.
        """
        cdef bint is_ridden = False
        cdef ExtraAxis axis
        for axis in self.axes:
            axis.add(number, move)
            is_ridden |= axis.travel != 0
        return is_ridden

    cdef int commit(self, int64_t number, double time, const Trapezoid* profile) except -1:
        """The move's speeds are fixed, and it starts at `time`."""
        cdef ExtraAxis axis
        for axis in self.axes:
            axis.commit(number, time, profile)
        return 0
