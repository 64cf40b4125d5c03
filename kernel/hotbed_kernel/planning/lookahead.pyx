# cython: auto_pickle=False, binding=False, cdivision=True
"""Chooses each move's speeds, as if the whole file were known.

Two speed profiles run through the junctions: the real one, and a gentle one whose acceleration
is lowered by `minimum_cruise_ratio`. The gentle profile is a row of hills, and the top of each
hill caps the real speed under it; that is what keeps a zigzag from being all acceleration.

Between hills lie valleys: junctions held down by their own limit. Once enough path follows a
valley to stop in gently, no later move can change anything before it, so it can be planned.
The result does not depend on when that is done.
"""

from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memcpy

from hotbed_kernel.planning.ring cimport ring_push

from collections import deque

cdef double PLAN_EVERY_S = 0.1
cdef double INHERITED = -1  # as `cruise2`: the move only slows down, from the one before it


cdef inline double gentle_gain2(const Move* move) noexcept:
    return 2 * move.length * move.gentle_accel


cdef class _Riders:
    """Only the interface, so that a printer with no extra axis does not load their code."""

    cdef void aim(self, const Words* words, bint absolute) noexcept:
        pass

    cdef void end_line(self, bint has_run, int64_t added) noexcept:
        pass

    cdef double measure(self) noexcept:
        return 0

    cdef int admit(self, Move* move) except -1:
        return 0

    cdef int add(self, int64_t number, Move* move) except -1:
        return 0

    cdef int commit(self, int64_t number, double time, const Trapezoid* profile) except -1:
        return 0


