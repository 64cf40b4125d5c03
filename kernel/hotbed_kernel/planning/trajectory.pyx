# cython: auto_pickle=False, binding=False, cdivision=True
"""The planned path: phases of constant acceleration, end to end in time, rests included."""

from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from hotbed_kernel.planning.ring cimport ring_push

from hotbed_kernel.planning import reports

cdef double[4] NOWHERE = [0, 0, 0, 0]


cdef tuple motion_on_curve(const Phase* phase, double elapsed, bint is_moving):
    cdef double[4] position, velocity
    cdef int axis
    for axis in range(AXES):
        velocity[axis] = phase.direction[axis] + phase.pull[axis] * elapsed
        position[axis] = phase.position[axis] + velocity[axis] * elapsed
        velocity[axis] = (velocity[axis] + phase.pull[axis] * elapsed) * is_moving
    return tuple(position), sqrt(dot(velocity, velocity)), velocity[E]


cdef object chord_of(Phase* phase):
    """A straight phase with the same ends, for those who read phases as Klipper has them."""
    cdef double duration = phase.end - phase.start
    cdef double[4] chord
    cdef int axis
    for axis in range(AXES):
        chord[axis] = phase.direction[axis] + phase.pull[axis] * duration
    cdef double mean_speed = sqrt(dot(chord, chord))
    for axis in range(AXES):
        chord[axis] = chord[axis] / mean_speed if mean_speed else 0
    return reports.Phase(
        phase.start,
        duration,
        dot(phase.direction, chord),
        2 * dot(phase.pull, chord),
        tuple(phase.position),
        tuple(chord),
    )


cdef class Trajectory:
    def __init__(self):
        self.rest_until(0)

    def __dealloc__(self):
        free(self.ring.items)

    cdef int extend(
        self, double duration, double speed, double accel, const double* direction
    ) except -1:
        cdef Phase* phase = <Phase*>ring_push(&self.ring, sizeof(Phase))
        cdef double distance = (speed + 0.5 * accel * duration) * duration
        cdef int axis
        phase.start = self.end
        phase.end = self.end = self.end + duration
        phase.speed, phase.half_accel, phase.move = speed, 0.5 * accel, self.moves
        phase.prints = direction[E] > 0 and (direction[X] != 0 or direction[Y] != 0)
        phase.is_curved = False
        memcpy(phase.position, self.position, sizeof(self.position))
        memcpy(phase.direction, direction, sizeof(self.position))
        memcpy(phase.pull, direction, sizeof(self.position))
        for axis in range(AXES):
            self.position[axis] += direction[axis] * distance
        return 0

    cdef int _curve(
        self, double duration, const double* entry, const double* exit, bint prints
    ) except -1:
        """Adds a parabola, along which each axis goes from one velocity to another."""
        cdef Phase* phase = <Phase*>ring_push(&self.ring, sizeof(Phase))
        cdef double half_rate = 0.5 / duration
        cdef int axis
        phase.start = self.end
        phase.end = self.end = self.end + duration
        phase.speed, phase.half_accel, phase.move = 1, 1, self.moves
        phase.prints, phase.is_curved = prints, True
        for axis in range(AXES):
            phase.position[axis] = self.position[axis]
            phase.direction[axis] = entry[axis]
            phase.pull[axis] = (exit[axis] - entry[axis]) * half_rate
            self.position[axis] += 0.5 * (entry[axis] + exit[axis]) * duration
        return 0

    cpdef rest_until(self, double time):
        """Adds a rest, though it be of no length."""
        self.extend(max(0.0, time - self.end), 0, 0, NOWHERE)

    cdef int64_t find(self, double time) noexcept:
        """The first phase that ends after `time`, or else the last."""
        cdef int64_t middle, low = self.ring.head, high = self.ring.tail - 1
        while low < high:
            middle = (low + high) // 2
            if phase_at(&self.ring, middle).end > time:
                high = middle
            else:
                low = middle + 1
        return low

    def forget(self, double before):
        self.ring.head = self.find(before)

    def cut(self, double time):
        """Drops what comes after `time`."""
        self.ring.tail = self.find(time) + 1
        cdef Phase* last = phase_at(&self.ring, self.ring.tail - 1)
        self.end = last.end = max(last.start, min(last.end, time))
        self.motion_end = min(self.motion_end, self.end)

    def motion_at(self, double time):
        cdef Phase* phase = phase_at(&self.ring, self.find(time))
        cdef double elapsed = max(phase.start, min(time, phase.end)) - phase.start
        if phase.is_curved:
            return motion_on_curve(phase, elapsed, phase.start <= time < phase.end)
        cdef double distance = (phase.speed + phase.half_accel * elapsed) * elapsed
        cdef double speed = phase.speed + 2 * phase.half_accel * elapsed
        if not phase.start <= time < phase.end:
            speed = 0
        position = [phase.position[axis] + phase.direction[axis] * distance for axis in range(AXES)]
        travels = phase.direction[X] != 0 or phase.direction[Y] != 0 or phase.direction[Z] != 0
        return tuple(position), speed if travels else 0.0, speed * phase.direction[E]

    def phases(self, double start, double end):
        cdef Phase* phase
        cdef int64_t index
        found = []
        for index in range(self.find(start), self.find(end) + 1):
            phase = phase_at(&self.ring, index)
            if not start <= phase.start < end:
                continue
            if phase.is_curved:
                found.append(chord_of(phase))
            elif phase.speed != 0 or phase.half_accel != 0:
                found.append(
                    reports.Phase(
                        phase.start,
                        phase.end - phase.start,
                        phase.speed,
                        2 * phase.half_accel,
                        tuple(phase.position),
                        tuple(phase.direction),
                    )
                )
        return found

    def _polynomials(self, double start, double end):
        cdef Phase* phase
        cdef int64_t index
        found = []
        for index in range(self.find(start), self.find(end) + 1):
            phase = phase_at(&self.ring, index)
            if start <= phase.start < end and (phase.speed != 0 or phase.half_accel != 0):
                velocity = tuple([phase.speed * phase.direction[axis] for axis in range(AXES)])
                accel = tuple([2 * phase.half_accel * phase.pull[axis] for axis in range(AXES)])
                duration = phase.end - phase.start
                found.append((phase.start, duration, tuple(phase.position), velocity, accel))
        return found
