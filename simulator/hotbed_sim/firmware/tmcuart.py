"""The bit-banged UART to Trinamic drivers. The host supplies every bit, start and stop bits too."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.chips.tmc_wiring import UartNode
from hotbed_sim.hardware.pins import Pin

_RESPONSE = Response("tmcuart_response oid=%c read=%*s")
_BUFFER_BYTES = 10
_FRAME_BITS = 10
_START_BIT, _STOP_BIT = 1, 1 << 9


class TmcUart(Device):
    @command("config_tmcuart oid=%c rx_pin=%u pull_up=%c tx_pin=%u bit_time=%u")
    def __init__(
        self, board: Board, oid: int, rx_pin: Pin, pull_up: int, tx_pin: Pin, bit_ticks: int
    ) -> None:
        super().__init__(board, oid)
        self._nodes = rx_pin.find_all(UartNode)

    @command("tmcuart_send oid=%c write=%*s read=%c")
    def exchange(self, bits: bytes, read_count: int) -> None:
        if max(len(bits), read_count) > _BUFFER_BYTES:
            raise Shutdown(Reason.TMCUART_SIZE)
        datagram = _from_line(bits)
        replies = [reply for node in self._nodes if (reply := node.hear(datagram))]
        self.send(_RESPONSE, _to_line(replies[0])[:read_count] if len(replies) == 1 else b"")


def _from_line(bits: bytes) -> bytes:
    line = int.from_bytes(bits, "little")
    frames = [line >> n * _FRAME_BITS for n in range(len(bits) * 8 // _FRAME_BITS)]
    if any(frame & (_START_BIT | _STOP_BIT) != _STOP_BIT for frame in frames):
        return b""
    return bytes(frame >> 1 & 0xFF for frame in frames)


def _to_line(datagram: bytes) -> bytes:
    line = sum((byte << 1 | _STOP_BIT) << n * _FRAME_BITS for n, byte in enumerate(datagram))
    return line.to_bytes(_BUFFER_BYTES, "little")
