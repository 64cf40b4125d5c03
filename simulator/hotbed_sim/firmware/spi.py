"""SPI. A chip is found by its select pin; what is sent to any other is only noted."""

from hotbed_sim.firmware.board import Board, Device
from hotbed_sim.firmware.messages import Response, command
from hotbed_sim.firmware.reasons import Reason, Shutdown
from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.hardware.pins import Pin

_RESPONSE = Response("spi_transfer_response oid=%c response=%*s")


class Spi(Device):
    @command("config_spi oid=%c pin=%u cs_active_high=%c")
    def __init__(self, board: Board, oid: int, pin: Pin, active_high: int) -> None:
        super().__init__(board, oid)
        chips = [part for part in pin.parts if isinstance(part, SpiChip)]
        self.chip = chips[0] if chips and not active_high else None
        self._select_name = pin.name
        self._mode: int | None = None

    @command("spi_set_bus oid=%c spi_bus=%u mode=%u rate=%u")
    def set_bus(self, bus: int, mode: int, rate: int) -> None:
        if mode > 3 or self._mode is not None or bus >= len(self.board.circuit.spi_buses):
            raise Shutdown(Reason.SPI_CONFIG)
        self._mode = mode

    @command("spi_set_sw_bus oid=%c miso_pin=%u mosi_pin=%u sclk_pin=%u mode=%u pulse_ticks=%u")
    def set_software_bus(self, miso: Pin, mosi: Pin, sclk: Pin, mode: int, ticks: int) -> None:
        self.set_bus(0, mode, 0)
        if not self._select_name:  # a chip with no select pin hears all that is on its bus
            self.chip = next((part for part in mosi.parts if isinstance(part, SpiChip)), None)

    @command("spi_send oid=%c data=%*s")
    def write(self, data: bytes) -> None:
        self.transfer(data)

    @command("spi_transfer oid=%c data=%*s")
    def write_and_report(self, data: bytes) -> None:
        self.send(_RESPONSE, self.transfer(data))

    def transfer(self, data: bytes) -> bytes:
        if self._mode is None or not data:
            return data
        if not self.chip:
            self.board.circuit.bus_writes.append({"spi": self._select_name, "data": data.hex()})
        elif self._mode in self.chip.spi_modes:
            return self.chip.transfer(data)
        return b"\xff" * len(data)


class SpiWithoutSelect(Spi):
    @command("config_spi_without_cs oid=%c")
    def __init__(self, board: Board, oid: int) -> None:
        super().__init__(board, oid, Pin(), False)


class SpiFarewell(Device):
    """A message that the board sends over SPI when it shuts down."""

    @command("config_spi_shutdown oid=%c spi_oid=%c shutdown_msg=%*s")
    def __init__(self, board: Board, oid: int, spi_oid: int, message: bytes) -> None:
        super().__init__(board, oid)
        self._spi, self._message = board.device(spi_oid, Spi), message

    def shut_down(self) -> None:
        self._spi.transfer(self._message)
