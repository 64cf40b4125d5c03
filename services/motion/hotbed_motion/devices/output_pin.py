"""[output_pin NAME]: a digital or PWM output that G-code or a template sets."""

from hotbed_motion.api import (
    Command,
    CycleOptions,
    Device,
    Following,
    LevelOptions,
    Machine,
    NonNegative,
    Options,
    Paced,
    Section,
    Status,
    Wiring,
    command,
    read_levels,
    read_options,
)


class OutputPinOptions(Options, kw_only=True, frozen=True):
    pwm: bool = False
    hardware_pwm: bool = False


class OutputPin(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, OutputPinOptions)
        if "hardware_pwm" in section.options and not options.pwm:
            raise section.error("hardware_pwm needs pwm: True", "hardware_pwm")
        cycle = read_options(section, CycleOptions) if options.pwm else CycleOptions()
        self._is_pwm, self._scale = options.pwm, cycle.scale
        name, start, self._shutdown = read_levels(section, cycle.scale)
        pin = machine.part(Wiring).output(name)
        if options.pwm:
            pwm = pin.chip.pwm_out(
                pin,
                cycle_time=cycle.cycle_time,
                hardware=options.hardware_pwm,
                start=start,
                shutdown=self._shutdown,
            )
            self._level = Paced(machine, start, pwm.set)
        else:
            digital = pin.chip.digital_out(pin, start=start > 0, shutdown=self._shutdown > 0)
            self._level = Paced(machine, start, lambda time, level: digital.set(time, level > 0))
        self._following = machine.part(Following)

    def stop(self) -> None:
        self._level.value = self._shutdown

    def status(self) -> Status:
        return {"value": self._level.value}

    @command("SET_PIN", "Set an output pin", key="PIN")
    def set_pin(
        self, line: Command, value: NonNegative | None = None, template: str | None = None
    ) -> None:
        if (value is None) == (template is None):
            raise line.error("it needs either VALUE or TEMPLATE")
        if value is None:
            self._following.assign(line, {self: self._follow})
        elif value > self._scale:
            raise line.error(f"VALUE must be at most {self._scale:g}")
        elif not self._is_pwm and value not in (0, 1):
            raise line.error("VALUE must be 0 or 1, since this pin has no pwm")
        else:
            self._level.set_after_moves(value / self._scale)

    def _follow(self, numbers: list[float]) -> None:
        self._level.set_soon(min(numbers[0], 1.0))


load = OutputPin
OPTIONS = (LevelOptions, OutputPinOptions, CycleOptions)
