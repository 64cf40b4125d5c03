# cython: auto_pickle=False, binding=False, cdivision=True
"""Merges a board's runs in time order, and encodes them as the records that the link sends."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport INT64_MAX, int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from hotbed_kernel.planning.ring cimport Ring
from hotbed_kernel.planning.runs cimport Run, run_at
from hotbed_kernel.planning.stepper cimport Clock, Stepper

cdef enum:
    MAX_STEPPERS = 64
    TAKES_MOVE_SLOT = 1
    UNKNOWN = -1


cdef struct Record:  # little-endian, as is every host that we run on
    int64_t clock
    uint8_t size, flags
    uint8_t data[22]


cdef struct Motor:
    const Ring* runs
    int64_t next, end  # the runs to hand out
    int64_t steps
    int oid, dir_level
    Record opening  # of a `queue_step`: the same in every one


cdef inline uint8_t* put_integer(uint8_t* out, int32_t value) noexcept:
    """Seven bits a byte, highest first; the first byte is worth -32 to 95.

    Sizes are hard to predict, so it has no branch: it always writes eight bytes, zeros last.
    """
    cdef uint32_t bits = value
    cdef int spare = (
        (bits + (1u << 5) < 1u << 7)
        + (bits + (1u << 12) < 1u << 14)
        + (bits + (1u << 19) < 1u << 21)
        + (bits + (1u << 26) < 1u << 28)
    )
    cdef uint64_t encoded = (
        <uint8_t>(value >> 28 | 0x80)
        | <uint64_t><uint8_t>(bits >> 21 | 0x80) << 8
        | <uint64_t><uint8_t>(bits >> 14 | 0x80) << 16
        | <uint64_t><uint8_t>(bits >> 7 | 0x80) << 24
        | <uint64_t>(bits & 0x7F) << 32
    ) >> 8 * spare
    memcpy(out, &encoded, sizeof(encoded))
    return out + 5 - spare


cdef inline uint8_t* open_record(Record* record, int64_t clock, int command, int oid) noexcept:
    memset(record, 0, sizeof(Record))
    record.clock = clock
    return put_integer(put_integer(record.data, command), oid)


cdef inline Record* close_record(Record* record, uint8_t* end) noexcept:
    record.size = end - record.data
    return record + 1


@cython.final
cdef class Board(Clock):
    cdef int16_t queue_step, set_next_step_dir, reset_step_clock
    cdef list steppers
    cdef Motor motors[MAX_STEPPERS]

    def __init__(self, settings):
        self.queue_step, self.set_next_step_dir, self.reset_step_clock = settings[:3]
        self.frequency, self.offset = settings.frequency, settings.offset
        self.steppers = []

    def add_stepper(self, uint8_t oid, double step_distance, bint invert_dir):
        if len(self.steppers) == MAX_STEPPERS:
            raise ValueError(f"a board can have {<int>MAX_STEPPERS} steppers at most")
        cdef Stepper stepper = Stepper(self, step_distance, invert_dir)
        cdef Motor* motor = &self.motors[len(self.steppers)]
        motor.oid, motor.runs = oid, &stepper.queue.ring
        close_record(&motor.opening, open_record(&motor.opening, 0, self.queue_step, oid))
        motor.opening.flags = TAKES_MOVE_SLOT
        self.steppers.append(stepper)
        return stepper

    cdef int64_t clock_at(self, double time) noexcept:
        return <int64_t>max(-4e18, min(4e18, self.offset + time * self.frequency))

    def collect(self, double until, double forget_before, list starts not None):
        """The records of the runs that begin by `until`. Adds to `starts`."""
        cdef Stepper stepper
        cdef Motor* motor
        cdef Py_ssize_t index, count = 0
        for index, stepper in enumerate(self.steppers):
            stepper.queue.close(self.clock_at(until), self.clock_at(stepper.solved_time))
            count += self.select(stepper, &self.motors[index], self.clock_at(until))
        records = PyBytes_FromStringAndSize(NULL, count * sizeof(Record))
        self.merge(<Record*>PyBytes_AS_STRING(records))
        for index, stepper in enumerate(self.steppers):
            motor = &self.motors[index]
            if stepper.watched and motor.steps:
                first_clock = run_at(motor.runs, stepper.queue.unsent).first_clock
                starts.append((stepper, (first_clock - self.offset) / self.frequency))
                stepper.watched = False
            stepper.total_steps += motor.steps
            stepper.queue.unsent = motor.end
            stepper.queue.forget(self.clock_at(forget_before))
        return records

    cdef Py_ssize_t select(self, Stepper stepper, Motor* motor, int64_t clock) noexcept:
        """Picks a motor's runs, and returns how many records they make."""
        cdef const Run* run
        motor.next = motor.end = stepper.queue.unsent
        motor.steps = 0
        if stepper.needs_reset:
            motor.dir_level = UNKNOWN
        cdef int level = motor.dir_level
        cdef Py_ssize_t turns = 0
        while motor.end < motor.runs.tail:
            run = run_at(motor.runs, motor.end)
            if run.first_clock > clock:
                break
            turns += run.dir_level != level
            level = run.dir_level
            motor.steps += run.count
            motor.end += 1
        if motor.steps == 0:
            return 0
        stepper.needs_reset = False
        return motor.end - motor.next + turns + (motor.dir_level == UNKNOWN)

    cdef void merge(self, Record* record) noexcept:
        cdef int64_t[MAX_STEPPERS] clocks
        cdef int64_t earliest
        cdef int index, chosen, count = len(self.steppers)
        for index in range(count):
            clocks[index] = next_clock(&self.motors[index])
        while True:
            chosen, earliest = 0, INT64_MAX
            for index in range(count):
                chosen = index if clocks[index] < earliest else chosen
                earliest = min(earliest, clocks[index])
            if earliest == INT64_MAX:
                return
            record = self.encode_next(&self.motors[chosen], record)
            clocks[chosen] = next_clock(&self.motors[chosen])

    cdef inline Record* encode_next(self, Motor* motor, Record* record) noexcept:
        cdef const Run* run = run_at(motor.runs, motor.next)
        cdef uint8_t* out
        motor.next += 1
        if motor.dir_level == UNKNOWN:
            out = open_record(record, run.first_clock, self.reset_step_clock, motor.oid)
            record = close_record(record, put_integer(out, 0))
        if motor.dir_level != run.dir_level:
            motor.dir_level = run.dir_level
            out = open_record(record, run.first_clock, self.set_next_step_dir, motor.oid)
            record = close_record(record, put_integer(out, motor.dir_level))
        record[0] = motor.opening
        record.clock, out = run.first_clock, record.data + motor.opening.size
        out = put_integer(put_integer(put_integer(out, run.interval), run.count), run.add)
        return close_record(record, out)


cdef inline int64_t next_clock(const Motor* motor) noexcept:
    return run_at(motor.runs, motor.next).first_clock if motor.next < motor.end else INT64_MAX
