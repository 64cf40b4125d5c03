"""[hall_filament_width_sensor]: corrects the flow, and notices a runout, by two Hall sensors."""

from functools import partial
from typing import Annotated, Any

from msgspec import Meta

from hotbed_motion.api import (
    Machine,
    Options,
    Pin,
    Section,
    Status,
    Wiring,
    _EventOptions,
    _FlowCorrection,
    _RunoutSensor,
    _WidthOptions,
    chip,
    command,
    read_options,
)

_SAMPLING = chip.Sampling(report_time=0.5, sample_time=0.03, sample_count=15)
_RAW_FULL_SCALE = 10_000
_NEWEST_WEIGHT = 1 / 6


class _HallOptions(Options, kw_only=True, frozen=True):
    adc1: Pin
    adc2: Pin
    cal_dia1: float = 1.5
    cal_dia2: float = 2.0
    raw_dia1: int = 9500
    raw_dia2: int = 10500
    measurement_interval: int = 10
    max_difference: float = 0.2
    min_diameter: float = 1.0
    max_diameter: float | None = None
    enable: bool = False
    enable_flow_compensation: bool = True
    use_current_dia_while_delay: bool = False
    logging: bool = False


class _HallSensor(_RunoutSensor):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._hall = hall = read_options(section, _HallOptions)
        super().__init__(section, machine, read_options(section, _EventOptions))
        self._flow = _FlowCorrection(
            section, machine, hall.max_difference, hall.measurement_interval
        )
        self._width_mm = nominal = self._flow.nominal_mm
        if hall.raw_dia1 == hall.raw_dia2:
            raise section.error("raw_dia1 and raw_dia2 must differ", "raw_dia2")
        if hall.max_difference >= nominal:
            raise section.error("max_difference must be below the diameter", "max_difference")
        self._widest_mm = section.settings.setdefault("max_diameter", nominal + hall.max_difference)
        self._is_active = self._is_enabled = hall.enable
        self._corrects, self._logs = hall.enable_flow_compensation, hall.logging
        self._at_nozzle_mm: float | None = None
        self._raw = [0, 0]
        for index, name in enumerate((hall.adc1, hall.adc2)):
            pin = machine.part(Wiring).plain(name)
            pin.chip.analog_in(pin, _SAMPLING, partial(self._on_reading, index))

    def _on_reading(self, index: int, time: float, fraction: float) -> None:
        self._raw[index], hall = round(fraction * _RAW_FULL_SCALE), self._hall
        if index and self._is_active:
            share = (sum(self._raw) - hall.raw_dia1) / (hall.raw_dia2 - hall.raw_dia1)
            measured = round(hall.cal_dia1 + share * (hall.cal_dia2 - hall.cal_dia1), 2)
            self._width_mm += _NEWEST_WEIGHT * (measured - self._width_mm)

    async def start(self) -> None:
        await super().start()
        self.is_present = True
        self.machine.every(1.0, self._follow)

    def _follow(self) -> None:
        if not self._is_active:
            return
        flow, hall, width = self._flow, self._hall, self._width_mm
        self.note(hall.min_diameter <= width <= self._widest_mm)
        assumed = flow.nominal_mm
        if width <= hall.min_diameter:
            self._forget()
        else:
            if flow.measure(width) and self._logs:
                self.machine.gcode.respond(f"Filament width:{width:.3f}")
            self._at_nozzle_mm = flow.take_arrival() or self._at_nozzle_mm
            assumed = width if hall.use_current_dia_while_delay else assumed
        if self._corrects:
            flow.correct_for(self._at_nozzle_mm or assumed)

    def _forget(self) -> None:
        self._flow.forget()
        self._at_nozzle_mm = None

    def _remember(self) -> Any:
        return self._is_active, self._is_enabled, self._corrects

    def _recall(self, remembered: Any) -> None:
        self._is_active, self._is_enabled, self._corrects = remembered

    def status(self) -> Status:
        return {
            **super().status(),
            "Diameter": self._width_mm,
            "Raw": sum(self._raw),
            "is_active": self._is_active,
            "flow_compensation_enabled": self._corrects,
        }

    @command("QUERY_FILAMENT_WIDTH", "Report the filament's width")
    def report_width(self) -> None:
        found = "" if self.is_present else ", which counts as a runout"
        text = f"The filament is {self._width_mm:.3f} mm wide{found}\n" * self._is_active
        self.machine.gcode.respond(text + self._state())

    def _state(self) -> str:
        sensor, flow = ("on" if each else "off" for each in (self._is_active, self._corrects))
        return f"The filament width sensor is {sensor}, and its flow compensation is {flow}"

    @command("QUERY_RAW_FILAMENT_WIDTH", "Report what the two Hall sensors read")
    def report_raw(self) -> None:
        first, second = self._raw
        self.machine.gcode.respond(f"ADC1={first} ADC2={second} RAW={first + second}")

    @command("RESET_FILAMENT_WIDTH_SENSOR", "Forget the widths that were measured")
    async def reset(self) -> None:
        self._forget()
        await self._flow.reset_flow()

    @command("ENABLE_FILAMENT_WIDTH_SENSOR", "Turn the filament width sensor on")
    async def enable(
        self, flow_compensation: Annotated[int, Meta(ge=0, le=1)] | None = None
    ) -> None:
        if self._corrects and flow_compensation == 0:
            await self._flow.reset_flow()
        if flow_compensation is not None:
            self._corrects = bool(flow_compensation)
        self._is_active = self._is_enabled = True
        self.machine.gcode.respond(self._state())

    @command("DISABLE_FILAMENT_WIDTH_SENSOR", "Turn the filament width sensor off")
    async def disable(self) -> None:
        self._is_active = self._is_enabled = False
        self.is_present, self._width_mm = True, self._flow.nominal_mm
        await self.reset()
        self.machine.gcode.respond(self._state())

    @command("ENABLE_FILAMENT_WIDTH_LOG", "Write each measured width to the console")
    def start_log(self) -> None:
        self._logs = True

    @command("DISABLE_FILAMENT_WIDTH_LOG", "Stop writing widths to the console")
    def end_log(self) -> None:
        self._logs = False


load = _HallSensor
OPTIONS = (_HallOptions, _WidthOptions, _EventOptions)
