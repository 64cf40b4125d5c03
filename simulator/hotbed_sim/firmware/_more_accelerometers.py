"""The readers of the BMI160 and of InvenSense's chips, which pass the chips' bytes on."""

import struct

from hotbed_sim.firmware.board import Board
from hotbed_sim.firmware.bulk_sensors import _BUS_KINDS, _Reader
from hotbed_sim.firmware.i2c import I2c
from hotbed_sim.firmware.messages import command
from hotbed_sim.firmware.spi import Spi
from hotbed_sim.hardware.chips._more_accelerometers import Bmi160, Icm20948, Mpu9250


class Bmi160Reader(_Reader):
    _CHIP = Bmi160

    @command("config_bmi160 oid=%c bus_oid=%c bus_oid_type=%c")
    def __init__(self, board: Board, oid: int, bus_oid: int, bus_kind: int) -> None:
        is_spi = bus_kind == _BUS_KINDS.index("spi")
        bus = board.device(bus_oid, Spi) if is_spi else board.device(bus_oid, I2c)
        super().__init__(board, oid, lambda: bus.chip)

    @command("query_bmi160 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_bmi160_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()

    def _pack(self, counts: tuple[int, ...]) -> bytes:
        return struct.pack("<3h", *counts)


class _InvenSenseReader(_Reader):
    def __init__(self, board: Board, oid: int, i2c_oid: int) -> None:
        bus = board.device(i2c_oid, I2c)
        super().__init__(board, oid, lambda: bus.chip)

    def _pack(self, counts: tuple[int, ...]) -> bytes:
        return struct.pack(">3h", *counts)


class Mpu9250Reader(_InvenSenseReader):
    _CHIP = Mpu9250

    @command("config_mpu9250 oid=%c i2c_oid=%c")
    def __init__(self, board: Board, oid: int, i2c_oid: int) -> None:
        super().__init__(board, oid, i2c_oid)

    @command("query_mpu9250 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_mpu9250_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()


class Icm20948Reader(_InvenSenseReader):
    _CHIP = Icm20948

    @command("config_icm20948 oid=%c i2c_oid=%c")
    def __init__(self, board: Board, oid: int, i2c_oid: int) -> None:
        super().__init__(board, oid, i2c_oid)

    @command("query_icm20948 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_icm20948_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()
