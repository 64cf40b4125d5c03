"""[solenoid_probe]: a Z probe whose pin a solenoid pushes out."""

from hotbed_motion.api import (
    Machine,
    OffsetOptions,
    Options,
    Paced,
    Pin,
    Positive,
    Probe,
    SamplingOptions,
    Section,
    Wiring,
    read_options,
)


class SolenoidOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    solenoid_pin: Pin
    travel_time: Positive = 0.3


class SolenoidProbe(Probe):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._options = options = read_options(section, SolenoidOptions)
        super().__init__(section, machine, options.pin, stow_each_time=False)
        pin = machine.part(Wiring).output(options.solenoid_pin)
        output = pin.chip.digital_out(pin, start=False, shutdown=False)
        self._is_out = Paced(machine, False, output.set)

    async def deploy(self) -> None:
        await self._switch_solenoid(True)

    async def stow(self) -> None:
        await self._switch_solenoid(False)

    async def _switch_solenoid(self, is_out: bool) -> None:
        self._is_out.set_after_moves(is_out)
        await self.toolhead.queue.dwell(self._options.travel_time)


OPTIONS = (SolenoidOptions, OffsetOptions, SamplingOptions)
