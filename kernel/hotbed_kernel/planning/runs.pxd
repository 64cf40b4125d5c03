cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t

from hotbed_kernel.planning.ring cimport Ring, ring_at


cdef enum:
    MAX_RESERVED = 2048  # steps that may be added at once


cdef struct Run:
    int64_t first_clock
    int64_t position  # the net steps before it
    uint32_t interval
    int32_t count, add
    int16_t direction, dir_level  # 1 or -1; what the dir pin is set to


@cython.final
cdef class RunQueue:
    cdef int32_t* due
    cdef int head, tail
    cdef int64_t origin
    cdef int direction
    cdef bint may_retract, invert_dir
    cdef int32_t tolerance, reversal_ticks
    cdef int64_t last_clock, position
    cdef Ring ring
    cdef int64_t unsent

    cdef int32_t* reserve(self, int count, double clock) except NULL
    cdef int accept(self, int count, int direction) except -1
    cdef int close(self, int64_t clock, int64_t known_clock) except -1
    cdef int take_run(self, int end) except -1
    cdef void forget(self, int64_t clock) noexcept
    cdef void drop_unsent(self) noexcept
    cdef void restart(self, int64_t position) noexcept
    cdef int64_t steps_at(self, int64_t clock) noexcept


cdef inline Run* run_at(const Ring* ring, int64_t index) noexcept:
    return <Run*>ring_at(ring, index, sizeof(Run))


cdef inline int64_t step_clock(const Run* run, int64_t index) noexcept:
    return run.first_clock + index * run.interval + (index * (index + 1) >> 1) * run.add


cdef inline int64_t last_step_clock(const Run* run) noexcept:
    return step_clock(run, run.count - 1)
