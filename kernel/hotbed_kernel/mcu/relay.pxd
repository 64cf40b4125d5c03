from libc.stdint cimport uint8_t

from hotbed_kernel.mcu.link cimport Event, Link

cdef enum:
    MAX_MEMBERS = 16

cdef struct Phrase:
    int size
    uint8_t data[16]

cdef struct Member:
    void* link
    int channel
    Phrase report_start
    Phrase timeout_start
    Phrase trigger
    double heard_at
    double expires_at

cdef class Relay:
    cdef list links
    cdef Member members[MAX_MEMBERS]
    cdef int count
    cdef double timeout
    cdef bint fired

    cdef void hear(self, Link link, int first_event) noexcept nogil
    cdef void _on_report(self, Member* member, const Event* event) noexcept nogil
    cdef void _fire(self, Member* source) noexcept nogil
    cdef void _put_off_timeout(self, Member* member) noexcept nogil
