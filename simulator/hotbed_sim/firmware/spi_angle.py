"""Samples an angle sensor on the host's schedule."""

import struct

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.bulk import BulkStream
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.spi import Spi
from hotbed_sim.hardware.chips.angle import AngleSensor

_RESPONSE = Response("spi_angle_transfer_response oid=%c clock=%u response=%*s")
enumeration("spi_angle_type", "a1333", "as5047d", "tle5012b", "mt6816", "mt6826s")
# In place of a time code and an angle: the mark of an error, and its kind (a bad checksum).
_UNREADABLE = (0xFF, 3)


class SpiAngle(Device):
    @command("config_spi_angle oid=%c spi_oid=%c spi_angle_type=%c")
    def __init__(self, board: Board, oid: int, spi_oid: int, model: int) -> None:
        super().__init__(board, oid)
        self._spi = board.device(spi_oid, Spi)
        self._stream = BulkStream(self)
        self._rest_ticks = 0
        self._timer = board.timer(self._sample)

    @command("query_spi_angle oid=%c clock=%u rest_ticks=%u time_shift=%c")
    def query(self, clock: int, rest_ticks: int, time_shift: int) -> None:
        self._timer.stop()
        if rest_ticks:
            self._rest_ticks, self._stream = rest_ticks, BulkStream(self)
            self._timer.start(clock)

    @command("spi_angle_transfer oid=%c data=%*s")
    def transfer(self, data: bytes) -> None:
        self.send(_RESPONSE, self.board.clock.now(), self._spi.transfer(data))

    def _sample(self) -> None:
        chip = self._spi.chip
        sample = (chip.time_code(), chip.angle()) if isinstance(chip, AngleSensor) else _UNREADABLE
        self._stream.add(struct.pack("<BH", *sample))
        self._timer.repeat(self._rest_ticks)
