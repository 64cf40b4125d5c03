"""[temperature_probe]: a thermometer, which corrects the eddy probe of the same name."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Celsius, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._eddy.drift import Parabola, _Drift
from hotbed_motion.machine._eddy.drift_run import _DriftRun, _RunOptions
from hotbed_motion.machine._eddy.eddy_current import _EddyCurrentProbe
from hotbed_motion.machine.heat.heaters import FIRST_READING_S, Heaters
from hotbed_motion.machine.heat.sensors import SENSOR_OPTIONS, attach_sensor
from hotbed_motion.machine.heat.watch import Latest, Watch
from hotbed_motion.machine.printing.config_file import ConfigFile

Checked = Annotated[float, Meta(ge=-273.15, le=1000)]
FEWEST_SAMPLES = 3


class _ThermometerOptions(Options, kw_only=True, frozen=True):
    min_temp: Celsius = -273.15
    max_temp: Celsius = 99999999.9
    smooth_time: Positive = 2.0
    gcode_id: str | None = None


class _DriftOptions(Options, kw_only=True, frozen=True):
    calibration_temp: float = 0.0
    drift_calibration: Annotated[tuple[Parabola, ...], Meta(max_length=100)] | None = None
    drift_calibration_min_temp: Checked = 0.0
    max_validation_temp: Checked = 60.0


class _TemperatureProbe(Device, Latest):
    def __init__(self, section: Section, machine: Machine) -> None:
        Device.__init__(self, section, machine)
        Latest.__init__(self, machine)
        self._options = options = read_options(section, _ThermometerOptions)
        self._run_options = read_options(section, _RunOptions)
        self._saved = saved = read_options(section, _DriftOptions)
        self._drift = _Drift(saved.drift_calibration) if saved.drift_calibration else None
        if problem := self._flaw_of(self._drift, saved.drift_calibration_min_temp, 0.0):
            raise section.error(f"drift_calibration is not valid: {problem}", "drift_calibration")
        self._lowest = self._highest = 0.0
        self._run: _DriftRun | None = None
        attach_sensor(section, machine, Watch(options.min_temp, options.max_temp, self._on_reading))
        machine.part(Heaters).add_sensor(section, self, options.gcode_id)
        self._probe: _EddyCurrentProbe | None = None
        if linked := machine.config.sections.get(f"probe_eddy_current {section.label}"):
            probe = machine.load(linked)
            assert isinstance(probe, _EddyCurrentProbe)
            self._probe, probe.thermometer = probe, self
        self._is_enabled: int = bool(self._probe and self._drift and saved.calibration_temp > 0)

    async def start(self) -> None:
        # Homing before the first reading would correct for 0 °C.
        clock = self.machine.clock
        deadline = clock.now() + FIRST_READING_S
        await self.machine.wait_until(lambda: self.has_reading or clock.now() > deadline, 0.05)

    def stop(self) -> None:
        self._run = None

    def status(self) -> Status:
        run = self._run if self._run and self._run.is_active else None
        return {
            "temperature": round(self.temperature, 2),
            "measured_min_temp": round(self._lowest, 2),
            "measured_max_temp": round(self._highest, 2),
            "in_calibration": run is not None,
            "estimated_expansion": run.expansion if run else 0,
            "compensation_enabled": self._is_enabled,
        }

    def _on_reading(self, time: float, temperature: float) -> None:
        if self.read_at is None:
            self._lowest = self._highest = temperature
        else:
            weight = min((time - self.read_at) / self._options.smooth_time, 1.0)
            temperature = self.temperature + weight * (temperature - self.temperature)
        self._lowest = min(self._lowest, temperature)
        self._highest = max(self._highest, temperature)
        self.note(time, temperature)
        if self._run:
            self._run.note_temperature()

    def as_calibrated(self, hz: float) -> float:
        return self._carried(hz, self.temperature, self._saved.calibration_temp)

    def as_now(self, hz: float) -> float:
        return self._carried(hz, self._saved.calibration_temp, self.temperature)

    def _carried(self, hz: float, celsius: float, other: float) -> float:
        return self._drift.carried(hz, celsius, other) if self._drift and self._is_enabled else hz

    def note_calibration(self, celsius: float) -> None:
        self.machine.part(ConfigFile).propose({self.name: {"calibration_temp": f"{celsius:.6f}"}})

    def _flaw_of(self, drift: _Drift | None, coldest: float, hottest: float) -> str | None:
        hottest = max(hottest, self._saved.max_validation_temp)
        if drift is None or (celsius := drift.crossing(coldest, hottest)) is None:
            return None
        return f"the curves of two heights cross at {celsius} °C"

    @command("TEMPERATURE_PROBE_ENABLE", "Turn an eddy probe's correction on or off", key="PROBE")
    def enable(self, line: Command) -> None:
        if self._probe is None:
            self.machine.gcode.respond(f"[{self.name}] has no eddy probe to correct")
            return
        if (wanted := line.get("ENABLE", int)) is None:
            raise line.error("ENABLE is missing")
        if wanted and not self._drift:
            raise line.error("there is no drift_calibration: run TEMPERATURE_PROBE_CALIBRATE")
        if wanted and self._saved.calibration_temp <= 0:
            raise line.error("there is no calibration_temp: run PROBE_EDDY_CURRENT_CALIBRATE")
        self._is_enabled = wanted

    @command("TEMPERATURE_PROBE_CALIBRATE", "Measure how an eddy probe drifts", key="PROBE")
    async def calibrate(
        self, line: Command, target: Checked, step: Annotated[float, Meta(ge=1)] = 2.0
    ) -> None:
        if self._probe is None:
            raise line.error(f"there is no [probe_eddy_current {self.section.label}]")
        if self._probe.toolhead.homed_axes != "xyz":
            raise CommandError("Must home all axes before the drift is calibrated")
        self._probe._manual.check_is_free()
        if (target - self.temperature) / step < FEWEST_SAMPLES - 0.5:
            raise line.error(
                f"TARGET must be {FEWEST_SAMPLES} steps or more above {self.temperature:.1f} °C"
            )
        run = _DriftRun(self._probe, self, self._run_options, line, target, step, self._keep)
        if self._is_enabled:
            self.machine.gcode.respond("The probe's correction is off until it is enabled again")
        self._run, self._is_enabled = run, False
        await run.begin()

    def _keep(self, drift: _Drift, coldest: float, hottest: float) -> None:
        if problem := self._flaw_of(drift, coldest, hottest):
            raise CommandError(f"The drift calibration failed: {problem}")
        saved = {"drift_calibration": drift.text(), "drift_calibration_min_temp": f"{coldest:f}"}
        self.machine.part(ConfigFile).propose({self.name: saved}, quote=False)


_TEMPERATURE_PROBE_OPTIONS = (_ThermometerOptions, _RunOptions, _DriftOptions, *SENSOR_OPTIONS)
