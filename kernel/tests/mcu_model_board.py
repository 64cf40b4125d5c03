"""A board's end of the link, after Klipper's docs/Protocol.md, on a wire in virtual time."""

import heapq
import itertools
import math
import random

from hotbed_kernel.mcu.events import Kind, unpack_events
from hotbed_kernel.mcu.link import Link

SYNC = 0x7E
BYTE_TIME_S = 40e-6
WINDOW_BYTES = 192


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return crc


def block(sequence, content=b""):
    start = bytes([len(content) + 5, 0x10 | sequence % 16]) + content
    return start + crc16(start).to_bytes(2, "big") + bytes([SYNC])


def contents(stream):
    """The content of each block in a clean stream."""
    found = []
    while stream := stream.lstrip(bytes([SYNC])):
        size = stream[0]
        assert stream[:size] == block(stream[1], stream[2 : size - 3])
        found.append(stream[2 : size - 3])
        stream = stream[size:]
    return found


class ModelBoard:
    def __init__(self, sequence=0):
        self.sequence = sequence
        self.ran = []  # the time and content of each block
        self._buffer = b""
        self._discarding = self._complained = False

    def feed(self, data, now):
        self._buffer += data
        reply = b""
        while self._buffer and (answer := self._step(now)) is not None:
            reply += answer
        return reply

    def _step(self, now):
        buffer, size = self._buffer, self._buffer[0]
        if self._discarding:
            _, found, self._buffer = buffer.partition(bytes([SYNC]))
            self._discarding = not found
            complained, self._complained = self._complained, True
            return b"" if complained else block(self.sequence)
        if len(buffer) < 5 or (5 <= size <= 64 and buffer[1] >> 4 == 1 and len(buffer) < size):
            return None
        if size == SYNC:
            self._buffer = buffer[1:]
            return b""
        if not 5 <= size <= 64 or buffer[:size] != block(buffer[1], buffer[2 : size - 3]):
            self._discarding = True
            return b""
        self._buffer, self._complained = buffer[size:], False
        if buffer[1] % 16 == self.sequence % 16:
            self.sequence += 1
            self.ran.append((now, buffer[2 : size - 3]))
        return block(self.sequence)


class Bench:
    """A link and a model board, joined by a 250000 baud wire that loses and corrupts bytes."""

    def __init__(self, noise=0.0, seed=0, latency=0.001, sequence=0):
        self.link = Link(BYTE_TIME_S)
        self.board = ModelBoard(sequence)
        self.noise, self.latency = noise, latency
        self.now = 0.0
        self.events = []
        self._random = random.Random(seed)
        self._in_flight = []
        self._order = itertools.count()
        self._free_at = {True: 0.0, False: 0.0}

    def identify(self):
        self.link.set_identified(WINDOW_BYTES, BYTE_TIME_S)
        return self

    def received(self):
        return b"".join(content for _, content in self.board.ran)

    def kinds(self):
        return [Kind(event.kind) for event in self.events]

    def run(self, until=math.inf):
        """Until that time, or until nothing is left to happen."""
        while True:
            self._put(self.link.transmit(self.now), to_board=True)
            self.events += unpack_events(self.link.take_events())
            arrival = self._in_flight[0][0] if self._in_flight else math.inf
            following = min(arrival, self.link.next_wake())
            assert following > self.now or arrival <= self.now, "the link would spin"
            if following >= until:
                self.now = self.now if until == math.inf else until
                return
            self.now = following
            if arrival <= self.now:
                _, _, to_board, data = heapq.heappop(self._in_flight)
                if to_board:
                    self._put(self.board.feed(data, self.now), to_board=False)
                else:
                    self.link.receive(data, self.now)

    def _put(self, data, to_board):
        for start in range(0, len(data), 16):
            piece = data[start : start + 16]
            done = max(self.now, self._free_at[to_board]) + len(piece) * BYTE_TIME_S
            self._free_at[to_board] = done
            piece = b"".join(map(self._disturb, piece))
            heapq.heappush(
                self._in_flight, (done + self.latency, next(self._order), to_board, piece)
            )

    def _disturb(self, byte):
        if self._random.random() >= self.noise:
            return bytes([byte])
        if self.noise == 1 or self._random.random() < 0.5:
            return b""
        return bytes([byte ^ self._random.randrange(1, 256)])
