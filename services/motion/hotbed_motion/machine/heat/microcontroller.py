"""`temperature_mcu`: the sensor inside a board's own chip. The figures are the data sheets'."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple, Self

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, Fraction
from hotbed_motion.board.chip import Sampling
from hotbed_motion.board.errors import PinError
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.guard import Guard
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.analog_inputs import AnalogInputs
from hotbed_motion.machine.wiring.boards import Wiring

SUPPLY_VOLTS = 3.3
ReadMemory = Callable[[int, int], Awaitable[int]]  # an address, and a size of 2 or 4 bytes


class McuSensorOptions(Options, kw_only=True, frozen=True):
    sensor_mcu: Located = Located("mcu")
    sensor_temperature1: Celsius | None = None
    sensor_adc1: Fraction | None = None
    sensor_temperature2: Celsius | None = None
    sensor_adc2: Fraction | None = None


class Line(NamedTuple):
    """A sensor's voltage at one temperature, and its slope."""

    celsius: float
    volts: float
    volts_per_degree: float

    @classmethod
    def through(cls, first: tuple[float, float], second: tuple[float, float]) -> Self:
        """Raises ValueError if the two points, of degrees and volts, give no slope."""
        if first[0] == second[0] or first[1] == second[1]:
            raise ValueError("its two calibration points must differ")
        return cls(*first, (second[1] - first[1]) / (second[0] - first[0]))

    def celsius_at(self, fraction: float) -> float:
        return self.celsius + (fraction * SUPPLY_VOLTS - self.volts) / self.volts_per_degree

    async def calibrated(self, read: ReadMemory) -> "Line":
        return self


class OnePoint(NamedTuple):
    """An STM32 that stores its reading at 30 °C."""

    address: int
    volts_per_degree: float

    async def calibrated(self, read: ReadMemory) -> Line:
        return Line(30, await read(self.address, 2) * SUPPLY_VOLTS / 0xFFF, self.volts_per_degree)


class TwoPoints(NamedTuple):
    """An STM32 that stores its readings at 30 °C and at a hot temperature."""

    address: int
    hot_address: int
    hot_celsius: float
    volts_per_count: float = SUPPLY_VOLTS / 0xFFF

    async def calibrated(self, read: ReadMemory) -> Line:
        cool = await read(self.address, 2) * self.volts_per_count
        hot = await read(self.hot_address, 2) * self.volts_per_count
        return Line.through((30, cool), (self.hot_celsius, hot))


class LogRow(NamedTuple):
    """A SAMD's temperature log row: two temperatures, each with its reading and its reference."""

    address: int

    async def calibrated(self, read: ReadMemory) -> Line:
        row = await read(self.address, 4) | await read(self.address + 4, 4) << 32

        def point(degrees_bit: int, reference_bit: int, reading_bit: int) -> tuple[float, float]:
            celsius = (row >> degrees_bit & 0xFF) + (row >> degrees_bit + 8 & 0xF) / 10
            millivolts_short = int.from_bytes([row >> reference_bit & 0xFF], signed=True)
            return celsius, (row >> reading_bit & 0xFFF) / 0xFFF * (1 - millivolts_short / 1000)

        return Line.through(point(0, 24, 40), point(12, 32, 52))


Family = Line | OnePoint | TwoPoints | LogRow
# By how the firmware's name for the chip begins. The longest match counts.
FAMILIES: dict[str, Family] = {
    "rp2": Line(27, 0.706, -0.001721),
    "sam3": Line(27, 0.8, 0.00265),
    "sam4": Line(27, 1.44, 0.0047),
    "same70": Line(25, 0.72, 0.00233),
    "samd21": LogRow(0x00806030),
    **dict.fromkeys(("samd51", "same5"), LogRow(0x00800100)),
    **dict.fromkeys(("stm32f042", "stm32f072"), TwoPoints(0x1FFFF7B8, 0x1FFFF7C2, 110)),
    "stm32f070": OnePoint(0x1FFFF7B8, -0.0043),
    "stm32f1": Line(25, 1.43, -0.0043),
    "stm32f2": Line(25, 0.76, 0.0025),
    "stm32f4": TwoPoints(0x1FFF7A2C, 0x1FFF7A2E, 110),
    **dict.fromkeys(
        ("stm32g0", "stm32g4", "stm32l4"), TwoPoints(0x1FFF75A8, 0x1FFF75CA, 130, 3.0 / 0xFFF)
    ),
    "stm32h7": TwoPoints(0x1FF1E820, 0x1FF1E840, 110, SUPPLY_VOLTS / 0xFFFF),
    "stm32h723": TwoPoints(0x1FF1E820, 0x1FF1E840, 130),
}


def family_of(chip: str) -> Family | None:
    return FAMILIES.get(max(filter(chip.startswith, FAMILIES), key=len, default=""))


class McuSensor:
    """The calibration is known only once the board runs, so the host checks the limits."""

    def __init__(self, section: Section, machine: Machine, watch: Watch) -> None:
        options, wiring = read_options(section, McuSensorOptions), machine.part(Wiring)
        self._points = _own_points(section, options)
        self._board = board = wiring.board(options.sensor_mcu)
        self._channel = board.channel()
        self._line = Line.through(*self._points) if len(self._points) == 2 else None
        self._guard = Guard(section, machine, watch)
        self._where = where = options.sensor_mcu.origin
        pin = wiring.pins.plain(f"{board.name}:ADC_TEMPERATURE", where, share="temperature")
        machine.part(AnalogInputs).add(section.name, pin, Sampling(), self._on_reading)
        if self._line is None:
            board._on_connect(where, self._find_family)
            self._guard.run_with(board, self._calibrate)

    def _find_family(self) -> None:
        chip = str(self._board.dictionary.constants.get("MCU", ""))
        if (family := family_of(chip)) is None:
            message = f'the sensor of a "{chip}" is unknown: give two calibration points'
            raise PinError(self._where, message)
        self._family = family

    async def _calibrate(self) -> None:
        try:
            line = await self._family.calibrated(self._read_memory)
        except ValueError:
            self._guard.lose("its chip has no factory calibration: give two calibration points")
            return
        self._line = Line(*self._points[0], line.volts_per_degree) if self._points else line

    async def _read_memory(self, address: int, size: int) -> int:
        reply = await self._channel.query(
            "debug_read", "debug_result", order=size // 2, addr=address
        )
        return int(reply["val"])

    def _on_reading(self, time: float, fraction: float) -> None:
        if self._line:
            self._guard.report(time, self._line.celsius_at(fraction))


def _own_points(section: Section, options: McuSensorOptions) -> list[tuple[float, float]]:
    points = []
    for number, celsius, fraction in (
        (1, options.sensor_temperature1, options.sensor_adc1),
        (2, options.sensor_temperature2, options.sensor_adc2),
    ):
        if celsius is not None and fraction is not None:
            points.append((celsius, fraction * SUPPLY_VOLTS))
        elif (celsius, fraction) != (None, None):
            raise section.error(f"needs both sensor_temperature{number} and sensor_adc{number}")
    return points
