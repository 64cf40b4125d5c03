"""[shaketune]: makes the recordings that Shake&Tune's own command line turns into graphs."""

import asyncio
import math
import os
import shlex
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_motion.api import (
    Command,
    Device,
    Direction,
    Machine,
    NonNegative,
    Options,
    Positive,
    Section,
    Sweep,
    command,
    read_options,
    unshaped,
)
from hotbed_motion.devices._shaketune.files import DataFile
from hotbed_motion.devices._shaketune.rig import SETTLE_S, Rig

_Hertz = Annotated[float, Meta(ge=1, le=1000)]
_AtLeastOne = Annotated[float, Meta(ge=1)]
_Speed = Annotated[float, Meta(ge=20)]
_Accel = Annotated[int, Meta(ge=100, le=1_000_000)]
_Scale = Annotated[int, Meta(ge=1)]
_Axis = Literal["x", "y", "a", "b", "corexz_x", "corexz_z"]
# Shake&Tune's names for the ways to shake.
_WAYS = dict(x="1,0", y="0,1", a="1,-1", b="1,1", corexz_x="1,0,1", corexz_z="-1,0,1")
_BELTS = {"corexy": ("a", "b"), "corexz": ("corexz_x", "corexz_z")}
_MOTOR_ANGLES = {"cartesian": (0, 90), "corexz": (0, 90), "corexy": (45, 135)}
_STROKE_MM = 30.0
_SLOWEST_MM_S = 2.0
_MOST_SPEEDS = 1000
_STEADY_HZ = 1e-6  # a sweep over so little is a steady frequency


class _ShaketuneOptions(Options, kw_only=True, frozen=True):
    """A relative `result_folder` starts from the folder of printer.cfg."""

    result_folder: str = "ShakeTune_results"
    number_of_results_to_keep: Annotated[int, Meta(ge=0)] = 10
    max_freq: Annotated[float, Meta(ge=100)] = 200.0
    dpi: Annotated[int, Meta(ge=100, le=500)] = 150
    show_macros_in_webui: bool = True


class _AnalysisOptions(Options, kw_only=True, frozen=True):
    """These concern only the analysis inside Klipper, and change nothing here."""

    keep_raw_data: bool = False
    keep_raw_csv: bool | None = None
    measurements_chunk_size: Annotated[int, Meta(ge=2)] = 2
    timeout: Positive = 600


class _SweepParameters(Options, kw_only=True, frozen=True):
    freq_start: _Hertz | None = None
    freq_end: _Hertz | None = None
    hz_per_sec: _AtLeastOne = 1.0
    accel_per_hz: Positive | None = None
    travel_speed: _Speed = 120.0
    z_height: _AtLeastOne | None = None
    max_scale: _Scale | None = None


