"""The boards that a config asks for, with whatever pins and buses it names."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware.chips.bus import I2cChip
from hotbed_sim.hardware.pins import Pin, Wire

PRIMARY = "mcu"
PORTS = ("PA", "PB", "PC", "PD", "PE", "PF", "PG")
PINS_PER_PORT = 16
MAX_BOARDS = 32
_BOARD_TEMPERATURE_C = 35.0
_MAX_INDIRECTIONS = 16
_PIN_OPTION = re.compile(r"(?!variable_)(.*_)?pins?|adc[12]")


@dataclass(frozen=True)
class Chip:
    """A microcontroller, with its data sheet's figures for the built-in temperature sensor."""

    name: str
    clock_hz: int
    sensor_volts_at_0c: float
    sensor_volts_per_c: float


_STM32 = Chip("stm32f103xe", 72_000_000, 1.43 + 25 * 0.0043, -0.0043)
_RP2040 = Chip("rp2040", 12_000_000, 0.706 + 27 * 0.001721, -0.001721)
# A probe that is a board. Its section has the board's options, or names an [mcu].
_SCANNER_CHIPS = {
    "beacon": replace(_STM32, name="beacon", clock_hz=32_000_000),
    "cartographer": replace(_STM32, clock_hz=48_000_000),
    "scanner": replace(_STM32, clock_hz=48_000_000),
}


class Circuit:
    def __init__(self, name: str) -> None:
        self.name = name
        self.pins = {
            f"{port}{n}": Pin(f"{port}{n}") for port in PORTS for n in range(PINS_PER_PORT)
        }
        self._scanner: Section | None = None
        self.aliases: dict[str, str] = {}
        self.spi_buses = ["spi0"]
        self.i2c_buses = ["i2c0"]
        self.i2c_chips: dict[int, I2cChip] = {}
        # By a bus's name or its clock pin, and an address, which chips on other buses may share.
        self._i2c_by_bus: dict[tuple[str, int], I2cChip] = {}
        self._one_wire: dict[bytes, Callable[[], float | None]] = {}  # °C, by serial number
        # What was last written to chips that are not simulated, such as digipots.
        self.bus_writes: deque[dict[str, int | str]] = deque(maxlen=64)
        self.pin("ADC_TEMPERATURE").voltage_share = self._own_temperature_share

    @property
    def chip(self) -> Chip:
        if self._scanner:
            return _SCANNER_CHIPS[self._scanner.kind]
        return _RP2040 if any(name.startswith("gpio") for name in self.pins) else _STM32

    def pin(self, name: str) -> Pin:
        for _ in range(_MAX_INDIRECTIONS):
            name = self.aliases.get(name, name)
        return self.pins.setdefault(name, Pin(name))

    def _own_temperature_share(self) -> float:
        chip = self.chip
        return (chip.sensor_volts_at_0c + chip.sensor_volts_per_c * _BOARD_TEMPERATURE_C) / 3.3


class Wiring:
    """Finds the pin behind an option of the config."""

    def __init__(self, config: Config) -> None:
        self.config = config
        if PRIMARY not in config:
            raise ConfigError("the config has no [mcu] section")
        scanners = {
            section.text("mcu", kind): section
            for kind in _SCANNER_CHIPS
            if any(
                option in (section := config[kind]) for option in ("mcu", "serial", "canbus_uuid")
            )
        }
        names = sorted({*scanners, *(each.name for each in config.of_kind("mcu"))} - {PRIMARY})
        if len(names) >= MAX_BOARDS:
            raise ConfigError(f"the config has more than {MAX_BOARDS} boards")
        self.circuits = {name: Circuit(name) for name in (PRIMARY, *names)}
        self._chip_pins: dict[str, Pin] = {}
        for name, section in scanners.items():
            self.circuits[name]._scanner = section
        for section in config.of_kind("board_pins"):
            self._add_aliases(section)
        for section in config:
            self._add_pins_and_buses(section)

    def wire(self, section: Section, option: str = "pin") -> Wire:
        """The wire that an option names. A pin that is on no board gives an unconnected wire."""
        return self._resolve(section.text(option)) or Wire(Pin())

    def wires(self, section: Section, option: str) -> list[Wire]:
        found = (self._resolve(item.strip()) for item in section.text(option).split(","))
        return [wire for wire in found if wire]

    def is_wired(self, section: Section, option: str) -> bool:
        return self._resolve(section.text(option)) is not None

    def _chip_pin(self, chip: str, name: str) -> Pin:
        """A pin of a chip that is on a bus."""
        return self._chip_pins.setdefault(f"{chip}:{name}", Pin(name))

    def _plug_i2c(self, section: Section, chip: I2cChip, usual_address: int) -> None:
        if circuit := self.circuits.get(section.text("i2c_mcu", PRIMARY)):
            clock = self.wire(section, "i2c_software_scl_pin").pin.name
            bus = clock or section.text("i2c_bus", circuit.i2c_buses[0])
            text = section.text("i2c_address").lower()
            is_hexadecimal = re.fullmatch("0x[0-9a-f]{1,2}", text)
            address = (
                int(text, 16) if is_hexadecimal else section.number("i2c_address", usual_address)
            )
            circuit._i2c_by_bus[bus, int(address)] = chip

    def _resolve(self, text: str, depth: int = 0) -> Wire | None:
        chip, _, name = (part.strip() for part in text.lstrip("^~! \t").rpartition(":"))
        if not name or depth > _MAX_INDIRECTIONS:
            return None
        if circuit := self.circuits.get(chip or PRIMARY):
            return Wire(circuit.pin(name), "!" in text)
        if f"ads1x1x {chip}" in self.config or chip.startswith("sx1509_"):
            return Wire(self._chip_pin(chip, name), "!" in text)
        if chip == "multi_pin":
            first = self.config[f"multi_pin {name}"].text("pins").split(",")[0].strip()
            wire = self._resolve(first, depth + 1)
            return wire and Wire(wire.pin, wire.inverted != ("!" in text))
        if reference := self.config[f"adc_scaled {chip}"].text("vref_pin"):
            return self._resolve(f"{reference.rpartition(':')[0]}:{name}", depth + 1)
        return None

    def _add_aliases(self, section: Section) -> None:
        lists = [text for option, text in section.options.items() if option.startswith("aliases")]
        pairs = re.findall(r"([^\s,=]+)\s*=\s*([^\s,<]+)", ",".join(lists))
        for board in section.text("mcu", PRIMARY).split(","):
            if circuit := self.circuits.get(board.strip()):
                circuit.aliases.update(pairs)
                for _, name in pairs:
                    circuit.pin(name)

    def _add_pins_and_buses(self, section: Section) -> None:
        for option, text in section.options.items():
            if _PIN_OPTION.fullmatch(option):
                self.wires(section, option)
            elif option in ("spi_bus", "i2c_bus"):
                for circuit in self.circuits.values():
                    buses = circuit.spi_buses if option == "spi_bus" else circuit.i2c_buses
                    if text not in buses:
                        buses.append(text)
