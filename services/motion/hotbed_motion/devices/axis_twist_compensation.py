"""[axis_twist_compensation]: corrects a probe whose height changes along a twisted rail."""

from collections.abc import Sequence
from statistics import fmean
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    ConfigError,
    ConfigFile,
    Device,
    Machine,
    ManualProbe,
    Options,
    Section,
    SurveyOptions,
    command,
    find_probe,
    read_options,
)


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
        self._travel = read_options(section, SurveyOptions)
        self._manual = machine.part(ManualProbe)
        self._config = machine.part(ConfigFile)
        self._twists = {
            "x": _Twist(o.z_compensations, o.compensation_start_x, o.compensation_end_x),
            "y": _Twist(o.zy_compensations, o.compensation_start_y, o.compensation_end_y),
        }

    def wire(self) -> None:
        if not (probe := find_probe(self.machine)):
            raise ConfigError() if self.machine.failed else self.section.error("needs a probe")
        self._probe = probe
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
        self._manual.check_is_free()
        probe, toolhead = self._probe, self._probe.toolhead
        sampling, travel = probe.sampling(line), self._travel
        errors: list[float] = []

        async def travel_to(x: float, y: float) -> None:
            await toolhead.move(probe.lift_speed(sampling), z=travel.horizontal_move_z)
            await toolhead.move(travel.speed, x, y)

        async def compare_at(x: float, y: float) -> None:
            await travel_to(x - probe.offsets.x_offset, y - probe.offsets.y_offset)
            async with probe.series():
                bed, nozzle = await probe.measure(sampling)
            # This axis's current correction must be off while measuring, and restored if the owner
            # aborts.
            probed = bed[2] - self._twists[axis].at(nozzle["xy".index(axis)])
            await travel_to(x, y)

            async def accept(paper: tuple[float, float, float]) -> None:
                errors.append(probed - paper[2])
                if len(errors) < len(points):
                    await compare_at(*points[len(errors)])
                else:
                    self._adopt(axis, errors, start, end)

            self._manual.begin(line, accept)

        await compare_at(*points[0])

    def _adopt(self, axis: str, errors: Sequence[float], start: float, end: float) -> None:
        """`errors` are how much higher the probe found the bed than the nozzle did."""
        twist = self._twists[axis] = _Twist(tuple(fmean(errors) - e for e in errors), start, end)
        values = ", ".join(f"{value:.6f}" for value in twist.values)
        options = {
            "z_compensations" if axis == "x" else "zy_compensations": values,
            f"compensation_start_{axis}": str(twist.start),
            f"compensation_end_{axis}": str(twist.end),
        }
        self._config.propose({self.name: options})


load = AxisTwistCompensation
OPTIONS = (TwistOptions, SurveyOptions)
