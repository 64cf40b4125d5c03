"""[pwm_tool NAME]: a laser or a spindle, whose power may change with every move."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    CycleOptions,
    Device,
    LevelOptions,
    Machine,
    NonNegative,
    Options,
    Print,
    PrintStats,
    Section,
    Status,
    Wiring,
    _PwmInStep,
    command,
    read_levels,
    read_options,
)


class _ToolOptions(Options, kw_only=True, frozen=True):
    hardware_pwm: bool = False
    maximum_mcu_duration: Annotated[float, Meta(ge=0.5, le=3)] = 0.0


class _PwmTool(Device):
    """It takes its `shutdown_value` whenever the moves that it was set for will not follow."""

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options, cycle = read_options(section, _ToolOptions), read_options(section, CycleOptions)
        self._scale = cycle.scale
        name, start, self._safe = read_levels(section, cycle.scale)
        self._level = _PwmInStep(
            machine,
            machine.part(Wiring).output(name),
            cycle_time=cycle.cycle_time,
            hardware=options.hardware_pwm,
            start=start,
            shutdown=self._safe,
            max_duration=options.maximum_mcu_duration,
        )
        self._before_pause: float | None = None
        self._print = machine.part(PrintStats)
        self._print.changed.listen(self._follow_print)
        machine._winding_down.listen(self._make_safe)

    def _follow_print(self) -> None:
        state, before_pause, self._before_pause = self._print.state, self._before_pause, None
        if state is Print.PAUSED:
            self._before_pause = self._level.value
        if state in (Print.PAUSED, Print.CANCELLED, Print.ERROR):
            self._make_safe()
        elif before_pause is not None:
            self._level.set_after_moves(before_pause)

    def _make_safe(self) -> None:
        if self.machine.shutdown_reason is None:
            self._level.set_after_moves(self._safe)

    def stop(self) -> None:
        self._level.value = self._safe

    def status(self) -> Status:
        return {"value": self._level.value}

    @command("SET_PIN", "Set an output pin", key="PIN")
    def set_pin(self, line: Command, value: NonNegative) -> None:
        if value > self._scale:
            raise line.error(f"VALUE must be at most {self._scale:g}")
        self._before_pause = None  # whoever sets it in a pause also decides about the resume
        self._level.set_after_moves(value / self._scale)


load = _PwmTool
OPTIONS = (LevelOptions, CycleOptions, _ToolOptions)
