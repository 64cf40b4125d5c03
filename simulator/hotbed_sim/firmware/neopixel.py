"""Addressable LEDs: the host fills a buffer, and then has it shifted out."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.chips.led_strip import LedStrip
from hotbed_sim.hardware.pins import Pin

_RESULT = Response("neopixel_result oid=%c success=%c")


class Neopixel(Device):
    @command("config_neopixel oid=%c pin=%u data_size=%hu bit_max_ticks=%u reset_min_ticks=%u")
    def __init__(
        self, board: Board, oid: int, pin: Pin, size: int, bit_ticks: int, reset_ticks: int
    ) -> None:
        super().__init__(board, oid)
        if size > 0x7FFF:
            raise Shutdown(Reason.NEOPIXEL_SIZE)
        self._strip = pin.find(LedStrip)
        self._buffer = bytearray(size)

    @command("neopixel_update oid=%c pos=%hu data=%*s")
    def update(self, position: int, data: bytes) -> None:
        if position + len(data) > len(self._buffer):
            raise Shutdown(Reason.NEOPIXEL_UPDATE)
        self._buffer[position : position + len(data)] = data

    @command("neopixel_send oid=%c")
    def show(self) -> None:
        if self._strip:
            self._strip.shown = bytes(self._buffer)
        self.send(_RESULT, True)
