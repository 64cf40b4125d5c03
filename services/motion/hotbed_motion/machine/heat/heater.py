"""A heater: its sensor, its output, its control loop and its guards."""

from collections.abc import Callable
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Options, Pin, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, NonNegative, Positive, PositiveFraction
from hotbed_motion.core.device import Signal
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status, TemperatureError
from hotbed_motion.machine.heat.control import Control, Pid, Watermark
from hotbed_motion.machine.heat.runaway import RunawayCheck
from hotbed_motion.machine.heat.sensors import attach_sensor
from hotbed_motion.machine.heat.watch import Latest, Watch
from hotbed_motion.machine.wiring.boards import Wiring

# The firmware shuts down if a heater that is on hears nothing for this long. Power is set only
# after a reading, so a silent sensor, a dead link and a dead host all cause that shutdown.
WATCHDOG_S = 2.5  # with the delay of the last output, a dead host leaves no heat after 3 s
REFRESH_S = 0.85
OUTPUT_DELAY_S = 0.4  # the longest stall of the link that a heater survives
LEAST_CHANGE = 0.02


class HeaterOptions(Options, kw_only=True, frozen=True):
    heater_pin: Pin
    min_temp: Celsius
    max_temp: Celsius
    control: Literal["pid", "watermark", "mpc", "pid_v"]
    max_power: PositiveFraction = 1.0
    smooth_time: Positive = 1.0
    pwm_cycle_time: Annotated[float, Meta(gt=0, le=0.3)] = 0.1
    min_extrude_temp: Celsius = 170.0


class PidOptions(Options, kw_only=True, frozen=True):
    pid_kp: float
    pid_ki: float
    pid_kd: float


class WatermarkOptions(Options, kw_only=True, frozen=True):
    max_delta: Positive = 2.0


class VerifyOptions(Options, kw_only=True, frozen=True):
    """Of [verify_heater NAME]."""

    max_error: NonNegative = 120.0
    check_gain_time: Annotated[float, Meta(ge=1)] | None = None
    hysteresis: NonNegative = 5.0
    heating_gain: Positive = 2.0


class Heater(Latest):
    """A heater. Its `temperature` is smoothed."""

    _refusal: str | None = None  # why its control can't take a target
    _more_status: Callable[[], Status] | None = None

    def __init__(self, section: Section, machine: Machine) -> None:
        self.section = section
        self.name = section.name.split()[-1]
        self.options = options = read_options(section, HeaterOptions)
        is_reachable = options.min_temp <= options.min_extrude_temp <= options.max_temp
        has_range = options.min_temp < options.max_temp  # or that is the mistake
        if "min_extrude_temp" in section.options and has_range and not is_reachable:
            message = "min_extrude_temp must be between min_temp and max_temp"
            raise section.error(message, "min_extrude_temp")
        self.control = _read_control(section, options)
        self.power = 0.0
        self.measured: Signal[[]] = Signal()
        self._machine = machine
        self._check = _read_check(machine, self.name)
        self._sent_at = 0.0
        super().__init__(machine)
        attach_sensor(section, machine, Watch(options.min_temp, options.max_temp, self._on_reading))
        pin = machine.part(Wiring).output(options.heater_pin)
        self._output = pin.chip.pwm_out(
            pin, cycle_time=options.pwm_cycle_time, max_duration=WATCHDOG_S
        )

    @property
    def is_settled(self) -> bool:
        return self.target <= 0 or self.control.is_settled(self.temperature, self.target)

    def set_target(self, target: float) -> None:
        low, high = self.options.min_temp, self.options.max_temp
        if target and not low <= target <= high:
            raise TemperatureError(
                f"Requested temperature ({target:.1f}) of {self.name} is out of range"
                f" ({low:.1f}:{high:.1f})"
            )
        if target and self._refusal:
            raise TemperatureError(self._refusal)
        self.target = target

    def stop(self) -> None:
        self.target = self.power = 0.0

    def status(self) -> Status:
        return {
            "temperature": round(self.temperature, 2),
            "target": self.target,
            "power": self.power,
            **(self._more_status() if self._more_status else {}),
        }

    def _on_reading(self, time: float, temperature: float) -> None:
        seconds = 0.0 if self.read_at is None else max(time - self.read_at, 0.0)
        weight = 1.0 if self.read_at is None else min(seconds / self.options.smooth_time, 1.0)
        self.note(time, self.temperature + weight * (temperature - self.temperature))
        if self._machine.shutdown_reason is not None:
            return
        if not self._check.is_healthy(time, seconds, self.temperature, self.target):
            self._machine.shut_down(
                f"Heater {self.name} not heating at expected rate:"
                f" it is at {self.temperature:.0f} °C, not {self.target:.0f} °C."
                " Check that its heater and its sensor are in place."
            )
            return
        power = self.control.power(time, temperature, self.target)
        # The board waits for four readings out of range; one is enough to stop heating.
        is_in_range = self.options.min_temp <= temperature <= self.options.max_temp
        self._set_power(time, power if self.target > 0 and is_in_range else 0.0)
        self.measured.send()

    def _set_power(self, time: float, power: float) -> None:
        if power:
            is_due = time - self._sent_at >= REFRESH_S or abs(power - self.power) >= LEAST_CHANGE
        else:
            is_due = self.power > 0
        if is_due:
            self.power, self._sent_at = power, time
            self._output.set(self._now() + OUTPUT_DELAY_S, power)


def _read_control(section: Section, options: HeaterOptions) -> Control:
    if options.control == "mpc":  # no heat, until the model is put in its place
        return Watermark(max_delta=1.0, max_power=0.0)
    if options.control == "watermark":
        return Watermark(read_options(section, WatermarkOptions).max_delta, options.max_power)
    gains = read_options(section, PidOptions)
    return Pid(gains.pid_kp, gains.pid_ki, gains.pid_kd, options.smooth_time, options.max_power)


def _read_check(machine: Machine, heater: str) -> RunawayCheck:
    section = machine.config.or_empty(f"verify_heater {heater}")
    options = read_options(section, VerifyOptions)
    gain_time = options.check_gain_time or (60.0 if heater == "heater_bed" else 20.0)
    section.settings["check_gain_time"] = gain_time
    return RunawayCheck(options.max_error, gain_time, options.hysteresis, options.heating_gain)
