"""One-wire thermometers, as the Linux process reads them: each report is of the last period."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown

_RESULT = Response("ds18b20_result oid=%c next_clock=%u value=%i fault=%u")


class Ds18b20(Device):
    @command("config_ds18b20 oid=%c serial=%*s max_error_count=%c")
    def __init__(self, board: Board, oid: int, serial: bytes, most_errors: int) -> None:
        super().__init__(board, oid)
        if bytes(serial) not in board.circuit._one_wire:
            raise Shutdown(Reason._DS18B20_ABSENT)
        self._read = board.circuit._one_wire[bytes(serial)]
        self._most_errors = most_errors
        self._errors = self._rest_ticks = self._thousandths = 0
        self._has_asked = False
        self._allowed = range(0)
        self._timer = board.timer(self._report)

    @command("query_ds18b20 oid=%c clock=%u rest_ticks=%u min_value=%i max_value=%i")
    def query(self, clock: int, rest_ticks: int, lowest: int, highest: int) -> None:
        self._timer.stop()
        self._rest_ticks, self._allowed = rest_ticks, range(lowest, highest + 1)
        if rest_ticks:
            self._timer.start(clock)

    def _report(self) -> None:
        self._timer.repeat(self._rest_ticks)
        if self._has_asked:
            self._errors = self._errors + 1 if self._reading is None else 0
            if self._errors > self._most_errors:
                raise Shutdown(Reason._DS18B20_SILENT)
            if self._reading is not None:
                self._thousandths = int(self._reading * 1000)
            self.send(_RESULT, self._timer.due, self._thousandths, self._errors)
            if not self._errors and self._thousandths not in self._allowed:
                raise Shutdown(Reason._DS18B20_RANGE)
        self._has_asked = True
        self._reading: float | None = self._read()
