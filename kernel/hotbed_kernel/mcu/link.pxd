from libc.stdint cimport int64_t, uint8_t, uint32_t

from hotbed_kernel.mcu.frames cimport MAX_BLOCK_BYTES, MAX_CONTENT_BYTES
from hotbed_kernel.mcu.schedule cimport Schedule

cdef enum:
    SEQUENCE_SPACE = 16
    MAX_BURST_BYTES = 1024  # the most that one `write_out` produces

cdef enum Kind:  # as in events.py
    RESPONSE, ARRIVED, RESTARTED, SILENT

cdef struct Event:
    double sent
    double received
    uint32_t ticket
    uint8_t kind
    uint8_t size
    uint8_t content[MAX_CONTENT_BYTES]

cdef struct Block:
    uint8_t data[MAX_BLOCK_BYTES]
    int content_size
    int64_t deadline
    uint32_t tickets[MAX_CONTENT_BYTES]
    int ticket_count
    double first_sent_at
    double lands_at  # when its latest copy will have left the wire
    int64_t first_copy  # the numbers of its first and latest transmissions
    int64_t last_copy
    bint in_doubt  # resent on a timeout, so an acknowledgement may be for either copy

cdef struct Counters:
    int64_t bytes_write
    int64_t bytes_read
    int64_t bytes_retransmit
    int64_t bytes_invalid
    int64_t retransmit_seq

cdef class Link:
    cdef Schedule schedule
    cdef Counters counters
    cdef double clock_offset, frequency, byte_time
    cdef int window_bytes
    cdef bint identified

    # Sequence numbers: acknowledged <= cursor <= sealed. The block `sealed` is being filled.
    cdef Block blocks[SEQUENCE_SPACE]
    cdef int64_t acknowledged, cursor, sealed
    cdef int64_t transmissions, answers
    cdef int padding, timeouts, strange_blocks
    cdef bint probing, reported_silent
    cdef double wire_free_at, progress_at, sealed_at
    cdef double quickest_rtt, srtt, rttvar, backoff, loss

    cdef uint8_t received[2 * MAX_BLOCK_BYTES]
    cdef int received_size
    cdef Event* events
    cdef int event_count, event_capacity

    cdef void read_in(self, const uint8_t* data, int size, double now) noexcept nogil
    cdef int write_out(self, uint8_t* out, double now) noexcept nogil
    cdef double wake_time(self) noexcept nogil
    cdef bint is_idle(self) noexcept nogil
    cdef int64_t clock_at(self, double time) noexcept nogil
    cdef double time_at(self, int64_t clock) noexcept nogil

    cdef Block* _block(self, int64_t sequence) noexcept nogil
    cdef void _parse(self, double now) noexcept nogil
    cdef bint _has_later_block(self, int start) noexcept nogil
    cdef void _on_block(self, const uint8_t* block, double now) noexcept nogil
    cdef void _acknowledge(self, int64_t sequence, double now) noexcept nogil
    cdef void _time_round_trip(self, Block* block, double now) noexcept nogil
    cdef void _on_answer(self, double now) noexcept nogil
    cdef void _on_strange_sequence(self, int ahead, double now) noexcept nogil
    cdef void _on_timeout(self, double now) noexcept nogil
    cdef void _go_back(self, bint in_doubt) noexcept nogil
    cdef bint _fill(self, double now) noexcept nogil
    cdef void _seal(self, double now) noexcept nogil
    cdef double _seal_time(self) noexcept nogil
    cdef int _copy_out(self, uint8_t* out, double now) noexcept nogil
    cdef int _bytes_in_flight(self) noexcept nogil
    cdef double _rto(self) noexcept nogil
    cdef double _timeout_at(self) noexcept nogil
    cdef Event* _emit(self, Kind kind, double now) noexcept nogil
