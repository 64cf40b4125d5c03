"""A heater with `control: mpc`: ties its model to the fan, the extruder and two commands."""

from typing import Annotated

from msgspec import Meta, structs

from hotbed_kernel.config.options import Located, read_options
from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.values import Celsius, converter
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.heater_set import Thermometer
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine._kalico.calibration import Calibration, Job
from hotbed_motion.machine._kalico.model import Amount, AmountOrZero, Load, Mpc, MpcOptions
from hotbed_motion.machine.heat.heater import Heater
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.outputs.fan import FanDevice
from hotbed_motion.machine.printing.config_file import ConfigFile

FilamentSource = tuple[str] | tuple[str, float]


class MpcHeater:
    def __init__(self, heater: Heater, machine: Machine) -> None:
        self._heater, self._machine = heater, machine
        section = heater.section
        options = read_options(section, MpcOptions)
        self.control = Mpc(options, heater.options.max_power, self._load)
        self._toolhead = machine.part(Toolhead)
        self._fan = machine.device(options.cooling_fan, FanDevice) if options.cooling_fan else None
        self._room = self._thermometer(options.ambient_temp_sensor)
        try:
            self._source = _filament_source(options.filament_temperature_source)
        except ValueError as error:
            name = "filament_temperature_source"
            raise section.error(f"{name} {error}", name) from None
        self._knows_room = False
        self._tool: object = None
        self._tool_changes_at = 0.0

    def _thermometer(self, name: Located | None) -> Thermometer | None:
        sensors = self._machine.part(Heaters).sensors
        if not name or name in sensors:
            return sensors.get(name or "")
        if self._machine.config.problems.errors:  # the sensor's own section may have failed
            raise ConfigError()
        raise name.error(f'there is no sensor "{name}"{suggestion(name, sensors)}')

    @property
    def refusal(self) -> str | None:
        if self.control.is_calibrated:
            return None
        name = self._heater.name
        return f"{name} has no model yet: run MPC_CALIBRATE HEATER={name}, and then SAVE_CONFIG"

    def status(self) -> Status:
        model = self.control
        return {
            "temp_block": model.block,
            "temp_sensor": model.sensor,
            "temp_ambient": model.ambient,
            "power": model.watts,
            "loss_ambient": model.air_watts,
            "loss_filament": model.filament_watts,
            "filament_temp": self._source,
            "filament_heat_capacity": model.options.filament_heat_capacity,
            "filament_density": model.options.filament_density,
        }

    def _load(self, time: float, seconds: float) -> Load:
        room = self._room.temperature if self._room and self._room.has_reading else None
        if room is not None and not self._knows_room:
            self.control.ambient, self._knows_room = room, True
        kind, *fixed = self._source
        filament_c = float(fixed[0]) if fixed else room if kind == "sensor" else None
        fan = self._fan.status()["speed"] if self._fan else 0.0
        return Load(self._heater.power, fan, *self._feed(time, seconds), filament_c)

    def _feed(self, time: float, seconds: float) -> tuple[float, float]:
        planner, tool = self._toolhead.planner, self._toolhead.tool
        if tool is not self._tool:  # E jumps there, to the new extruder's own position
            self._tool, self._tool_changes_at = tool, planner.planned_time
        is_ours = tool is not None and tool.name == self._heater.name
        if not (is_ours and self._heater.target) or time - seconds <= self._tool_changes_at:
            return 0.0, 0.0
        before, now, after = (planner.motion_at(time + n * seconds)[0][3] for n in (-1, 0, 1))
        return now - before, after - now

    @command("MPC_SET", "Change a heater's model until the next restart (Kalico)", key="HEATER")
    def set_model(
        self,
        line: Command,
        filament_diameter: Amount | None = None,
        filament_density: AmountOrZero | None = None,
        filament_heat_capacity: AmountOrZero | None = None,
        filament_temp: str | None = None,
        block_heat_capacity: Amount | None = None,
        sensor_responsiveness: Amount | None = None,
        ambient_transfer: AmountOrZero | None = None,
        fan_ambient_transfer: Annotated[tuple[AmountOrZero, ...], Meta(max_length=100)] = (),
    ) -> None:
        try:
            self._source = (
                self._source if filament_temp is None else _filament_source(filament_temp)
            )
        except ValueError as error:
            raise line.error(f"FILAMENT_TEMP {error}") from None
        given = {
            "filament_diameter": filament_diameter,
            "filament_density": filament_density,
            "filament_heat_capacity": filament_heat_capacity,
            "block_heat_capacity": block_heat_capacity,
            "sensor_responsiveness": sensor_responsiveness,
            "ambient_transfer": ambient_transfer,
            "fan_ambient_transfer": fan_ambient_transfer or None,
        }
        changes = {name: value for name, value in given.items() if value is not None}
        self.control.options = structs.replace(self.control.options, **changes)
        if self._heater.control is self.control:
            self._heater._refusal = self.refusal

    @command("MPC_CALIBRATE", "Measure a heater's model (Kalico)", key="HEATER")
    async def calibrate(
        self,
        line: Command,
        target: Annotated[float, Meta(ge=60)] | None = None,
        fan_breakpoints: Annotated[int, Meta(ge=2, le=100)] = 3,
        threshold: Celsius | None = None,
        ambient_max_measure_time: Annotated[float, Meta(gt=0, le=1800)] = 20.0,
    ) -> None:
        heater, machine = self._heater, self._machine
        target = target or (90.0 if heater.name == "heater_bed" else 200.0)
        if not heater.options.min_temp < target < heater.options.max_temp:
            raise line.error(f"TARGET={target:g} is outside the heater's min_temp and max_temp")
        count = fan_breakpoints if self._fan else 1
        speeds = [n / (fan_breakpoints - 1) for n in range(count)]
        cool_enough = (threshold or min(max(target - 100, 50.0), 100.0)) - 5
        watts = self.control.options.heater_power
        job = Job(target, cool_enough, speeds, ambient_max_measure_time)
        result = await Calibration(machine, heater, watts, self._fan, self._room).run(job)
        values = {
            "control": "mpc",
            "block_heat_capacity": f"{result.block_heat_capacity:#.6g}",
            "sensor_responsiveness": f"{result.sensor_responsiveness:#.6g}",
            "ambient_transfer": f"{result.air[0]:#.6g}",
            "fan_ambient_transfer": ", ".join(f"{each:.6g}" for each in result.air if self._fan),
        }
        machine.part(ConfigFile).propose({heater.section.name: values})


def _filament_source(text: str) -> FilamentSource:
    if (word := text.strip().lower()) in ("ambient", "sensor"):
        return (word,)
    try:
        return "fixed", converter(Annotated[float, Meta(ge=-273.15, le=1000)])(word)
    except ValueError:
        raise ValueError(f'must be ambient, sensor or a temperature, not "{text}"') from None
