"""The serial format: variable-length integers, and blocks with a sequence number and a CRC."""

from binascii import crc_hqx
from collections.abc import Iterator

SYNC = 0x7E
OVERHEAD = 5
MAX_BLOCK = 64
_SEQUENCE_TAG = 0x10
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def checksum(data: bytes) -> bytes:
    """CRC-16/MCRF4XX, high byte first: the mirror image of the CRC in the standard library."""
    return crc_hqx(data.translate(_MIRRORED), 0xFFFF).to_bytes(2, "little").translate(_MIRRORED)


def encode_int(value: int) -> bytes:
    value = (value + (1 << 31) & 0xFFFFFFFF) - (1 << 31)
    groups = [value & 0x7F]
    while not -32 <= value < 96:
        value >>= 7
        groups.append(value & 0x7F | 0x80)
    return bytes(reversed(groups))


def decode_int(data: bytes, at: int) -> tuple[int, int]:
    """The integer at an offset, and the offset after it. Raises IndexError if it is cut off."""
    byte = data[at]
    value = (byte + 32 & 0x7F) - 32
    while byte > 0x7F:
        at += 1
        byte = data[at]
        value = value << 7 | byte & 0x7F
    return value, at + 1


class Link:
    """The board's end of the line. It does no I/O: what it has to say collects in `outgoing`."""

    def __init__(self) -> None:
        self.outgoing = bytearray()
        self.blocks = 0
        self.naks = 0
        self.restart()

    def restart(self) -> None:
        self._expected = 0
        self._unread = bytearray()
        self._seeking_sync = False
        self._complained = False

    def send(self, payload: bytes = b"") -> None:
        body = bytes((len(payload) + OVERHEAD, _SEQUENCE_TAG | self._expected)) + payload
        self.outgoing += body + checksum(body) + bytes((SYNC,))

    def receive(self, data: bytes) -> Iterator[bytes]:
        """Yields the payload of each block that is next in order, and then acknowledges it."""
        self._unread += data
        while block := self._next_intact_block():
            self._complained = False
            if block[1] & 0x0F == self._expected:
                self._expected = (self._expected + 1) % 16
                self.blocks += 1
                yield block[2:-3]
            else:
                self.naks += 1
            self.send()

    def _next_intact_block(self) -> bytes | None:
        unread = self._unread
        while unread:
            if self._seeking_sync:
                self._skip_damage()
            elif len(unread) < OVERHEAD:
                break
            elif unread[0] == SYNC:
                del unread[0]
            elif not OVERHEAD <= unread[0] <= MAX_BLOCK or unread[1] & 0xF0 != _SEQUENCE_TAG:
                self._seeking_sync = True
            elif len(unread) < unread[0]:
                break
            else:
                block = bytes(unread[: unread[0]])
                if block[-1] == SYNC and block[-3:-1] == checksum(block[:-3]):
                    del unread[: len(block)]
                    return block
                self._seeking_sync = True
        return None

    def _skip_damage(self) -> None:
        end = self._unread.find(SYNC) + 1
        self._seeking_sync = not end
        del self._unread[: end or None]
        # Only one nak is sent, however long the damage lasts.
        if not self._complained:
            self._complained = True
            self.naks += 1
            self.send()
