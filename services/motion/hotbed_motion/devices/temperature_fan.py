"""[temperature_fan NAME]: cools its own sensor to a target."""

from typing import Literal

from hotbed_motion import api
from hotbed_motion.api import (
    SENSOR_OPTIONS,
    Celsius,
    Command,
    Control,
    FanDevice,
    FanOptions,
    Fraction,
    Heaters,
    Latest,
    Machine,
    Options,
    Pid,
    PidOptions,
    Positive,
    PositiveFraction,
    Section,
    Status,
    Watch,
    Watermark,
    WatermarkOptions,
    attach_sensor,
    command,
    read_options,
)

DEFAULT_TARGET = 40.0
LEAST_CHANGE = 0.03  # so that a sensor's noise is not heard


class TemperatureFanOptions(Options, kw_only=True, frozen=True):
    min_temp: Celsius
    max_temp: Celsius
    control: Literal["pid", "watermark", "curve"]
    target_temp: Celsius | None = None
    max_speed: PositiveFraction = 1.0
    min_speed: Fraction = 0.3
    pid_deriv_time: Positive = 2.0
    gcode_id: str | None = None


class TemperatureFan(FanDevice, Latest):
    SHUTDOWN_SPEED = 1.0

    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = options = read_options(section, TemperatureFanOptions)
        FanDevice.__init__(self, section, machine)
        Latest.__init__(self, machine)
        self.target = self._default_target = section.settings.setdefault(
            "target_temp", min(DEFAULT_TARGET, options.max_temp)
        )
        self._min_speed, self._max_speed = options.min_speed, options.max_speed
        self._speed = 0.0
        self._control = self._new_control()
        watch = Watch(options.min_temp, options.max_temp, self._on_reading, self._on_lost)
        attach_sensor(section, machine, watch)
        if refusal := self._refusal(self.target):
            raise section.error(refusal, "target_temp")
        machine.part(Heaters).add_sensor(section, self, options.gcode_id)

    def _new_control(self) -> Control:
        """It reuses a heater's control, and the fan runs at what that leaves of `max_speed`."""
        if self._options.control == "curve":
            return api._Curve(self.section, self._max_speed)
        if self._options.control == "watermark":
            delta = read_options(self.section, WatermarkOptions).max_delta
            return Watermark(delta, self._max_speed)
        pid, smooth_time = read_options(self.section, PidOptions), self._options.pid_deriv_time
        return Pid(pid.pid_kp, pid.pid_ki, pid.pid_kd, smooth_time, self._max_speed)

    def _on_reading(self, time: float, temperature: float) -> None:
        self.note(time, temperature)
        speed = self._max_speed - self._control.power(time, temperature, self.target)
        if speed or self._options.control == "pid":
            speed = max(speed, self._min_speed)
        if self.target <= 0:
            speed = 0.0
        is_at_limit = speed in (0, self._min_speed, self._max_speed)
        if is_at_limit or not self._speed or abs(speed - self._speed) >= LEAST_CHANGE:
            self._run(speed)

    def _on_lost(self) -> None:
        self._run(self._max_speed)

    def _run(self, speed: float) -> None:
        if self.machine.shutdown_reason is None:
            self._speed = speed
            self.run_soon(speed)

    def _refusal(self, target: float) -> str | None:
        low, high = self._options.min_temp, self._options.max_temp
        if target and not low <= target <= high:
            return f"the target ({target:.1f}) is out of range ({low:.1f}:{high:.1f})"
        return None

    def status(self) -> Status:
        reading = {"temperature": round(self.temperature, 2), "target": self.target}
        return {**super().status(), **reading}

    @command("SET_TEMPERATURE_FAN_TARGET", "Set a fan's target and speeds", key="TEMPERATURE_FAN")
    def set_target(
        self,
        line: Command,
        target: float | None = None,
        min_speed: Fraction | None = None,
        max_speed: Fraction | None = None,
    ) -> None:
        target = self._default_target if target is None else target
        low = self._min_speed if min_speed is None else min_speed
        high = self._max_speed if max_speed is None else max_speed
        if refusal := self._refusal(target):
            raise line.error(refusal)
        if low > high:
            raise line.error(f"MIN_SPEED ({low:g}) is above MAX_SPEED ({high:g})")
        self.target, self._min_speed = target, low
        if high != self._max_speed:
            self._max_speed = high
            self._control = self._new_control()


load = TemperatureFan
OPTIONS = (TemperatureFanOptions, FanOptions, PidOptions, WatermarkOptions, *SENSOR_OPTIONS)
