"""Streams from chips that measure at their own rate: accelerometers and load cells."""

import struct
from collections.abc import Callable

from hotbed_sim.firmware._trigger_analog import TriggerAnalog
from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.bulk import BulkStream
from hotbed_sim.firmware.i2c import I2c
from hotbed_sim.firmware.messages import command, enumeration
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.spi import Spi
from hotbed_sim.hardware.chips.accelerometers import Accelerometer
from hotbed_sim.hardware.chips.bus import Sampler
from hotbed_sim.hardware.chips.load_cells import LoadCell
from hotbed_sim.hardware.pins import Pin

_BUS_KINDS = enumeration("bus_oid_type", "spi", "i2c")
enumeration("lis_chip_type", "LIS2DW", "LIS3DH")


class _Reader(Device):
    """Takes each sample at the moment it is made, so the chip's buffer never overflows."""

    _CHIP: type[Sampler]

    def __init__(self, board: Board, oid: int, find_chip: Callable[[], object]) -> None:
        super().__init__(board, oid)
        # An I²C bus may get its address only after the reader has been configured.
        self._find_chip = find_chip
        self._stream = BulkStream(self)
        self._rest_ticks = 0
        self._trigger: TriggerAnalog | None = None
        self._timer = board.timer(self._poll)

    def _query(self, rest_ticks: int) -> None:
        self._timer.stop()
        if rest_ticks:
            self._rest_ticks, self._stream = rest_ticks, BulkStream(self)
            self._timer.start(self.board.clock.now() + rest_ticks)

    def _poll(self) -> None:
        chip = self._find_chip()
        if isinstance(chip, self._CHIP) and (rate_hz := chip.rate_hz()):
            self._take(chip.sample())
            self._timer.repeat(self.board.clock.ticks(1 / rate_hz))
        else:
            self._timer.repeat(self._rest_ticks)

    def _take(self, counts: tuple[int, ...]) -> None:
        if self._trigger:
            self._trigger.take(counts[0])
        self._stream.add(self._pack(counts))

    def _pack(self, counts: tuple[int, ...]) -> bytes:
        return struct.pack("<i", *counts)


class Adxl345Reader(_Reader):
    _CHIP = Accelerometer

    @command("config_adxl345 oid=%c spi_oid=%c")
    def __init__(self, board: Board, oid: int, spi_oid: int) -> None:
        spi = board.device(spi_oid, Spi)
        super().__init__(board, oid, lambda: spi.chip)

    @command("query_adxl345 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_adxl345_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()

    def _pack(self, counts: tuple[int, ...]) -> bytes:
        # Three 13-bit values: their low bytes, then Z's high bits spread over X's and Y's.
        (x, x_low), (y, y_low), (z, z_low) = (divmod(count & 0x1FFF, 256) for count in counts)
        return bytes((x_low, y_low, z_low, x | (z & 7) << 5, y | (z >> 3) << 5))


class Lis2dwReader(_Reader):
    _CHIP = Accelerometer

    @command("config_lis2dw oid=%c bus_oid=%c bus_oid_type=%c lis_chip_type=%c")
    def __init__(self, board: Board, oid: int, bus_oid: int, bus_kind: int, model: int) -> None:
        is_spi = bus_kind == _BUS_KINDS.index("spi")
        bus = board.device(bus_oid, Spi) if is_spi else board.device(bus_oid, I2c)
        super().__init__(board, oid, lambda: bus.chip)

    @command("query_lis2dw oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_lis2dw_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()

    def _pack(self, counts: tuple[int, ...]) -> bytes:
        return struct.pack("<3h", *counts)


class Hx71xReader(_Reader):
    _CHIP = LoadCell

    @command("config_hx71x oid=%c gain_channel=%c dout_pin=%u sclk_pin=%u")
    def __init__(self, board: Board, oid: int, gain_channel: int, dout: Pin, sclk: Pin) -> None:
        if not 1 <= gain_channel <= 4:
            raise Shutdown(Reason.HX71X_GAIN)
        super().__init__(board, oid, lambda: next(iter(dout.parts), None))

    @command("hx71x_attach_trigger_analog oid=%c trigger_analog_oid=%c")
    def _attach(self, trigger_oid: int) -> None:
        self._trigger = self.board.device(trigger_oid, TriggerAnalog)

    @command("query_hx71x oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_hx71x_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()


class _Ads131Reader(_Reader):
    _CHIP = LoadCell

    @command("config_ads131m0x oid=%c spi_oid=%c channel=%c num_channels=%c data_ready_pin=%u")
    def __init__(
        self, board: Board, oid: int, spi_oid: int, channel: int, channels: int, ready: Pin
    ) -> None:
        spi = board.device(spi_oid, Spi)
        if not (2 <= channels <= 4 and channel < channels):
            raise Shutdown(Reason.ADS131_CHANNELS)
        super().__init__(board, oid, lambda: spi.chip)

    @command("ads131m0x_attach_trigger_analog oid=%c trigger_analog_oid=%c")
    def _attach(self, trigger_oid: int) -> None:
        self._trigger = self.board.device(trigger_oid, TriggerAnalog)

    @command("query_ads131m0x oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_ads131m0x_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()


class Ads1220Reader(_Reader):
    _CHIP = LoadCell

    @command("config_ads1220 oid=%c spi_oid=%c data_ready_pin=%u")
    def __init__(self, board: Board, oid: int, spi_oid: int, data_ready: Pin) -> None:
        spi = board.device(spi_oid, Spi)
        super().__init__(board, oid, lambda: spi.chip)

    @command("ads1220_attach_trigger_analog oid=%c trigger_analog_oid=%c")
    def _attach(self, trigger_oid: int) -> None:
        self._trigger = self.board.device(trigger_oid, TriggerAnalog)

    @command("query_ads1220 oid=%c rest_ticks=%u")
    def query(self, rest_ticks: int) -> None:
        self._query(rest_ticks)

    @command("query_ads1220_status oid=%c")
    def query_status(self) -> None:
        self._stream.send_status()
