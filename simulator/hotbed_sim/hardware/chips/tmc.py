"""Trinamic stepper drivers. What the host writes decides whether and how far the motor turns."""

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple

from hotbed_sim.hardware.heater import AMBIENT_C
from hotbed_sim.hardware.motor import DriverSettings, Motor
from hotbed_sim.timeline import Timeline

Fault = Literal["none", "warm", "overheat", "short", "reset", "silent"]

_GCONF, _GSTAT, _IFCNT, _IHOLD_IRUN, _TSTEP, _TCOOLTHRS = 0x00, 0x01, 0x02, 0x10, 0x12, 0x14
_ADC_TEMP, _MSCNT, _CHOPCONF, _DRV_STATUS = 0x51, 0x6A, 0x6C, 0x6F
_WRITE_ONLY = (0x10, 0x11, 0x13, 0x14, 0x15, 0x40, 0x42, 0x6D)
_WAS_RESET, _DRIVER_ERROR = 1, 2


class Driver(ABC):
    def __init__(self, motor: Motor, timeline: Timeline) -> None:
        self.fault: Fault = "none"
        self._motor, self._timeline = motor, timeline
        self._power_up()

    def suffer(self, fault: Fault) -> None:
        if fault == "reset":
            self._power_up()
        else:
            self.fault = fault
            self._apply()

    def report(self) -> dict[str, Any]:
        registers = {f"{address:#04x}": value for address, value in sorted(self._stored.items())}
        return {**self._settings()._asdict(), "fault": self.fault, "registers": registers}

    def _power_up(self) -> None:
        self._stored = self._defaults()
        self._steps_at_power_up = self._motor.steps_at(self._timeline.now)
        self._apply()

    def _apply(self) -> None:
        settings = self._settings()
        self._motor.set_driver(settings._replace(powered=settings.powered and not self._tripped))

    @property
    def _tripped(self) -> bool:
        return self.fault in ("overheat", "short")

    def _phase(self) -> int:
        """The place in its sine table, which counts down while the direction pin is high."""
        motor = self._motor
        steps = (motor.steps_at(self._timeline.now) - self._steps_at_power_up) * motor.polarity
        return int((0.5 - steps) * 256 // motor.microsteps) % 1024

    def _fault_flags(self, warm: int, overheat: int, short: int) -> int:
        flags = {"warm": 1 << warm, "overheat": 1 << warm | 1 << overheat, "short": 1 << short}
        return flags.get(self.fault, 0)

    @abstractmethod
    def _defaults(self) -> dict[int, int]: ...

    @abstractmethod
    def _settings(self) -> DriverSettings: ...


class Model(NamedTuple):
    version: int
    is_uart_only: bool = False
    chopconf: int = 0


MODELS = {
    "tmc2208": Model(0x20, True, 0x10000053),
    "tmc2209": Model(0x21, True, 0x10000053),
    "tmc2130": Model(0x11),
    "tmc2240": Model(0x40, chopconf=0x10410150),
    "tmc5160": Model(0x30, chopconf=0x10410150),
}


class RegisterDriver(Driver):
    """The drivers that share one map of 32-bit registers."""

    def __init__(self, name: str, motor: Motor, timeline: Timeline) -> None:
        self._name, self._model = name, MODELS[name]
        super().__init__(motor, timeline)

    @property
    def status_byte(self) -> int:
        return self._stored[_GSTAT] | _DRIVER_ERROR * self._tripped

    def read(self, address: int) -> int:
        if address == _GSTAT:
            status = self.status_byte
            if self._name == "tmc2130":
                self._stored[_GSTAT] = 0
            return status
        if address == _MSCNT:
            return self._phase()
        if address == _DRV_STATUS:
            return self._drv_status()
        if address == (0x06 if self._model.is_uart_only else 0x04):
            return self._model.version << 24 | (self._name == "tmc2208") << 8
        if self._name != "tmc2240" and address in _WRITE_ONLY:
            return 0
        return self._stored.get(address, 0)

    def write(self, address: int, value: int) -> None:
        self._stored[address] = self._stored[_GSTAT] & ~value if address == _GSTAT else value
        self._stored[_IFCNT] = (self._stored[_IFCNT] + 1) % 256
        self._apply()

    def signals_stalls(self, diag_option: str) -> bool:
        """Whether it is set up to raise this DIAG output when the motor is blocked."""
        gconf = self._stored.get(_GCONF, 0)
        if self._model.is_uart_only:
            is_routed = not gconf & 1 << 2
        else:
            is_routed = bool(gconf & 1 << (7 if diag_option == "diag0_pin" else 8))
        return is_routed and self._stored.get(_TCOOLTHRS, 0) > 0

    def _drv_status(self) -> int:
        flags = self._fault_flags(*((0, 1, 2) if self._model.is_uart_only else (26, 25, 27)))
        self._motor.settle()
        is_still = not (self._motor.source and self._motor.source.has_work)
        current = self._stored.get(_IHOLD_IRUN, 0) >> (0 if is_still else 8) & 0x1F
        return is_still << 31 | current << 16 | flags

    def _defaults(self) -> dict[int, int]:
        defaults = {_GSTAT: _WAS_RESET, _IFCNT: 0, _TSTEP: 0xFFFFF, _CHOPCONF: self._model.chopconf}
        if self._name == "tmc2240":
            defaults[_ADC_TEMP] = round(2038 + 7.7 * (AMBIENT_C + 15))
        return defaults

    def _settings(self) -> DriverSettings:
        chopconf = self._stored[_CHOPCONF]
        microsteps = 256 >> min(chopconf >> 24 & 0xF, 8)
        if self._model.is_uart_only and not self._stored.get(_GCONF, 0) & 1 << 7:
            # Its pins set the microsteps, until the host sets them by register.
            microsteps = 8
        return DriverSettings(chopconf & 0xF > 0, microsteps, bool(chopconf & 1 << 29))


class Tmc2660(Driver):
    """It has 20-bit words whose top bits name the register, and answers each with its status."""

    _DRVCTRL, _CHOPCONF, _SGCSCONF, _DRVCONF = 0, 4, 6, 7

    def shift(self, word: int) -> int:
        choice = self._stored[self._DRVCONF] >> 4 & 3
        readout = (self._phase(), 0, self._stored[self._SGCSCONF] & 0x1F, 0)[choice]
        self._stored[word >> 17 if word >> 19 else self._DRVCTRL] = word & 0x1FFFF
        self._apply()
        return readout << 10 | self._fault_flags(2, 1, 3)

    def _defaults(self) -> dict[int, int]:
        return dict.fromkeys((self._DRVCTRL, self._CHOPCONF, self._SGCSCONF, self._DRVCONF), 0)

    def _settings(self) -> DriverSettings:
        control = self._stored[self._DRVCTRL]
        is_powered = self._stored[self._CHOPCONF] & 0xF > 0
        return DriverSettings(is_powered, 256 >> min(control & 0xF, 8), bool(control & 1 << 8))