class _Shaketune(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, _ShaketuneOptions)
        read_options(section, _AnalysisOptions)
        if "resonance_tester" not in machine.config.sections:
            raise section.error("needs a [resonance_tester]")
        self._rig = Rig(machine)
        beside_config = Path(machine.config.path).absolute().parent
        self._folder = beside_config / os.path.expanduser(options.result_folder)

    def wire(self) -> None:
        """With its macros shown, the plugin also has each command under a name with `_`."""
        gcode = self.machine.gcode
        for entry in list(gcode.entries.values()) if self._options.show_macros_in_webui else ():
            handler, name = entry.handlers.get(None), f"_{entry.declaration.name}"
            if handler and getattr(handler, "__self__", None) is self and name not in gcode.entries:
                gcode.add(entry.declaration._replace(name=name), handler)

    @asynccontextmanager
    async def _file(self, graph: str, title: str, **flags: object) -> AsyncIterator[DataFile]:
        """Ends by saying how to draw the graph. Half a measurement is not kept."""
        file, options = DataFile(self._folder / graph, title), self._options
        try:
            yield file
        except BaseException:
            asyncio.get_running_loop().run_in_executor(None, file.discard)
            raise
        if file.path is None:
            return
        await asyncio.to_thread(file.drop_older, options.number_of_results_to_keep)
        top_hz = options.max_freq * (5 if graph == "vibrations" else 1)
        words = [graph, str(file.path), "-o", str(file.picture)]
        for name, value in (flags | {"max_freq": top_hz, "dpi": options.dpi}).items():
            words += [] if value is None else [f"--{name}", str(value)]
        self.machine.gcode.respond(
            f"The recording is in {file.path}. To draw it, run this in Shake&Tune's folder:\n"
            f"SHAKETUNE_IN_CLI=1 ~/klippy-env/bin/python -m shaketune.cli {shlex.join(words)}"
        )

    def _sweep(self, given: _SweepParameters) -> tuple[Sweep, dict[str, object]]:
        """With the flags that describe it."""
        tester = self._rig.tester
        sweep = Sweep(
            given.freq_start or tester["min_freq"],
            given.freq_end or tester["max_freq"],
            given.accel_per_hz or tester["accel_per_hz"],
            given.hz_per_sec,
            tester["sweeping_accel"],
            tester["sweeping_period"],
        )
        flags = dict(mode="PULSE-ONLY", accel_per_hz=sweep.accel_per_hz, max_scale=given.max_scale)
        swing = dict(sweeping_accel=sweep.swing_accel, sweeping_period=sweep.swing_period_s)
        return sweep, {**flags, **swing, "mode": "SWEEPING"} if sweep.swing_period_s else {**flags}

    async def _run_sweep(
        self, line: Command, given: _SweepParameters, axis: str, file: DataFile, name: str
    ) -> None:
        rig, direction, (sweep, _) = self._rig, Direction.parse(_WAYS[axis]), self._sweep(given)
        rig.check_sweep(line, direction, sweep)
        point = rig.test_point(line, given.z_height)
        sensor = await rig.sensor(direction.axes.replace("z", ""))
        await rig.settle_at(given.travel_speed, *point)
        await rig.shake(direction, sweep, (file, name, sensor))

    @command("AXES_SHAPER_CALIBRATION", "Record X and Y, for Shake&Tune to choose input shapers")
    async def record_axes(
        self,
        line: Command,
        axis: Literal["x", "y", "all"] = "all",
        scv: NonNegative | None = None,
        max_smoothing: NonNegative | None = None,
    ) -> None:
        given = line.override(_SweepParameters())
        scv = self._rig.toolhead.planner.limits.square_corner_velocity if scv is None else scv
        flags = self._sweep(given)[1] | {"scv": scv, "max_smoothing": max_smoothing}
        for each in "xy" if axis == "all" else axis:
            name = f"axis_{each.upper()}"
            async with self._file("input_shaper", name, **flags) as file:
                await self._run_sweep(line, given, each, file, name)

    @command("COMPARE_BELTS_RESPONSES", "Record each belt, for Shake&Tune to compare them")
    async def record_belts(self, line: Command) -> None:
        given, kinematics = line.override(_SweepParameters()), self._rig.kinematics
        if kinematics not in _BELTS:
            raise line.error(f"it is for corexy and corexz, and this printer is {kinematics}")
        flags = self._sweep(given)[1] | {"kinematics": kinematics}
        async with self._file("belts", "belts", **flags) as file:
            for axis in _BELTS[kinematics]:
                await self._run_sweep(line, given, axis, file, f"belt_{axis[-1].upper()}")

    @command("EXCITATE_AXIS_AT_FREQ", "Shake at one frequency, to find what rattles")
    async def excite(
        self,
        line: Command,
        axis: _Axis = "x",
        frequency: _Hertz = 25.0,
        duration: Annotated[int, Meta(ge=1)] = 30,
        accel_per_hz: Positive | None = None,
        travel_speed: _Speed = 120.0,
        z_height: _AtLeastOne | None = None,
        create_graph: bool = False,
        accel_chip: str | None = None,
    ) -> None:
        rig, direction = self._rig, Direction.parse(_WAYS[axis])
        per_hz = accel_per_hz or rig.tester["accel_per_hz"]
        sweep = Sweep(frequency, frequency + _STEADY_HZ, per_hz, _STEADY_HZ / duration, 0.0, 0.0)
        rig.check_sweep(line, direction, sweep)
        point, felt = rig.test_point(line, z_height), direction.axes.replace("z", "")
        sensor = await rig.sensor(felt, accel_chip) if create_graph else None
        await rig.settle_at(travel_speed, *point)
        name = f"staticfreq_{axis.upper()}"
        flags = dict(frequency=frequency, duration=duration, accel_per_hz=per_hz)
        async with self._file("static_freq", name, **flags) as file:
            await rig.shake(direction, sweep, (file, name, sensor) if sensor else None)

    @command("AXES_MAP_CALIBRATION", "Record three moves, for Shake&Tune to find the axes_map")
    async def record_mounting(
        self,
        line: Command,
        z_height: float = 20.0,
        speed: _Speed = 80.0,
        accel: _Accel = 1500,
        travel_speed: _Speed = 120.0,
    ) -> None:
        rig, toolhead = self._rig, self._rig.toolhead
        sensor = await rig.sensor("xy")
        if sensor.section.settings.get("axes_map", [*"xyz"]) != [*"xyz"]:
            raise line.error(f"first remove axes_map from [{sensor.name}]")
        x, y = (middle - _STROKE_MM / 2 for middle in rig.middle)
        place = [x, y, z_height]

        async def stroke() -> None:
            await toolhead.queue.dwell(SETTLE_S)
            await toolhead.move(speed, *place)
            await toolhead.queue.dwell(SETTLE_S)

        async with self._file("axes_map", "axesmap", accel=accel, length=_STROKE_MM) as file:
            with rig.accelerating(accel), unshaped(self.machine):
                for index, axis in enumerate("XYZ"):
                    await rig.settle_at(travel_speed, *place)
                    place[index] += _STROKE_MM
                    await rig.record(file, f"axesmap_{axis}", sensor, stroke)

    @command("CREATE_VIBRATIONS_PROFILE", "Record each motor at many speeds, for Shake&Tune")
    async def record_speeds(
        self,
        line: Command,
        size: Annotated[float, Meta(ge=50)] = 100.0,
        z_height: float = 20.0,
        max_speed: Annotated[float, Meta(ge=10)] = 200.0,
        speed_increment: _AtLeastOne = 2.0,
        accel: _Accel = 3000,
        travel_speed: _Speed = 120.0,
        accel_chip: str | None = None,
    ) -> None:
        rig, kinematics = self._rig, self._rig.kinematics
        if kinematics not in _MOTOR_ANGLES:
            raise line.error(f"it is for {', '.join(_MOTOR_ANGLES)}, and not for {kinematics}")
        if max_speed > (limit := rig.toolhead.planner.limits.max_velocity):
            self.machine.gcode.respond(f"The speeds end at max_velocity, which is {limit:g}")
        count = int((min(max_speed, limit) - _SLOWEST_MM_S) / speed_increment) + 1
        if not 1 <= count <= _MOST_SPEEDS:
            raise line.error(f"that is {count} speeds, and there may be 1 to {_MOST_SPEEDS}")
        async with self._file("vibrations", "vib", kinematics=kinematics, accel=accel) as file:
            with rig.accelerating(accel):
                for angle in _MOTOR_ANGLES[kinematics]:
                    sensor = await rig.sensor({0: "x", 90: "y"}.get(angle, "xy"), accel_chip)
                    await rig.toolhead.move(travel_speed / 10, z=z_height)
                    for speed in (_SLOWEST_MM_S + n * speed_increment for n in range(count)):
                        self.machine.gcode.respond(f"Testing {speed:g} mm/s at {angle}°")
                        ends = _line_through(rig.middle, angle, size * min(0.2 + speed / 125, 1))
                        await rig.settle_at(travel_speed, *ends[1], z_height)
                        name = f"vib_an{angle:.2f}sp{speed:.2f}".replace(".", "_")
                        await rig.record(file, name, sensor, partial(self._shuttle, ends, speed))

    async def _shuttle(self, ends: list[tuple[float, float]], speed: float) -> None:
        """A fast run is repeated, so that there are enough samples of it."""
        for x, y in ends * (1 + (speed >= 150) + (speed >= 250)):
            await self._rig.toolhead.move(speed, x, y)


def _line_through(
    middle: tuple[float, float], degrees: float, length: float
) -> list[tuple[float, float]]:
    dx, dy = (length / 2 * part(math.radians(degrees)) for part in (math.cos, math.sin))
    return [(middle[0] + way * dx, middle[1] + way * dy) for way in (1, -1)]


load = _Shaketune
OPTIONS = (_ShaketuneOptions, _AnalysisOptions)
