"""Joins the `trsync` triggers of several boards into one, for a homing move.

When any board's trigger fires, the others are fired. Until then each board's timeout is kept a
fixed time after the latest moment at which all the others are known not to have fired. A board
that homes alone is kept going by its own reports, so that it stops if the host goes away.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcmp, memcpy

from hotbed_kernel.mcu.link cimport RESPONSE

cdef double MIN_EXTENSION_S = 0.002
cdef enum:
    INTEGER_BYTES = 5


cdef Phrase phrase(bytes data) except *:
    cdef Phrase result
    result.size = len(data)
    if result.size + INTEGER_BYTES > <int>sizeof(result.data):
        raise ValueError("too long for a trsync message")
    memcpy(result.data, <const char*>data, result.size)
    return result


cdef uint32_t read_integer(const Event* event, int* offset) noexcept nogil:
    cdef uint32_t value = 0
    cdef uint8_t byte = 0x80
    cdef int start = offset[0]
    while byte & 0x80 and offset[0] < event.size:
        byte = event.content[offset[0]]
        value = value << 7 | byte & 0x7F
        if offset[0] == start and value >= 96:
            value -= 128
        offset[0] += 1
    return value


cdef void append_integer(Phrase* message, uint32_t value) noexcept nogil:
    cdef int index
    for index in range(INTEGER_BYTES - 1, -1, -1):
        message.data[message.size] = (value >> 7 * index) & 0x7F | (0x80 if index else 0)
        message.size += 1


cdef class Relay:
    def __cinit__(self, double timeout):
        self.timeout = timeout
        self.links = []

    def add(
        self, Link link not None, int channel, double start,
        bytes report_start, bytes timeout_start, bytes trigger,
    ):
        if self.count == MAX_MEMBERS:
            raise ValueError(f"at most {MAX_MEMBERS} boards can home together")
        cdef Member* member = &self.members[self.count]
        member.link, member.channel = <void*>link, channel
        member.heard_at, member.expires_at = start, start + self.timeout
        member.report_start = phrase(report_start)
        member.timeout_start = phrase(timeout_start)
        member.trigger = phrase(trigger)
        self.links.append(link)
        self.count += 1

    def observe(self, Link link not None):
        self.hear(link, 0)

    cdef void hear(self, Link link, int first_event) noexcept nogil:
        """Act on the reports among a link's events, from `first_event` on."""
        cdef Member* member
        cdef const Event* event
        cdef int number, index
        for number in range(self.count):
            member = &self.members[number]
            if member.link != <void*>link:
                continue
            for index in range(first_event, link.event_count):
                event = &link.events[index]
                if self.fired or event.kind != RESPONSE or event.size < member.report_start.size:
                    continue
                if memcmp(event.content, member.report_start.data, member.report_start.size) == 0:
                    self._on_report(member, event)

    cdef void _on_report(self, Member* member, const Event* event) noexcept nogil:
        cdef int number, offset = member.report_start.size
        cdef uint32_t can_trigger = read_integer(event, &offset)
        read_integer(event, &offset)  # the reason
        cdef uint32_t clock32 = read_integer(event, &offset)
        cdef int64_t near = (<Link>member.link).clock_at(event.received)
        if can_trigger:
            member.heard_at = (<Link>member.link).time_at(near + <int32_t>(clock32 - near))
            for number in range(self.count):
                self._put_off_timeout(&self.members[number])
        elif clock32:  # without a clock, it answers a trigger from the host
            self._fire(member)

    cdef void _fire(self, Member* source) noexcept nogil:
        cdef Member* member
        cdef int number
        self.fired = True
        for number in range(self.count):
            member = &self.members[number]
            if member != source:
                (<Link>member.link).schedule.append(
                    member.channel, member.trigger.data, member.trigger.size
                )

    cdef void _put_off_timeout(self, Member* member) noexcept nogil:
        cdef double expiry = INFINITY
        cdef int number
        for number in range(self.count):
            if &self.members[number] != member or self.count == 1:
                expiry = min(expiry, self.members[number].heard_at + self.timeout)
        if not member.expires_at + MIN_EXTENSION_S <= expiry < INFINITY:
            return
        member.expires_at = expiry
        cdef Phrase command = member.timeout_start
        append_integer(&command, <uint32_t>(<Link>member.link).clock_at(expiry))
        (<Link>member.link).schedule.append(member.channel, command.data, command.size)
