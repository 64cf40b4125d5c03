"""Reads a temperature converter over SPI, and shuts the board down if it keeps reading wrong."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.spi import Spi

_RESULT = Response("thermocouple_result oid=%c next_clock=%u value=%u fault=%c")
_MODELS = enumeration("thermocouple_type", "MAX31855", "MAX31856", "MAX31865", "MAX6675")


class Thermocouple(Device):
    @command("config_thermocouple oid=%c spi_oid=%c thermocouple_type=%c")
    def __init__(self, board: Board, oid: int, spi_oid: int, model: int) -> None:
        super().__init__(board, oid)
        if model >= len(_MODELS):
            raise Shutdown(Reason.THERMOCOUPLE_TYPE)
        self._spi, self._model = board.device(spi_oid, Spi), _MODELS[model]
        self._allowed = range(0)
        self._rest_ticks = self._strikes = self._max_strikes = 0
        self._timer = board.timer(self._report)

    @command(
        "query_thermocouple oid=%c clock=%u rest_ticks=%u min_value=%u max_value=%u"
        " max_invalid_count=%c"
    )
    def query(self, clock: int, rest_ticks: int, lowest: int, highest: int, strikes: int) -> None:
        self._timer.stop()
        self._rest_ticks, self._allowed = rest_ticks, range(lowest, highest + 1)
        self._strikes, self._max_strikes = 0, strikes
        if rest_ticks:
            self._timer.start(clock)

    def _report(self) -> None:
        self._timer.repeat(self._rest_ticks)
        value, fault = self._read()
        self.send(_RESULT, self._timer.due, value, fault)
        self._strikes = self._strikes + 1 if fault or value not in self._allowed else 0
        if self._strikes >= max(self._max_strikes, 1):
            raise Shutdown(Reason.THERMOCOUPLE_FAULT)

    def _read(self) -> tuple[int, int]:
        if self._model == "MAX31856":
            return self._register(0x0C, 3), self._register(0x0F, 1)
        if self._model == "MAX31865":
            value = self._register(0x01, 2)
            return value, self._register(0x07, 1) & 0xFC | value & 1
        size, fault_bits = (4, 0b111) if self._model == "MAX31855" else (2, 0b110)
        value = int.from_bytes(self._spi.transfer(bytes(size)))
        return value, value & fault_bits

    def _register(self, address: int, size: int) -> int:
        return int.from_bytes(self._spi.transfer(bytes((address,)) + bytes(size))[1:])
