"""[homing_heaters]: turns heaters off while their noise would disturb a probe or an endstop."""

from hotbed_motion.api import (
    Device,
    Heater,
    Heaters,
    Homing,
    Located,
    Machine,
    Motors,
    Options,
    Section,
    Switch,
    read_options,
)


class QuietOptions(Options, kw_only=True, frozen=True):
    """By default, each list holds all of them."""

    steppers: tuple[Located, ...] = ()
    heaters: tuple[Located, ...] = ()


class HomingHeaters(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, QuietOptions)
        self._resting: dict[Heater, float] = {}
        machine.part(Homing).seek_begins.listen(self._rest)
        machine.part(Homing).seek_ends.listen(self._resume)

    def wire(self) -> None:
        heaters, motors = self.machine.part(Heaters), self.machine.part(Motors)
        self._heaters = [*map(heaters.named, self._options.heaters)] or [*heaters.by_name.values()]
        self._motors = {motors.named(name) for name in self._options.steppers}

    def _rest(self, switches: list[Switch]) -> None:
        moving = {motor for switch in switches for motor in switch.motors}
        if not self._motors or moving & self._motors:
            self._resting = {heater: heater.target for heater in self._heaters}
            for heater in self._heaters:
                heater.set_target(0.0)

    def _resume(self, switches: list[Switch]) -> None:
        while self._resting:
            heater, target = self._resting.popitem()
            heater.set_target(target)


load = HomingHeaters
OPTIONS = (QuietOptions,)
