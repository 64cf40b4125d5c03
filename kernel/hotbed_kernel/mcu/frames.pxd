from libc.stdint cimport uint8_t, uint64_t

cdef enum:
    SYNC = 0x7E
    HEADER_BYTES = 2
    FRAMING_BYTES = 5
    MAX_BLOCK_BYTES = 64
    MAX_CONTENT_BYTES = 59
    SEQUENCE_MASK = 0x0F
    TAKES_SLOT = 1

cdef struct StepRecord:
    uint64_t clock
    uint8_t size
    uint8_t flags
    uint8_t data[22]

cdef int seal(uint8_t* block, int content_size, uint64_t sequence) noexcept nogil
cdef int measure(const uint8_t* data, int available) noexcept nogil
cdef Py_ssize_t count_records(bytes records) except -1
