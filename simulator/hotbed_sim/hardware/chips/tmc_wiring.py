"""How Trinamic drivers are reached: over a shared single-wire UART, or in an SPI chain."""

from hotbed_sim.config import Section
from hotbed_sim.hardware.chips.bus import SpiChip
from hotbed_sim.hardware.chips.tmc import MODELS, Driver, RegisterDriver, Tmc2660
from hotbed_sim.hardware.circuit import Wiring
from hotbed_sim.hardware.motor import Motor
from hotbed_sim.hardware.pins import Wire
from hotbed_sim.hardware.switches import Sense
from hotbed_sim.timeline import Timeline

_WRITE = 0x80
_SYNC, _HOST_ADDRESS = 0x05, 0xFF
_DATAGRAM_BYTES = 5


class UartNode:
    def __init__(self, driver: RegisterDriver, address: int, select: list[Wire]) -> None:
        self._driver, self._address, self._select = driver, address, select

    def hear(self, datagram: bytes) -> bytes:
        """The driver's reply. It is empty unless the datagram is an intact read for this driver."""
        is_listening = self._driver.fault != "silent" and all(w.activity for w in self._select)
        if not is_listening or len(datagram) < 4 or datagram[-1] != _crc8(datagram[:-1]):
            return b""
        sync, address, register = datagram[:3]
        if sync & 0x0F != _SYNC or address != self._address:
            return b""
        if register & _WRITE:
            if len(datagram) == 8:
                self._driver.write(register - _WRITE, int.from_bytes(datagram[3:7]))
            return b""
        reply = bytes((_SYNC, _HOST_ADDRESS, register)) + self._driver.read(register).to_bytes(4)
        return reply + bytes((_crc8(reply),))


def _crc8(data: bytes) -> int:
    """The remainder by x⁸ + x² + x + 1 of the bits in the order sent, which is lowest first."""
    remainder = 0
    for bit in "".join(f"{byte:08b}"[::-1] for byte in data) + "0" * 8:
        remainder = remainder << 1 | int(bit)
        remainder ^= 0x107 * (remainder >> 8)
    return remainder


class _SpiChain(SpiChip):
    """Each driver answers a datagram during the next. The first driver's comes last."""

    spi_modes = (3,)

    def __init__(self) -> None:
        self.drivers: dict[int, RegisterDriver] = {}
        self._answers: dict[int, bytes] = {}

    def transfer(self, data: bytes) -> bytes:
        reply = bytearray(b"\xff" * len(data))
        for position, driver in self.drivers.items():
            start = len(data) - position * _DATAGRAM_BYTES
            if start < 0 or driver.fault == "silent":
                continue
            address, value = data[start], data[start + 1 : start + _DATAGRAM_BYTES]
            answer = self._answers.get(position, bytes(4))
            reply[start : start + _DATAGRAM_BYTES] = bytes((driver.status_byte,)) + answer
            if address & _WRITE:
                driver.write(address - _WRITE, int.from_bytes(value))
            self._answers[position] = (
                value if address & _WRITE else driver.read(address).to_bytes(4)
            )
        return bytes(reply)


class _Tmc2660Port(SpiChip):
    def __init__(self, driver: Tmc2660) -> None:
        self._driver = driver

    def transfer(self, data: bytes) -> bytes:
        if len(data) != 3 or self._driver.fault == "silent":
            return b"\xff" * len(data)
        return (self._driver.shift(int.from_bytes(data) & 0xFFFFF) << 4).to_bytes(3)


def wire_drivers(
    wiring: Wiring, motors: dict[str, Motor], ends: dict[str, Sense], timeline: Timeline
) -> dict[str, Driver]:
    """Connects the drivers, and returns them by the section of their motor."""
    drivers: dict[str, Driver] = {}
    for section in wiring.config.of_kind("tmc2660", *MODELS):
        if not (motor := motors.get(section.name)):
            continue
        if section.kind == "tmc2660":
            drivers[section.name] = tmc2660 = Tmc2660(motor, timeline)
            wiring.wire(section, "cs_pin").pin.parts.append(_Tmc2660Port(tmc2660))
            continue
        drivers[section.name] = driver = RegisterDriver(section.kind, motor, timeline)
        _wire_bus(section, wiring, driver)
        pin = f"{section.kind}_{section.name.split()[-1]}:virtual_endstop"
        if any(each.text("endstop_pin") == pin for each in wiring.config) and section.name in ends:
            for option in ("diag_pin", "diag0_pin", "diag1_pin"):
                wiring.wire(section, option).feed(_stall(driver, option, ends[section.name]))
    return drivers


def _wire_bus(section: Section, wiring: Wiring, driver: RegisterDriver) -> None:
    if "uart_pin" in section:
        address = int(section.number("uart_address", 0))
        node = UartNode(driver, address, wiring.wires(section, "select_pins"))
        wiring.wire(section, "uart_pin").pin.parts.append(node)
        return
    pin = wiring.wire(section, "cs_pin").pin
    if not (chain := pin.find(_SpiChain)):
        pin.parts.append(chain := _SpiChain())
    chain.drivers[max(int(section.number("chain_position", 1)), 1)] = driver


def _stall(driver: RegisterDriver, option: str, is_at_end: Sense) -> Sense:
    return lambda time: driver.signals_stalls(option) and is_at_end(time)
