"""[extruder_stepper NAME]: a further motor that follows an extruder."""

from hotbed_motion.api import (
    AdvanceOptions,
    Device,
    Extruder,
    FilamentMotor,
    Located,
    Machine,
    MotorOptions,
    Options,
    Section,
    Status,
    Tools,
    read_options,
)


class FollowerOptions(Options, kw_only=True, frozen=True):
    extruder: Located  # empty for none


class ExtruderStepper(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        name = read_options(section, FollowerOptions).extruder
        self._motor = FilamentMotor(section, machine)
        self._motor.wire(str(name) or None, machine.device(name, Extruder).number if name else None)
        machine.part(Tools).motors[section.label] = self._motor

    async def start(self) -> None:
        self._motor.start()

    def status(self) -> Status:
        return self._motor.status()


load = ExtruderStepper
OPTIONS = (FollowerOptions, MotorOptions, AdvanceOptions)
