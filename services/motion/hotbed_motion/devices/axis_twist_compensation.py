"""[axis_twist_compensation]: corrects a probe whose height changes along a twisted rail."""

from statistics import fmean
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_motion.bed.probe import Reading, find_probe
from hotbed_motion.bed.survey import Survey, SurveyOptions
from hotbed_motion.device import Device
from hotbed_motion.devices.configfile import ConfigFile
from hotbed_motion.gcode.commands import Command, command
from hotbed_motion.machine import Machine


class TwistOptions(Options, kw_only=True, frozen=True):
    calibrate_start_x: float | None = None
    calibrate_end_x: float | None = None
    calibrate_y: float | None = None
    calibrate_start_y: float | None = None
    calibrate_end_y: float | None = None
    calibrate_x: float | None = None
    z_compensations: tuple[float, ...] = ()
    compensation_start_x: float = 0.0
    compensation_end_x: float = 0.0
    zy_compensations: tuple[float, ...] = ()
    compensation_start_y: float = 0.0
    compensation_end_y: float = 0.0


class _Twist(NamedTuple):
    values: tuple[float, ...] = ()
    start: float = 0.0
    end: float = 0.0

    def at(self, position: float) -> float:
        """Straight lines between the values, carried on past the ends."""
        if len(self.values) < 2 or self.start == self.end:
            return 0.0
        place = (position - self.start) / (self.end - self.start) * (len(self.values) - 1)
        n = min(max(int(place), 0), len(self.values) - 2)
        return self.values[n] + (place - n) * (self.values[n + 1] - self.values[n])


class AxisTwistCompensation(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = o = read_options(section, TwistOptions)
        self._survey = Survey(section, machine)
        self._config = machine.part(ConfigFile)
        self._twists = {
            "x": _Twist(o.z_compensations, o.compensation_start_x, o.compensation_end_x),
            "y": _Twist(o.zy_compensations, o.compensation_start_y, o.compensation_end_y),
        }

    def wire(self) -> None:
        if not (probe := find_probe(self.machine)):
            raise ConfigError() if self.machine.failed else self.section.error("needs a probe")
        probe.correction = lambda x, y: self._twists["x"].at(x) + self._twists["y"].at(y)

    @command("AXIS_TWIST_COMPENSATION_CALIBRATE", "Compare probe and nozzle along an axis")
    async def calibrate(
        self,
        line: Command,
        axis: Literal["x", "y"] = "x",
        sample_count: Annotated[int, Meta(ge=2, le=100)] = 3,
    ) -> None:
        other = "y" if axis == "x" else "x"
        names = (f"calibrate_start_{axis}", f"calibrate_end_{axis}", f"calibrate_{other}")
        start, end, across = (getattr(self._options, name) for name in names)
        if None in (start, end, across):
            raise line.error(f"[{self.name}] needs {', '.join(names)}")
        along = [start + (end - start) * n / (sample_count - 1) for n in range(sample_count)]
        points = [(at, across) if axis == "x" else (across, at) for at in along]
        probed: list[float] = []

        async def after_probe(readings: list[Reading]) -> None:
            # What this axis already corrects must not count, and must stay if the owner aborts.
            old, index = self._twists[axis], "xy".index(axis)
            probed.extend(each.bed[2] - old.at(each.nozzle[index]) for each in readings)
            await self._survey.by_hand(line, points, after_paper)

        async def after_paper(readings: list[Reading]) -> None:
            errors = [z - each.bed[2] for z, each in zip(probed, readings, strict=True)]
            self._keep(axis, _Twist(tuple(fmean(errors) - e for e in errors), start, end))

        await self._survey.run(line, points, after_probe, of_probe=True)

    def _keep(self, axis: str, twist: _Twist) -> None:
        self._twists[axis] = twist
        values = ", ".join(f"{value:.6f}" for value in twist.values)
        options = {
            "z_compensations" if axis == "x" else "zy_compensations": values,
            f"compensation_start_{axis}": str(twist.start),
            f"compensation_end_{axis}": str(twist.end),
        }
        self._config.propose({self.name: options})


load = AxisTwistCompensation
OPTIONS = (TwistOptions, SurveyOptions)
