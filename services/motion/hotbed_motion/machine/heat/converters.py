"""Maxim's SPI converters for thermocouples and platinum sensors, which the board polls itself."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.board.analog import STAGGER_S
from hotbed_motion.board.board import Response
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.curves import platinum_celsius, platinum_ratio
from hotbed_motion.machine.heat.divider import AnalogOptions
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.buses import spi_device

PERIOD_S = 0.3
FIRST_CONVERSION_S = 0.9  # a MAX31856 that averages 16 samples is the slowest
STRIKES = 3
HOTTEST_PLATINUM = 3000.0  # its equation turns back above this
WRITE_REGISTER_0 = 0x80
ThermocoupleType = Literal["B", "E", "J", "K", "N", "R", "S", "T"]  # in the MAX31856's order


class Max31856Options(Options, kw_only=True, frozen=True):
    tc_type: ThermocoupleType = "K"
    tc_use_50hz_filter: bool = False
    tc_averaging_count: Literal[1, 2, 4, 8, 16] = 1


class Max31865Options(Options, kw_only=True, frozen=True):
    rtd_nominal_r: Positive = 100.0
    rtd_reference_r: Positive = 430.0
    rtd_num_of_wires: int = 2
    rtd_use_50hz_filter: bool = False


class Model(NamedTuple):
    """A chip's reading is a count of `bits` bits, above `shift` others and perhaps below a sign."""

    spi_mode: int
    shift: int
    bits: int
    celsius: Callable[[float], float]
    count_at: Callable[[float], float]
    faults: dict[int, str]
    setup: tuple[bytes, ...] = ()
    clear_fault: bytes = b""


def _max6675(section: Section) -> Model:
    faults = {0x04: "the thermocouple is open", 0x02: "the chip does not answer"}
    return Model(0, 3, 12, lambda count: count / 4, lambda celsius: celsius * 4, faults)


def _max31855(section: Section) -> Model:
    faults = {1: "the thermocouple is open", 2: "a short to ground", 4: "a short to the supply"}
    return Model(0, 18, 13, lambda count: count / 4, lambda celsius: celsius * 4, faults)


def _max31856(section: Section) -> Model:
    options = read_options(section, Max31856Options)
    continuous, detect_open = 0x80, 0x10
    mode = detect_open | options.tc_use_50hz_filter
    averaging = options.tc_averaging_count.bit_length() - 1
    sensor = averaging << 4 | get_args(ThermocoupleType).index(options.tc_type)
    faults = {
        0x01: "the thermocouple is open",
        0x02: "the input voltage is out of range",
        0x4C: "the thermocouple's temperature is out of range",
        0xB0: "the chip's own temperature is out of range",
    }
    # The filter and the averaging may be changed only between conversions.
    setup = bytes((WRITE_REGISTER_0, mode, sensor)), bytes((WRITE_REGISTER_0, mode | continuous))
    return Model(1, 5, 18, lambda count: count / 128, lambda celsius: celsius * 128, faults, setup)


def _max31865(section: Section) -> Model:
    options = read_options(section, Max31865Options)
    count_at_zero = (1 << 15) * options.rtd_nominal_r / options.rtd_reference_r
    bias, continuous, three_wires, clear_fault = 0x80, 0x40, 0x10, 0x02
    mode = bias | options.rtd_use_50hz_filter | three_wires * (options.rtd_num_of_wires == 3)
    run = bytes((WRITE_REGISTER_0, mode | continuous | clear_fault))
    faults = {
        0x80: "the sensor is open",
        0x40: "the sensor is shorted",
        0x38: "a wire of the sensor or its reference is loose",
        0x04: "the input voltage is out of range",
    }
    return Model(
        1,
        1,
        15,
        lambda count: platinum_celsius(count / count_at_zero),
        lambda celsius: platinum_ratio(min(celsius, HOTTEST_PLATINUM)) * count_at_zero,
        faults,
        (bytes((WRITE_REGISTER_0, mode)), run),
        run,
    )


MODELS = {"MAX6675": _max6675, "MAX31855": _max31855, "MAX31856": _max31856, "MAX31865": _max31865}


class Converter:
    def __init__(self, kind: str, section: Section, machine: Machine, watch: Watch) -> None:
        select = read_options(section, AnalogOptions).sensor_pin
        self._kind, self._name, self._watch = kind, section.name, watch
        self._model = MODELS[kind](section)
        self._spi = spi_device(section, machine, select, mode=self._model.spi_mode, speed=4_000_000)
        self._board = board = self._spi.board
        self._oid = board.new_oid()
        self._where = select.origin
        self._trouble: str | None = None
        board.on_configure(self._where, self._configure)
        board.on_start(self._start)
        board.diagnoses.append(self._diagnose)

    def _configure(self) -> None:
        kind = self._board.enumerated("thermocouple_type", self._kind, self._where)
        self._board.add_config(
            "config_thermocouple", oid=self._oid, spi_oid=self._spi.oid, thermocouple_type=kind
        )

    def _start(self, reused: bool) -> None:
        board, shift = self._board, self._model.shift
        for message in self._model.setup:
            self._spi.send(message)
        board.on_response("thermocouple_result", self._report, self._oid)
        self._spi.channel.send(
            "query_thermocouple",
            oid=self._oid,
            clock=board.clock32(
                board.now() + FIRST_CONVERSION_S + self._oid * STAGGER_S % PERIOD_S
            ),
            rest_ticks=board.ticks(PERIOD_S),
            min_value=self._count_at(self._watch.min_temp) << shift,
            max_value=(self._count_at(self._watch.max_temp) + 1 << shift) - 1,
            max_invalid_count=STRIKES,
        )

    def _count_at(self, celsius: float) -> int:
        return round(min(max(self._model.count_at(celsius), 0), (1 << self._model.bits) - 1))

    def _report(self, result: Response) -> None:
        model = self._model
        if fault := result["fault"]:
            causes = [text for mask, text in model.faults.items() if fault & mask]
            self._trouble = ", ".join(causes) or f"fault {fault:#x}"
            if model.clear_fault:
                self._spi.send(model.clear_fault)
            return
        count, sign = result["value"] >> model.shift, 1 << model.bits
        celsius = model.celsius((count & sign - 1) - (count & sign))
        is_allowed = self._watch.min_temp <= celsius <= self._watch.max_temp and not count & sign
        self._trouble = None if is_allowed else f"{celsius:.1f} °C is out of range"
        self._watch.on_reading(self._board.time_of(result["next_clock"]) - PERIOD_S, celsius)

    def _diagnose(self, reason: str) -> str | None:
        if reason == "Thermocouple reader fault" and self._trouble:
            return f"The {self._kind} of [{self._name}]: {self._trouble}."
        return None
