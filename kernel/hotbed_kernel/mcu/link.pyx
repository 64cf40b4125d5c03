# cython: cdivision=True
"""The host's end of a link to a board: bytes and the time go in, bytes and events come out.

The board runs blocks only in sequence. Each block that it sends names the sequence number that it
wants next, and it answers each of ours, good or bad, with at most one empty block. So this is
go-back-N, with two ways to learn of a loss:

- An answer that does not advance. Transmissions and answers are both counted, so that one which
  may belong to a copy from before the last resend is passed over. Otherwise we resend at once.
- A timeout. Only the oldest block is resent, behind sync bytes that end whatever the board is
  stuck in. A false alarm then costs little, so the timeout can be short.

Times are the host's, in seconds. No method is safe to call from two threads at once.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove, memset

from hotbed_kernel.mcu.frames cimport (
    FRAMING_BYTES, HEADER_BYTES, SEQUENCE_MASK, SYNC, TAKES_SLOT,
    StepRecord, count_records, measure, seal,
)
from hotbed_kernel.mcu.schedule cimport STEP_CHANNEL, Command

cdef enum:
    MAX_BLOCKS_IN_FLIGHT = 12
    MAX_CHANNELS = 4096
    MAX_UNREAD_RESPONSES = 65536
    SMALLEST_WINDOW_BYTES = 192  # assumed until the board has told its own
    NOISY_CONTENT_BYTES = 27
    STRANGE_BLOCKS_FOR_RESTART = 3
    TIMEOUTS_FOR_SILENCE = 8

cdef double FIRST_RTT_S = 0.06, MIN_RTO_S = 0.006, USUAL_MAX_RTO_S = 0.03, MAX_RTO_S = 0.25
cdef double BACKOFF = 1.15
cdef double SILENCE_S = 3.0
cdef double NOISY_LOSS = 0.15  # the share of blocks lost, above which short ones get more through
cdef double CLOCK_MARGIN_S = 0.002  # the board is surely no further behind our estimate
cdef double MAX_HORIZON_S = 3.0
cdef int64_t MAX_HORIZON_TICKS = 3 << 29  # a clock 2**31 ahead would look to be in the past
cdef double BATCH_S = 0.02, URGENT_S = 0.3  # a command waits for company, unless it is urgent


cdef class Link:
    def __cinit__(self, double byte_time=0.0):
        self.schedule = Schedule()
        self.byte_time = byte_time
        self.window_bytes = SMALLEST_WINDOW_BYTES
        self.frequency = self.backoff = 1.0
        self.srtt = self.rttvar = FIRST_RTT_S
        self.quickest_rtt = INFINITY
        self.padding = 1
        self.sealed_at = -INFINITY

    def __dealloc__(self):
        free(self.events)

    def set_identified(self, int window_bytes, double byte_time):
        self.identified = True
        self.window_bytes = max(window_bytes, MAX_BLOCK_BYTES)
        self.byte_time = byte_time

    def set_clock(self, double offset, double frequency):
        self.clock_offset, self.frequency = offset, frequency
        self.schedule.horizon = min(MAX_HORIZON_TICKS, <int64_t>(MAX_HORIZON_S * frequency))

    def set_slots(self, int slots, int kept_from_steps):
        self.schedule.slots = slots
        self.schedule.step_slots = slots - kept_from_steps

    def send(
        self, int channel, bytes command not None, int64_t earliest=0, int64_t deadline=0,
        bint takes_slot=False, uint32_t ticket=0,
    ):
        if not (STEP_CHANNEL < channel < MAX_CHANNELS and 0 < len(command) <= MAX_CONTENT_BYTES):
            raise ValueError(f"can't send {len(command)} bytes on channel {channel}")
        cdef Command* queued = self.schedule.append(channel, command, len(command))
        if queued == NULL:
            raise MemoryError
        queued.earliest, queued.deadline = earliest, deadline
        queued.takes_slot, queued.ticket = takes_slot, ticket

    def send_steps(self, bytes records not None):
        cdef const StepRecord* record = <const StepRecord*><const char*>records
        cdef Command* queued
        cdef Py_ssize_t index
        for index in range(count_records(records)):
            queued = self.schedule.append(STEP_CHANNEL, record[index].data, record[index].size)
            if queued == NULL:
                raise MemoryError
            queued.deadline = record[index].clock
            queued.takes_slot = record[index].flags & TAKES_SLOT

    def drop_steps(self):
        self.schedule.clear(STEP_CHANNEL)

    def preempt(self, bytes command not None):
        cdef int64_t sequence
        cdef Block* block
        for channel in range(self.schedule.channel_count):
            self.schedule.clear(channel)
        self.send(STEP_CHANNEL + 1, command)
        # A block that has to be resent may as well carry the command, and get it there sooner.
        for sequence in range(self.acknowledged, self.sealed):
            block = self._block(sequence)
            block.content_size, block.ticket_count = len(command), 0
            memcpy(block.data + HEADER_BYTES, <const char*>command, len(command))
            seal(block.data, block.content_size, sequence)
        block = self._block(self.sealed)
        block.content_size = block.ticket_count = 0

    def receive(self, bytes data not None, double now):
        self.read_in(data, len(data), now)

    def transmit(self, double now):
        cdef uint8_t out[MAX_BURST_BYTES]
        return out[: self.write_out(out, now)]

    def next_wake(self):
        return self.wake_time()

    def take_events(self):
        cdef int count = self.event_count
        self.event_count = 0
        return (<char*>self.events)[: count * sizeof(Event)] if count else b""

    def statistics(self):
        cdef dict figures = self.counters
        figures.update(
            send_seq=self.sealed, receive_seq=self.acknowledged,
            srtt=self.srtt, rttvar=self.rttvar, rto=self._rto(),
            ready_bytes=self._block(self.sealed).content_size,
            upcoming_bytes=self.schedule.waiting_bytes,
        )
        return figures

    cdef int64_t clock_at(self, double time) noexcept nogil:
        return <int64_t>((time - self.clock_offset) * self.frequency)

    cdef double time_at(self, int64_t clock) noexcept nogil:
        return INFINITY if clock == INT64_MAX else clock / self.frequency + self.clock_offset

    cdef bint is_idle(self) noexcept nogil:
        return self.acknowledged == self.sealed

    cdef Block* _block(self, int64_t sequence) noexcept nogil:
        return &self.blocks[sequence & SEQUENCE_MASK]

    # Receiving

    cdef void read_in(self, const uint8_t* data, int size, double now) noexcept nogil:
        cdef int taken
        self.counters.bytes_read += size
        while size:
            taken = min(size, <int>sizeof(self.received) - self.received_size)
            memcpy(self.received + self.received_size, data, taken)
            self.received_size += taken
            data += taken
            size -= taken
            self._parse(now)

    cdef void _parse(self, double now) noexcept nogil:
        cdef int size, start = 0
        while start < self.received_size:
            size = measure(self.received + start, self.received_size - start)
            if size > 0:
                self._on_block(self.received + start, now)
                start += size
            elif size == 0 and not self._has_later_block(start):
                break
            else:
                self.counters.bytes_invalid += self.received[start] != SYNC
                start += 1
        self.received_size -= start
        memmove(self.received, self.received + start, self.received_size)

    cdef bint _has_later_block(self, int start) noexcept nogil:
        """A damaged length must not hold up the good blocks behind it."""
        cdef int later
        for later in range(start + 1, self.received_size):
            if self.received[later - 1] == SYNC:
                if measure(self.received + later, self.received_size - later) > 0:
                    return True
        return False

    cdef void _on_block(self, const uint8_t* block, double now) noexcept nogil:
        cdef int ahead = (block[1] - self.acknowledged) & SEQUENCE_MASK
        cdef int content_size = block[0] - FRAMING_BYTES
        cdef bint expected = self.acknowledged + ahead <= self.sealed
        if expected:
            self.strange_blocks = 0
            if ahead:
                self._acknowledge(self.acknowledged + ahead, now)
            if not content_size:
                self._on_answer(now)
        else:
            self._on_strange_sequence(ahead, now)
        if not content_size or self.event_count >= MAX_UNREAD_RESPONSES:
            return
        cdef Event* event = self._emit(RESPONSE, now)
        cdef Block* cause = self._block(self.acknowledged - 1)
        if event != NULL:
            event.size = content_size
            memcpy(event.content, block + HEADER_BYTES, content_size)
            if expected and cause.first_copy == cause.last_copy:
                event.sent = cause.first_sent_at

    cdef void _acknowledge(self, int64_t sequence, double now) noexcept nogil:
        cdef Block* block = NULL
        cdef Event* event
        cdef int index
        while self.acknowledged < sequence:
            block = self._block(self.acknowledged)
            for index in range(block.ticket_count):
                event = self._emit(ARRIVED, now)
                if event != NULL:
                    event.ticket = block.tickets[index]
            self.loss -= self.loss / 32
            self.acknowledged += 1
        if not block.in_doubt:
            self._time_round_trip(block, now)
        # The count of answers drifts when some are lost. The next is for a copy of this block.
        self.answers = min(max(self.answers, block.first_copy), block.last_copy)
        self.cursor = max(self.cursor, sequence)
        self.wire_free_at = min(self.wire_free_at, now + self._bytes_in_flight() * self.byte_time)
        self.progress_at = now
        self.timeouts = 0
        self.probing = False

    cdef void _time_round_trip(self, Block* block, double now) noexcept nogil:
        cdef double rtt = max(0.0, now - block.lands_at)
        if self.quickest_rtt == INFINITY:
            self.srtt, self.rttvar = rtt, rtt / 2
        if block.first_copy == block.last_copy:
            self.quickest_rtt = min(self.quickest_rtt, rtt)
        elif rtt < self.quickest_rtt:
            return
        self.rttvar += (fabs(rtt - self.srtt) - self.rttvar) / 4
        self.srtt += (rtt - self.srtt) / 8
        self.backoff = 1.0

    cdef void _on_answer(self, double now) noexcept nogil:
        cdef Block* oldest = self._block(self.acknowledged)
        cdef int64_t answered = self.answers  # or a later transmission, if some got no answer
        self.answers = min(self.answers + 1, self.transmissions)
        if self.acknowledged == self.cursor or answered < oldest.last_copy:
            return
        cdef double left_at = oldest.lands_at - oldest.data[0] * self.byte_time
        if now - left_at >= self.quickest_rtt * 0.75 or self.quickest_rtt == INFINITY:
            self.padding = 1
            self.backoff = 1.0
            self._go_back(in_doubt=False)

    cdef void _on_strange_sequence(self, int ahead, double now) noexcept nogil:
        """The board wants a block that we never sent: it has restarted, or is new to us."""
        self.strange_blocks += 1
        if self.identified:
            if self.strange_blocks < STRANGE_BLOCKS_FOR_RESTART:
                return
            self._emit(RESTARTED, now)
            for channel in range(self.schedule.channel_count):
                self.schedule.clear(channel)
        cdef int64_t wanted = self.acknowledged + ahead
        if self.acknowledged < self.sealed:
            self._acknowledge(self.sealed, now)  # so that those who wait on them ask again
        self.acknowledged = self.cursor = self.sealed = wanted
        self._block(wanted).content_size = self._block(wanted).ticket_count = 0
        self.answers = self.transmissions
        self.strange_blocks = 0

    cdef Event* _emit(self, Kind kind, double now) noexcept nogil:
        cdef Event* event
        if self.event_count == self.event_capacity:
            event = <Event*>realloc(self.events, (2 * self.event_count + 16) * sizeof(Event))
            if event == NULL:
                return NULL
            self.events, self.event_capacity = event, 2 * self.event_count + 16
        event = &self.events[self.event_count]
        self.event_count += 1
        memset(event, 0, sizeof(Event))
        event.kind, event.sent, event.received = kind, -1.0, now
        return event

    # Sending

    cdef int write_out(self, uint8_t* out, double now) noexcept nogil:
        cdef int block_size, size = 0
        if now >= self._timeout_at():
            self._on_timeout(now)
        while not (self.probing and self.cursor > self.acknowledged):
            if self.cursor == self.sealed:
                if self.sealed - self.acknowledged == MAX_BLOCKS_IN_FLIGHT or not self._fill(now):
                    break
            block_size = self._block(self.cursor).content_size + FRAMING_BYTES
            if self._bytes_in_flight() + block_size > self.window_bytes:
                break
            if self.cursor == self.sealed:
                self._seal(now)
            size += self._copy_out(out + size, now)
        self.counters.bytes_write += size
        return size

    cdef double wake_time(self) noexcept nogil:
        """When to call `write_out` again, if nothing is received or queued before then."""
        cdef int64_t deadline
        cdef double release = self.time_at(self.schedule.next_release(&deadline)) + CLOCK_MARGIN_S
        if not self.is_idle():
            return self._timeout_at()  # or sooner: an answer is on its way
        if self.time_at(deadline) - release > URGENT_S:
            release += BATCH_S
        return min(release + 1 / self.frequency, self._seal_time())

    cdef bint _fill(self, double now) noexcept nogil:
        """Move what is due into the open block, and say whether that should go now."""
        cdef Block* block = self._block(self.sealed)
        cdef int room = NOISY_CONTENT_BYTES if self.loss > NOISY_LOSS else MAX_CONTENT_BYTES
        cdef int64_t clock = max(0, self.clock_at(now - CLOCK_MARGIN_S))
        cdef Command* command
        cdef int channel = self.schedule.choose(clock)
        while channel >= 0:
            command = self.schedule.head(channel)
            if block.content_size and block.content_size + command.size > room:
                return True
            if not block.content_size or command.deadline < block.deadline:
                block.deadline = command.deadline
            memcpy(block.data + HEADER_BYTES + block.content_size, command.data, command.size)
            block.content_size += command.size
            if command.ticket:
                block.tickets[block.ticket_count] = command.ticket
                block.ticket_count += 1
            self.schedule.pop(channel)
            channel = self.schedule.choose(clock)
        return now >= self._seal_time()

    cdef double _seal_time(self) noexcept nogil:
        cdef Block* block = self._block(self.sealed)
        if not block.content_size:
            return INFINITY
        return min(self.sealed_at + BATCH_S, self.time_at(block.deadline) - URGENT_S)

    cdef void _seal(self, double now) noexcept nogil:
        cdef Block* block = self._block(self.sealed)
        seal(block.data, block.content_size, self.sealed)
        block.first_copy, block.in_doubt = self.transmissions, False
        block.first_sent_at = self.sealed_at = now
        self.sealed += 1
        block = self._block(self.sealed)
        block.content_size = block.ticket_count = 0

    cdef int _copy_out(self, uint8_t* out, double now) noexcept nogil:
        cdef Block* block = self._block(self.cursor)
        cdef int size = self.padding + block.data[0]
        memset(out, SYNC, self.padding)
        memcpy(out + self.padding, block.data, block.data[0])
        if block.first_copy != self.transmissions:
            self.counters.bytes_retransmit += size
        block.lands_at = self.wire_free_at = max(now, self.wire_free_at) + size * self.byte_time
        block.last_copy = self.transmissions
        self.transmissions += 1
        self.cursor += 1
        self.padding = 0
        return size

    cdef int _bytes_in_flight(self) noexcept nogil:
        cdef int64_t sequence
        cdef int total = 0
        for sequence in range(self.acknowledged, self.cursor):
            total += self._block(sequence).data[0]
        return total

    # Recovering

    cdef double _rto(self) noexcept nogil:
        # A stall of the host swells the variance, yet says nothing about the link.
        cdef double rto = min(self.srtt + 4 * self.rttvar, max(USUAL_MAX_RTO_S, 2 * self.srtt))
        return min(max(rto, self.srtt + MIN_RTO_S) * self.backoff, MAX_RTO_S)

    cdef double _timeout_at(self) noexcept nogil:
        if self.acknowledged == self.cursor:
            return INFINITY
        return max(self._block(self.acknowledged).lands_at, self.progress_at) + self._rto()

    cdef void _on_timeout(self, double now) noexcept nogil:
        self.timeouts += 1
        self.backoff = min(self.backoff * BACKOFF, MAX_RTO_S / MIN_RTO_S)
        # A few bytes make up for lost ones. A damaged length may need a whole block's worth.
        self.padding = 4 if self.timeouts == 1 else MAX_BLOCK_BYTES
        self.probing = True
        self.answers = self.transmissions
        self._go_back(in_doubt=True)
        cdef double waited = now - self._block(self.acknowledged).first_sent_at
        if waited > SILENCE_S and self.timeouts >= TIMEOUTS_FOR_SILENCE:
            if not self.reported_silent:
                self._emit(SILENT, now)
            self.reported_silent = self.identified

    cdef void _go_back(self, bint in_doubt) noexcept nogil:
        cdef int64_t sequence
        for sequence in range(self.acknowledged, self.sealed):
            self._block(sequence).in_doubt = in_doubt
        self.cursor = self.acknowledged
        self.loss += (1 - self.loss) / 32
        self.counters.retransmit_seq = self.sealed
