from libc.stdint cimport int64_t, uint8_t, uint32_t

from hotbed_kernel.mcu.frames cimport MAX_CONTENT_BYTES

cdef enum:
    STEP_CHANNEL = 0

cdef struct Command:
    int64_t earliest
    int64_t deadline
    uint32_t ticket
    uint8_t takes_slot
    uint8_t size
    uint8_t data[MAX_CONTENT_BYTES]

cdef struct Channel:
    Command* ring
    size_t capacity
    # Counts that only grow. Commands from `retired` to `sent` may still hold a slot.
    size_t retired
    size_t sent
    size_t queued

cdef class Schedule:
    cdef Channel* channels
    cdef int channel_count
    cdef int slots
    cdef int step_slots
    cdef int slots_used
    cdef int64_t horizon
    cdef size_t waiting_bytes

    cdef Command* append(self, int number, const uint8_t* data, int size) noexcept nogil
    cdef int choose(self, int64_t clock) noexcept nogil
    cdef Command* head(self, int number) noexcept nogil
    cdef void pop(self, int number) noexcept nogil
    cdef int64_t next_release(self, int64_t* deadline) noexcept nogil
    cdef void clear(self, int number) noexcept nogil
    cdef int64_t _retire(self, int64_t clock) noexcept nogil
    cdef bint _lacks_slot(self, int number) noexcept nogil
