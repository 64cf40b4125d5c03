"""I²C. A chip is found by its address; any other address acknowledges, and reads as zeros."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command, enumeration
from hotbed_sim.firmware.wire import MAX_BLOCK
from hotbed_sim.hardware.chips.bus import I2cChip, _NoAnswerError
from hotbed_sim.hardware.pins import Pin

_RESPONSE = Response("i2c_response oid=%c i2c_bus_status=%c response=%*s")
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
        read_count = min(read_count, MAX_BLOCK)
        status, reply = "SUCCESS", bytes(read_count)
        if self._address is None:
            status = "START_NACK"
        elif self.chip:
            try:
                reply = self.chip.exchange(written, read_count)
            except _NoAnswerError:
                status = "START_NACK"
        else:
            self.board.circuit.bus_writes.append({"i2c": self._address, "data": written.hex()})
        self.send(_RESPONSE, _STATUSES.index(status), reply)