cdef class LookAhead:
    def __init__(self, Trajectory trajectory not None, bint timing_only):
        self.trajectory, self.timing_only = trajectory, timing_only
        self.at_rest = True
        self.marks, self.reached, self.next_mark = deque(), [], NO_MARK

    def __dealloc__(self):
        free(self.ring.items)

    @property
    def queued(self):
        return self.ring.tail - self.ring.head

    @property
    def added(self):
        return self.ring.tail

    cdef int add(self, const Move* move) except -1:
        """Queues a move, with the highest entry speeds that the moves before it allow."""
        cdef Move* after = <Move*>ring_push(&self.ring, sizeof(Move))
        cdef Move* before
        after[0] = move[0]
        after.entry2 = after.gentle_entry2 = 0
        if self.ring.tail - self.ring.head > 1:
            before = move_at(&self.ring, self.ring.tail - 2)
            after.entry2 = min(junction_limit2(before, after), before.entry2 + gain2(before))
            after.gentle_entry2 = min(after.entry2, before.gentle_entry2 + gentle_gain2(before))
        if self._riders is not None:
            self._riders.add(self.ring.tail - 1, after)
        self.unplanned_s += move.length / sqrt(move.top2)
        return 0

    cdef int plan_if_due(self) except -1:
        if self.unplanned_s < PLAN_EVERY_S and self.ring.tail < self.plan_at_count:
            return 0
        self.plan(self.last_fixed_valley())
        if self.ring.tail - self.ring.head > MAX_QUEUED_MOVES:
            self.flush()
        self.unplanned_s = 0
        self.plan_at_count = self.ring.tail + max(256, self.ring.tail - self.ring.head)
        return 0

    cdef int64_t last_fixed_valley(self) noexcept:
        cdef double stoppable2 = 0
        cdef Move* move
        cdef Move* before
        cdef int64_t index
        for index in range(self.ring.tail - 1, self.ring.head, -1):
            move, before = move_at(&self.ring, index), move_at(&self.ring, index - 1)
            stoppable2 += gentle_gain2(move)
            if move.gentle_entry2 < stoppable2:
                stoppable2 = move.gentle_entry2
                if stoppable2 < before.gentle_entry2 + gentle_gain2(before):
                    return index
        return self.ring.head

    cdef int plan(self, int64_t end) except -1:
        """Plans the moves before `end`, which is a fixed valley or the end of the queue."""
        if end == self.ring.head:
            return 0
        cdef double last_exit2 = move_at(&self.ring, end).entry2 if end < self.ring.tail else 0
        cdef double exit2, cruise2 = 0
        cdef Move* move
        self.choose_speeds(end, last_exit2)
        while self.ring.head < end:
            move = move_at(&self.ring, self.ring.head)
            self.ring.head += 1
            exit2 = last_exit2
            if self.ring.head < end:
                exit2 = move_at(&self.ring, self.ring.head).entry2
            cruise2 = min(cruise2, move.entry2) if move.cruise2 == INHERITED else move.cruise2
            self.commit(
                move, sqrt(min(move.entry2, cruise2)), sqrt(cruise2), sqrt(min(exit2, cruise2))
            )
            if self.ring.head == self.next_mark:
                self.report_marks()
        self.at_rest = last_exit2 == 0
        self.trajectory.motion_end = self.trajectory.end
        return 0

    cdef void choose_speeds(self, int64_t end, double exit2) noexcept:
        """Goes backwards, lowering each `entry2` to what can be braked from; sets `cruise2`."""
        cdef double gentle_exit2 = exit2, hilltop2 = 0, brakable2, gently_brakable2
        cdef bint past_hilltop = True
        cdef Move* move
        cdef int64_t index
        for index in range(end - 1, self.ring.head - 1, -1):
            move = move_at(&self.ring, index)
            brakable2 = exit2 + gain2(move)
            gently_brakable2 = gentle_exit2 + gentle_gain2(move)
            exit2 = move.entry2 = min(move.entry2, brakable2)
            if move.gentle_entry2 >= gently_brakable2:
                move.cruise2, gentle_exit2, past_hilltop = INHERITED, gently_brakable2, True
                continue
            if past_hilltop or move.gentle_entry2 + gentle_gain2(move) > gentle_exit2:
                hilltop2 = 0.5 * (move.gentle_entry2 + gently_brakable2)
            move.cruise2 = min(0.5 * (move.entry2 + brakable2), move.top2, hilltop2)
            gentle_exit2, past_hilltop = move.gentle_entry2, False

    cdef int commit(self, const Move* move, double entry, double cruise, double exit) except -1:
        cdef double rise_s = (cruise - entry) / move.accel, fall_s = (cruise - exit) / move.accel
        cdef double ramps_mm = 0.5 * ((entry + cruise) * rise_s + (cruise + exit) * fall_s)
        cdef double cruise_s = max(0.0, (move.length - ramps_mm) / cruise)
        cdef Trapezoid profile
        if self._riders is not None:
            profile = Trapezoid(rise_s, cruise_s, fall_s, entry, cruise, move.accel)
            self._riders.commit(self.ring.head - 1, self.trajectory.end, &profile)
        self.motion_time += rise_s + cruise_s + fall_s
        if self.timing_only:
            self.trajectory.end += rise_s + cruise_s + fall_s
            return 0
        if rise_s > 0:
            self.trajectory.extend(rise_s, entry, move.accel, move.direction)
        if cruise_s > 1e-12:
            self.trajectory.extend(cruise_s, cruise, 0, move.direction)
        if fall_s > 0:
            self.trajectory.extend(fall_s, cruise, -move.accel, move.direction)
        memcpy(self.trajectory.position, move.target, sizeof(move.target))
        self.trajectory.moves = self.ring.head
        return 0

    cpdef double flush(self) except? -1:
        self.plan(self.ring.tail)
        self.unplanned_s = 0
        return self.trajectory.end

    def dwell(self, double seconds):
        self.flush()
        self.motion_time += seconds
        if self.timing_only:
            self.trajectory.end += seconds
        else:
            self.trajectory.rest_until(self.trajectory.end + seconds)

    def discard(self):
        self.trajectory.moves = self.ring.head = self.ring.tail
        self.at_rest = True
        self.report_marks()

    def mark(self, number):
        self.marks.append((self.ring.tail, number))
        self.report_marks()

    def take_reached(self):
        reached, self.reached = self.reached, []
        return reached

    cdef int report_marks(self) except -1:
        while self.marks and self.marks[0][0] <= self.ring.head:
            self.reached.append((self.marks.popleft()[1], self.trajectory.end))
        self.next_mark = self.marks[0][0] if self.marks else NO_MARK
        return 0
