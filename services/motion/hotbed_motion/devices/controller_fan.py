"""[controller_fan NAME]: runs while a motor or a heater is on, and for a while after."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    FanDevice,
    FanOptions,
    Fraction,
    Heaters,
    Located,
    Machine,
    Motors,
    Options,
    Section,
    Timer,
    read_options,
)


class ControllerFanOptions(Options, kw_only=True, frozen=True):
    heater: tuple[Located, ...] = (Located("extruder"),)
    stepper: tuple[Located, ...] | None = None
    fan_speed: Fraction = 1.0
    idle_speed: Fraction | None = None
    idle_timeout: Annotated[int, Meta(ge=0)] = 30


class ControllerFan(FanDevice):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = read_options(section, ControllerFanOptions)
        super().__init__(section, machine)
        self._idle_speed = section.settings.setdefault("idle_speed", self._options.fan_speed)
        self._all_heaters, self._all_motors = machine.part(Heaters), machine.part(Motors)
        self._is_active = False
        self._timer: Timer | None = None

    def wire(self) -> None:
        names, motors = self._options.stepper, self._all_motors
        self._motors = list(motors.by_name.values() if names is None else map(motors.named, names))
        self._heaters = [self._all_heaters.named(name) for name in self._options.heater]
        for motor in self._motors:
            motor.switched.listen(lambda time, on: self._follow())
        for heater in self._heaters:
            heater.measured.listen(self._follow)

    def _follow(self) -> None:
        is_active = any(m.enabled for m in self._motors) or any(h.target for h in self._heaters)
        if is_active == self._is_active:
            return
        self._is_active = is_active
        self._cancel_timer()
        self.run_soon(self._options.fan_speed if is_active else self._idle_speed)
        if not is_active:
            seconds = self._options.idle_timeout
            self._timer = self.machine.clock.call_later(seconds, lambda: self.run_soon(0.0))

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

    def stop(self) -> None:
        self._cancel_timer()
        super().stop()


load = ControllerFan
OPTIONS = (ControllerFanOptions, FanOptions)
