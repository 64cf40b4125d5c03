# cython: auto_pickle=False, binding=False, cdivision=True
"""One motor's steps, on their way from exact times to `queue_step` runs, and those runs' history.

`due[head:tail]` are the steps not yet in a run, all in one `direction`, as ticks after `origin`.
`due[head - 1]` is the step before them. `last_clock` and `position` are where the newest run
ends. Runs from `unsent` on have not been handed out.
"""

cimport cython
from libc.stdlib cimport calloc, free

from hotbed_kernel.planning.fitting cimport MAX_RUN_STEPS, Fit, Search, Steps, best_search
from hotbed_kernel.planning.loops cimport LOOP_BLOCK
from hotbed_kernel.planning.ring cimport ring_push

cdef Search fit_run = best_search()
cdef double EARLY_S = 25e-6
cdef double REVERSAL_S = 750e-6
cdef enum:
    KEPT_STEPS = 4096  # a run is not closed for lack of room before it could be this long
    # Steps are held for this many ticks at most, and a piece of a curve is no longer, so that
    # differences fit in 32 bits.
    SPAN_TICKS = 1 << 28


@cython.final
cdef class RunQueue:
    def __cinit__(self, double frequency):
        self.due = <int32_t*>calloc(MAX_RUN_STEPS + LOOP_BLOCK, sizeof(int32_t))
        if self.due == NULL:
            raise MemoryError
        self.tolerance = <int32_t>(EARLY_S * frequency)
        self.reversal_ticks = <int32_t>(REVERSAL_S * frequency)
        self.restart(0)

    def __dealloc__(self):
        free(self.due)
        free(self.ring.items)

    cdef int32_t* reserve(self, int count, double clock) except NULL:
        """Where to write up to MAX_RESERVED steps, due within SPAN_TICKS after `clock`."""
        cdef int64_t shift = <int64_t>clock - self.origin
        if self.tail + count <= MAX_RUN_STEPS and -SPAN_TICKS < shift < 2 * SPAN_TICKS:
            return self.due + self.tail
        while self.head < self.tail and (
            self.tail - self.head > KEPT_STEPS or self.due[self.head] < shift - SPAN_TICKS
        ):
            self.take_run(self.tail - (self.due[self.tail - 1] > shift - self.reversal_ticks))
        cdef int index, kept = self.tail - self.head
        cdef const int32_t* old = self.due + self.head
        cdef int32_t* new_due = self.due + 1
        new_due[-1] = min(SPAN_TICKS, max(-2 * SPAN_TICKS, old[-1] - shift))
        for index in range(kept):
            new_due[index] = old[index] - <int32_t>shift
        self.head, self.tail, self.origin = 1, 1 + kept, self.origin + shift
        return self.due + self.tail

    cdef int accept(self, int count, int direction) except -1:
        """Takes the steps just written. A step undone at once is dropped, with its undoing."""
        cdef int first = self.tail, end = self.tail + count
        if direction != self.direction:
            if (
                self.may_retract
                and self.head < self.tail
                and self.due[first] - self.due[first - 1] < self.reversal_ticks
            ):
                self.tail, first = self.tail - 1, first + 1
                if count == 1:
                    self.may_retract = False
                    return 0
            while self.head < self.tail:
                self.take_run(self.tail)
            self.due[first - 1] = self.due[self.tail - 1]
            self.head, self.direction = first, direction
        self.tail, self.may_retract = end, True
        return 0

    cdef int close(self, int64_t clock, int64_t known_clock) except -1:
        """Makes every run that could begin by `clock`. No step is missing before `known_clock`."""
        cdef int end = self.tail
        if self.origin + self.due[end - 1] + self.reversal_ticks > known_clock:
            end -= 1  # It may yet be undone.
        while self.head < end and self.origin + self.due[self.head] - self.tolerance <= clock:
            self.take_run(end)
        return 0

    cdef int take_run(self, int end) except -1:
        cdef Steps steps = Steps(self.due + self.head, end - self.head, 0, self.tolerance)
        cdef int64_t interval = self.origin + steps.due[0] - self.last_clock
        cdef Fit fit = Fit(1, 0, 0)
        if 0 < interval < SPAN_TICKS:
            steps.last = <int32_t>(self.last_clock - self.origin)
            fit = fit_run(&steps)
            interval = fit.interval
        # After a long rest the interval wraps. So does the board's sum, and the run is sent when
        # its time is near.
        interval = max(1, interval)
        cdef Run* run = <Run*>ring_push(&self.ring, sizeof(Run))
        run.first_clock, run.position = self.last_clock + interval, self.position
        run.interval, run.count, run.add = <uint32_t>interval, fit.count, fit.add
        run.direction = self.direction
        run.dir_level = (self.direction > 0) != self.invert_dir
        self.last_clock = last_step_clock(run)
        self.position += run.count * run.direction
        self.head += fit.count
        return 0

    cdef void forget(self, int64_t clock) noexcept:
        """Keeps the last run that began before `clock`, and all after it."""
        cdef int64_t middle, high = self.unsent - 1
        while self.ring.head < high:
            middle = (self.ring.head + high + 1) // 2
            if run_at(&self.ring, middle).first_clock < clock:
                self.ring.head = middle
            else:
                high = middle - 1

    cdef void drop_unsent(self) noexcept:
        self.head = self.tail
        if self.unsent < self.ring.tail:
            self.position = run_at(&self.ring, self.unsent).position
            self.ring.tail = self.unsent
            self.last_clock = 0
            if self.ring.head < self.unsent:
                self.last_clock = last_step_clock(run_at(&self.ring, self.unsent - 1))
        self.origin, self.due[self.head - 1] = self.last_clock, 0

    cdef void restart(self, int64_t position) noexcept:
        """Forgets everything: the next run counts from clock 0."""
        self.head = self.tail = 1
        self.ring.head = self.unsent = self.ring.tail
        self.origin = self.last_clock = self.due[0] = 0
        self.position = position

    cdef int64_t steps_at(self, int64_t clock) noexcept:
        cdef int64_t index = self.ring.tail - 1
        if index < self.ring.head:
            return self.position
        while index > self.ring.head and run_at(&self.ring, index).first_clock > clock:
            index -= 1
        cdef Run* run = run_at(&self.ring, index)
        cdef int taken = 0
        while taken < run.count and step_clock(run, taken) <= clock:
            taken += 1
        return run.position + taken * run.direction
