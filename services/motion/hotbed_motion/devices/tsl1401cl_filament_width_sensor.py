"""[tsl1401cl_filament_width_sensor]: corrects the flow by a sensor that gives 1 V for each mm."""

from typing import Any

from hotbed_motion.api import (
    Device,
    Machine,
    Options,
    Pin,
    Positive,
    Section,
    Wiring,
    _FlowCorrection,
    _WidthOptions,
    chip,
    command,
    read_options,
)

_FULL_SCALE_MM = 5.0
_THINNEST_MM = 0.5  # less than this is no filament
_INTERVAL_MM = 10.0


class _TslOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    max_difference: Positive


class _TslSensor(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, _TslOptions)
        self._flow = _FlowCorrection(section, machine, options.max_difference, _INTERVAL_MM)
        self._width_mm, self._is_active = 0.0, True
        pin = machine.part(Wiring).plain(options.pin)
        pin.chip.analog_in(pin, chip.Sampling(report_time=0.5), self._on_reading)

    def _on_reading(self, time: float, fraction: float) -> None:
        self._width_mm = round(fraction * _FULL_SCALE_MM, 2)

    async def start(self) -> None:
        self.machine.every(1.0, self._follow)

    def _follow(self) -> None:
        if not self._is_active:
            return
        if self._width_mm <= _THINNEST_MM:
            self._flow.forget()
            self._flow.correct_for(self._flow.nominal_mm)
            return
        self._flow.measure(self._width_mm)
        if (arrived := self._flow.take_arrival()) is not None:
            self._flow.correct_for(arrived)

    def _remember(self) -> Any:
        return self._is_active

    def _recall(self, remembered: Any) -> None:
        self._is_active = remembered

    @command("QUERY_FILAMENT_WIDTH", "Report the filament's width")
    def report(self) -> None:
        text = f"The filament is {self._width_mm} mm wide"
        self.machine.gcode.respond(text if self._width_mm else "There is no filament")

    @command("RESET_FILAMENT_WIDTH_SENSOR", "Forget the widths that were measured")
    async def reset(self) -> None:
        self._flow.forget()
        await self._flow.reset_flow()

    @command("ENABLE_FILAMENT_WIDTH_SENSOR", "Turn the filament width sensor on")
    def enable(self) -> None:
        self._is_active = True
        self.machine.gcode.respond("The filament width sensor is on")

    @command("DISABLE_FILAMENT_WIDTH_SENSOR", "Turn the filament width sensor off")
    async def disable(self) -> None:
        if self._is_active:
            self._is_active = False
            await self.reset()
        self.machine.gcode.respond("The filament width sensor is off")


load = _TslSensor
OPTIONS = (_TslOptions, _WidthOptions)
