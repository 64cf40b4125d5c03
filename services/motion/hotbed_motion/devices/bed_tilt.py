"""[bed_tilt]: follows a bed that is flat but not level."""

from typing import Annotated

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    ConfigFile,
    Device,
    Machine,
    Options,
    Point,
    Reading,
    Section,
    Status,
    Survey,
    SurveyOptions,
    Tilt,
    Toolhead,
    command,
    fit_plane,
    read_options,
)


class BedTiltOptions(Options, kw_only=True, frozen=True):
    x_adjust: float = 0.0
    y_adjust: float = 0.0
    z_adjust: float = 0.0
    points: Annotated[tuple[Point, ...], Meta(min_length=3)] | None = None


class BedTilt(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, BedTiltOptions)
        self._survey = Survey(section, machine)
        if "bed_mesh" in machine.config.sections:
            raise section.error("can't be used with [bed_mesh], which would correct the tilt twice")
        self._points = options.points
        self._config = machine.part(ConfigFile)
        self._planner = machine.part(Toolhead).planner
        self._apply(Tilt(options.x_adjust, options.y_adjust, options.z_adjust))
        if not self._points:
            self._absent_commands = ("BED_TILT_CALIBRATE",)

    def _apply(self, tilt: Tilt) -> None:
        self._tilt = tilt
        self._planner.set_tilt(tilt)

    def status(self) -> Status:
        return dict(zip("xyz", self._tilt, strict=True))

    @command("BED_TILT_CALIBRATE", "Measure the bed's tilt")
    async def calibrate(self, line: Command) -> None:
        if not self._points:
            raise line.error("[bed_tilt] has no points")
        await self._survey.run(line, self._points, self._conclude)

    async def _conclude(self, readings: list[Reading]) -> None:
        self._apply(Tilt(*fit_plane([reading.bed for reading in readings])))
        self._config.propose({self.name: {k: f"{v:.6f}" for k, v in self._tilt._asdict().items()}})


load = BedTilt
OPTIONS = (BedTiltOptions, SurveyOptions)
