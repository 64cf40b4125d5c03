"""[z_thermal_adjust]: moves Z against the growth of a frame that has warmed since homing."""

from typing import Annotated, Any

from msgspec import Meta

from hotbed_motion.api import (
    SENSOR_OPTIONS,
    Celsius,
    Device,
    Heaters,
    Homing,
    Latest,
    Linear,
    Machine,
    Options,
    Positive,
    PrintStats,
    Section,
    Status,
    Toolhead,
    Watch,
    attach_sensor,
    command,
    read_options,
)

_Coefficient = Annotated[float, Meta(ge=-1, le=1)]
_UNLIMITED = 99999999.0


class _ThermalOptions(Options, kw_only=True, frozen=True):
    min_temp: Celsius
    max_temp: Celsius
    temp_coeff: _Coefficient = 0.0
    smooth_time: Positive = 2.0
    z_adjust_off_above: float = _UNLIMITED
    max_z_adjustment: float = _UNLIMITED
    gcode_id: str | None = None


class _ZThermalAdjust(Device, Latest):
    """It only aims the lift. The planner takes that up with the next move across the bed."""

    def __init__(self, section: Section, machine: Machine) -> None:
        Device.__init__(self, section, machine)
        Latest.__init__(self, machine)
        self._options = options = read_options(section, _ThermalOptions)
        self._coefficient, self._is_enabled = options.temp_coeff, True
        self._reference: float | None = None
        self._is_manual = self._was_homed_in_print = False
        self._lowest = self._highest = 0.0
        watch = Watch(options.min_temp, options.max_temp, self._on_reading, on_lost=lambda: None)
        attach_sensor(section, machine, watch)
        machine.part(Heaters).add_sensor(section, self, options.gcode_id)
        toolhead = machine.part(Toolhead)
        self._planner = toolhead.planner
        lifters = [
            m for m in toolhead.kinematics.motors if not isinstance(m.drive, Linear) or m.drive.z
        ]
        self._step_mm = lifters[0].step_distance if lifters else 0.0
        machine.part(Homing).homed.listen(self._on_homed)
        machine.part(PrintStats).started.listen(self._on_print_start)

    def _on_reading(self, time: float, temperature: float) -> None:
        if not self._options.min_temp <= temperature <= self._options.max_temp:
            return  # a loose wire must not drive the nozzle into the part
        if self.read_at is None:
            self._lowest = self._highest = temperature
        else:
            weight = min(max(time - self.read_at, 0.0) / self._options.smooth_time, 1.0)
            temperature = self.temperature + weight * (temperature - self.temperature)
        self._lowest = min(self._lowest, temperature)
        self._highest = max(self._highest, temperature)
        self.note(time, temperature)
        self._aim()

    def _on_print_start(self) -> None:
        self._was_homed_in_print = False

    def _on_homed(self, axes: str) -> None:
        if "z" in axes:
            self._reference = None if self.read_at is None else self.temperature
            self._is_manual, self._was_homed_in_print = False, True
            self._planner._lift = 0.0
        self._aim()

    def _aim(self) -> None:
        lift = self._planner._lift
        can_move = self._is_enabled and "z" in self._planner.homed_axes
        if can_move and self._reference is not None and self.read_at is not None:
            wanted = self._coefficient * (self._reference - self.temperature)
            most = abs(self._options.max_z_adjustment)
            if abs(wanted - lift) > self._step_mm:
                lift = min(max(wanted, -most), most)
        self._planner._aim_lift(lift, self._options.z_adjust_off_above)

    def _remember(self) -> Any:
        return self._coefficient, self._is_enabled, self._reference, self._planner._lift

    def _recall(self, remembered: Any) -> None:
        self._coefficient, self._is_enabled, reference, lift = remembered
        if not self._was_homed_in_print:  # Z was not measured anew, so it counts from then
            self._reference, self._planner._lift = reference, lift
        self._aim()

    def status(self) -> Status:
        return {
            "temperature": self.temperature,
            "measured_min_temp": round(self._lowest, 2),
            "measured_max_temp": round(self._highest, 2),
            "current_z_adjust": self._planner._lift,
            "z_adjust_ref_temperature": self._reference or 0.0,
            "enabled": self._is_enabled,
        }

    @command("SET_Z_THERMAL_ADJUST", "Set or report how Z follows the frame's temperature")
    def adjust(
        self,
        enable: Annotated[int, Meta(ge=0, le=1)] | None = None,
        temp_coeff: _Coefficient | None = None,
        ref_temp: Celsius | None = None,
    ) -> None:
        if enable is not None:
            self._is_enabled = bool(enable)
        if temp_coeff is not None:
            self._coefficient = temp_coeff
        if ref_temp is not None:
            self._reference, self._is_manual = ref_temp, True
        self._aim()
        self.machine.gcode.respond(
            f"enable: {self._is_enabled:d}\ntemp_coeff: {self._coefficient:.6f} mm/°C\n"
            f"ref_temp: {self._reference or 0:.2f} °C{', set by hand' * self._is_manual}\n"
            f"The frame is at {self.temperature:.2f} °C,"
            f" and Z is adjusted by {self._planner._lift:.4f} mm"
        )


load = _ZThermalAdjust
OPTIONS = (_ThermalOptions, *SENSOR_OPTIONS)
