"""Which command goes next. Clocks are the board's.

Each channel is a FIFO. Its head is free to go once its earliest clock has passed, its deadline is
within the horizon, and the board's move queue has a slot for it, if it needs one. Of the heads that
are free, the one with the first deadline goes. A slot is held until its command's deadline.
"""

from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy, memset

cdef enum:
    FIRST_CAPACITY = 8


cdef inline Command* at(Channel* channel, size_t index) noexcept nogil:
    return &channel.ring[index & (channel.capacity - 1)]


cdef bint grow(Channel* channel) noexcept nogil:
    cdef size_t index, capacity = 2 * channel.capacity if channel.capacity else FIRST_CAPACITY
    cdef Command* ring = <Command*>malloc(capacity * sizeof(Command))
    if ring == NULL:
        return False
    for index in range(channel.retired, channel.queued):
        ring[index & (capacity - 1)] = at(channel, index)[0]
    free(channel.ring)
    channel.ring, channel.capacity = ring, capacity
    return True


cdef class Schedule:
    def __dealloc__(self):
        for number in range(self.channel_count):
            free(self.channels[number].ring)
        free(self.channels)

    cdef Command* append(self, int number, const uint8_t* data, int size) noexcept nogil:
        """Queue a command that is due at once, for the caller to amend. NULL if memory is out."""
        cdef Channel* channel
        if number >= self.channel_count:
            channel = <Channel*>realloc(self.channels, (number + 1) * sizeof(Channel))
            if channel == NULL:
                return NULL
            memset(
                channel + self.channel_count, 0, (number + 1 - self.channel_count) * sizeof(Channel)
            )
            self.channels, self.channel_count = channel, number + 1
        channel = &self.channels[number]
        if channel.queued - channel.retired == channel.capacity and not grow(channel):
            return NULL
        cdef Command* command = at(channel, channel.queued)
        command.earliest = command.deadline = command.ticket = command.takes_slot = 0
        command.size = size
        memcpy(command.data, data, size)
        channel.queued += 1
        self.waiting_bytes += size
        return command

    cdef int choose(self, int64_t clock) noexcept nogil:
        """The channel whose head should go now, or -1."""
        cdef int number, chosen = -1
        cdef Command* command
        self._retire(clock)
        for number in range(self.channel_count):
            command = self.head(number)
            if command == NULL or self._lacks_slot(number):
                continue
            if command.earliest > clock or command.deadline - self.horizon > clock:
                continue
            if chosen < 0 or command.deadline < self.head(chosen).deadline:
                chosen = number
        return chosen

    cdef Command* head(self, int number) noexcept nogil:
        cdef Channel* channel = &self.channels[number]
        return at(channel, channel.sent) if channel.sent < channel.queued else NULL

    cdef void pop(self, int number) noexcept nogil:
        cdef Command* command = self.head(number)
        self.slots_used += command.takes_slot
        self.waiting_bytes -= command.size
        self.channels[number].sent += 1

    cdef int64_t next_release(self, int64_t* deadline) noexcept nogil:
        """When a head may next be free to go, and the first deadline of any head."""
        cdef int64_t release, first = INT64_MAX, slot_free = self._retire(-1)
        cdef Command* command
        cdef int number
        deadline[0] = INT64_MAX
        for number in range(self.channel_count):
            command = self.head(number)
            if command != NULL:
                release = max(command.earliest, command.deadline - self.horizon)
                first = min(first, max(release, slot_free) if self._lacks_slot(number) else release)
                deadline[0] = min(deadline[0], command.deadline)
        return first

    cdef void clear(self, int number) noexcept nogil:
        """Forget a channel's unsent commands, and take the board to have dropped the others."""
        if number >= self.channel_count:
            return
        cdef Channel* channel = &self.channels[number]
        while channel.sent < channel.queued:
            self.pop(number)
        while channel.retired < channel.sent:
            self.slots_used -= at(channel, channel.retired).takes_slot
            channel.retired += 1

    cdef int64_t _retire(self, int64_t clock) noexcept nogil:
        """Free the slots that are over by `clock`, and return when the next one will be."""
        cdef int64_t next_free = INT64_MAX
        cdef Channel* channel
        cdef Command* command
        cdef int number
        for number in range(self.channel_count):
            channel = &self.channels[number]
            while channel.retired < channel.sent:
                command = at(channel, channel.retired)
                if command.takes_slot and command.deadline > clock:
                    next_free = min(next_free, command.deadline)
                    break
                self.slots_used -= command.takes_slot
                channel.retired += 1
        return next_free

    cdef bint _lacks_slot(self, int number) noexcept nogil:
        cdef int limit = self.step_slots if number == STEP_CHANNEL else self.slots
        return self.head(number).takes_slot and self.slots_used >= limit
