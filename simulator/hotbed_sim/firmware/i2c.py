"""I²C. A chip is found by its address; any other address acknowledges, and reads as zeros."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.firmware.wire import MAX_BLOCK
from hotbed_sim.hardware.chips.bus import I2cChip, _NoAnswerError
from hotbed_sim.hardware.pins import Pin

_RESPONSE = Response("i2c_response oid=%c i2c_bus_status=%c response=%*s")
_READ_RESPONSE = Response("i2c_read_response oid=%c response=%*s")
_STATUSES = enumeration(
    "i2c_bus_status", "SUCCESS", "NACK", "BUS_TIMEOUT", "START_NACK", "START_READ_NACK"
)


class I2c(Device):
    @command("config_i2c oid=%c")
    def __init__(self, board: Board, oid: int) -> None:
        super().__init__(board, oid)
        self.chip: I2cChip | None = None
        self._address: int | None = None

    @command("i2c_set_bus oid=%c i2c_bus=%u rate=%u address=%u")
    def set_bus(self, bus: int, rate: int, address: int) -> None:
        buses = self.board.circuit.i2c_buses
        self._connect(buses[bus] if bus < len(buses) else "", address)

    @command("i2c_set_sw_bus oid=%c scl_pin=%u sda_pin=%u pulse_ticks=%u address=%u")
    def set_software_bus(self, scl: Pin, sda: Pin, pulse_ticks: int, address: int) -> None:
        self._connect(scl.name, address)

    def _connect(self, bus: str, address: int) -> None:
        circuit, self._address = self.board.circuit, address & 0x7F
        on_this_bus = circuit._i2c_by_bus.get((bus, self._address))
        self.chip = on_this_bus or circuit.i2c_chips.get(self._address)

    @command("i2c_transfer oid=%c write=%*s read_len=%u")
    def transfer(self, written: bytes, read_count: int) -> None:
        reply = self._exchange(written, read_count)
        status = _STATUSES.index("START_NACK" if reply is None else "SUCCESS")
        self.send(_RESPONSE, status, reply or bytes(min(read_count, MAX_BLOCK)))

    @command("i2c_write oid=%c data=%*s")
    def _write(self, written: bytes) -> None:
        if self._exchange(written, 0) is None:
            raise Shutdown(Reason.I2C_START_NACK)

    @command("i2c_read oid=%c reg=%*s read_len=%u")
    def _read(self, register: bytes, read_count: int) -> None:
        if (reply := self._exchange(register, read_count)) is None:
            raise Shutdown(Reason.I2C_START_NACK)
        self.send(_READ_RESPONSE, reply)

    def _exchange(self, written: bytes, read_count: int) -> bytes | None:
        """None if nothing acknowledges."""
        read_count = min(read_count, MAX_BLOCK)
        if self._address is None:
            return None
        if self.chip is None:
            self.board.circuit.bus_writes.append({"i2c": self._address, "data": written.hex()})
            return bytes(read_count)
        try:
            return self.chip.exchange(written, read_count)
        except _NoAnswerError:
            return None
