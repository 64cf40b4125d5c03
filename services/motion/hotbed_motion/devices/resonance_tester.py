"""[resonance_tester]: shakes the toolhead, finds where it rings, and fits an input shaper."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from statistics import fmean
from typing import Annotated, Literal, TypeVar

from msgspec import Meta

from hotbed_motion.api import (
    MAX_RECORDING_S,
    Accelerometer,
    Command,
    CommandError,
    ConfigFile,
    Device,
    Direction,
    Fit,
    InputShaper,
    Located,
    Machine,
    NonNegative,
    Options,
    Positive,
    Recorder,
    Recording,
    Section,
    Spectrum,
    Sweep,
    Toolhead,
    check_z_limits,
    command,
    fit_shapers,
    mean_spectrum,
    plot,
    read_options,
    run_name,
    save_result,
    shake,
    spectrum_csv,
    spectrum_of,
    suggestion,
    unshaped,
)

T = TypeVar("T")
Place = tuple[float, float, float]
Hertz = Annotated[float, Meta(ge=1, le=300)]
Smoothing = Annotated[float, Meta(ge=0.05)]
LOWEST_HZ = 5.0  # below it is the slow swing
SHOWN_HZ = 200.0
SETTLE_S = 0.5
MIN_SWEEP_S = 1.0
MIN_SWING_S = 0.1
LEAST_FELT = 0.01  # of the power that a rigid toolhead would feel


class TesterOptions(Options, kw_only=True, frozen=True):
    probe_points: tuple[Place, ...] = ()
    accel_chip: Located | None = None
    accel_chip_x: Located | None = None
    accel_chip_y: Located | None = None
    accel_chip_z: Located | None = None
    max_smoothing: Smoothing | None = None
    move_speed: Positive = 50.0


class SweepOptions(Options, kw_only=True, frozen=True):
    min_freq: Hertz = 5.0
    max_freq: Hertz = 135.0
    max_freq_z: Hertz = 100.0
    accel_per_hz: Positive = 60.0
    accel_per_hz_z: Positive = 15.0
    hz_per_sec: Annotated[float, Meta(gt=0, le=2)] = 1.0
    sweeping_accel: Positive = 400.0
    sweeping_accel_z: Positive = 50.0
    sweeping_period: NonNegative = 1.2


class ResonanceTester(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, TesterOptions)
        self._sweep_options = read_options(section, SweepOptions)
        section.settings.setdefault("accel_chip_z", "")
        if self._sweep_options.hz_per_sec < 0.1:  # a command may ask for less
            raise section.error("hz_per_sec must be at least 0.1", "hz_per_sec")
        for name in {"max_freq", "max_freq_z"} & section.options.keys():
            if section.settings[name] < self._sweep_options.min_freq:
                raise section.error(f"{name} must be at least min_freq", name)
        x, y = (name or options.accel_chip for name in (options.accel_chip_x, options.accel_chip_y))
        if not (x and y):
            raise section.error('needs "accel_chip", or both "accel_chip_x" and "accel_chip_y"')
        self._chip_names = {"x": x, "y": y, "z": options.accel_chip_z}
        self._toolhead = machine.part(Toolhead)
        self._recorder = machine.part(Recorder)

    def wire(self) -> None:
        self._known = {each.name: each for each in self.machine.all(Accelerometer)}
        for name in dict.fromkeys(self._chip_names.values()):
            if name and name not in self._known and name not in self.machine.failed:
                problem = name.problem(f"can't measure: {self._no_chip(name)}")
                self.machine.config.problems.warnings.append(problem)

    @command("MEASURE_AXES_NOISE", "Report the noise of the accelerometers at rest")
    async def measure_noise(
        self, meas_time: Annotated[float, Meta(gt=0, le=MAX_RECORDING_S)] = 2.0
    ) -> None:
        await self._toolhead.queue.wait_for_moves()
        for sensor in self._sensors("xyz", None):
            recordings = await self._recorder.record([sensor.chip], seconds=max(meas_time, 1.0))
            for spectrum in [await _spectrum(each, SHOWN_HZ) for each in recordings]:
                axes = "".join(a for a, name in self._chip_names.items() if name == sensor.name)
                x, y, z = map(fmean, spectrum.axes)
                self.machine.gcode.respond(
                    f"Axes noise for {axes}-axis accelerometer:"
                    f" {x:.6f} (x), {y:.6f} (y), {z:.6f} (z)"
                )

    @command("TEST_RESONANCES", "Shake along an axis, and write how the printer responds")
    async def test(
        self,
        line: Command,
        axis: str,
        output: tuple[Literal["resonances", "raw_data"], ...] = ("resonances",),
        name: str | None = None,
    ) -> None:
        direction, name = Direction.parse(axis), run_name(name)
        if not output:
            raise line.error("OUTPUT must be resonances, raw_data or both")
        spectrum = await self._survey(line, direction, name if "raw_data" in output else None)
        if spectrum and "resonances" in output:
            await self._report("Resonances", f"resonances_{direction.name}_{name}", spectrum, [])

    @command("SHAPER_CALIBRATE", "Measure the resonances, and recommend an input shaper")
    async def calibrate(
        self,
        line: Command,
        axis: Literal["x", "y", "z"] | None = None,
        name: str | None = None,
        max_smoothing: Smoothing | None = None,
    ) -> None:
        name, respond = run_name(name), self.machine.gcode.respond
        limit = max_smoothing or self._options.max_smoothing or math.inf
        corner_velocity = self._toolhead.planner.limits.square_corner_velocity
        for each in axis or "xy":
            if not (measured := await self._survey(line, Direction.parse(each), None, felt=True)):
                continue
            spectrum = measured.per_hertz()
            fits = await _compute(fit_shapers, spectrum, corner_velocity, limit)
            for fit in fits:
                respond(
                    f"Fitted shaper '{fit.shaper.kind}' frequency = {fit.shaper.frequency:.1f} Hz"
                    f" (vibrations = {fit.vibration:.1%}, smoothing ~= {fit.smoothing_mm:.3f}),"
                    f" suggested max_accel <= {fit.max_accel // 100 * 100:.0f} mm/sec^2"
                )
            self._adopt(each, _best(fits))
            await self._report("Calibration", f"calibration_data_{each}_{name}", spectrum, fits)

    def _adopt(self, axis: str, fit: Fit) -> None:
        kind, hz, _ = fit.shaper
        self.machine.gcode.respond(
            f"Recommended shaper_type_{axis} = {kind}, shaper_freq_{axis} = {hz:.1f} Hz"
        )
        saved = {f"shaper_type_{axis}": kind, f"shaper_freq_{axis}": f"{hz:.1f}"}
        for device in self.machine.all(InputShaper):
            device.apply(device.shapers | {axis: fit.shaper})
            # The fit holds for its own damping ratio, and this kind may not allow the old one.
            if device.section.settings[f"damping_ratio_{axis}"] != fit.shaper.damping_ratio:
                saved[f"damping_ratio_{axis}"] = str(fit.shaper.damping_ratio)
        if self._toolhead.kinematics._duals:  # which would not start with it in [input_shaper]
            self.machine.gcode.respond("To keep it, put it in this carriage's SET_INPUT_SHAPER")
        else:
            self.machine.part(ConfigFile).propose({"input_shaper": saved})

    async def _report(self, what: str, stem: str, spectrum: Spectrum, fits: list[Fit]) -> None:
        await save_result(self.machine, f"{what} data", f"{stem}.csv", spectrum_csv(spectrum, fits))
        drawing = plot(stem, spectrum, fits, _best(fits) if fits else None)
        await save_result(self.machine, f"{what} plot", f"{stem}.svg", drawing)

    async def _survey(
        self, line: Command, direction: Direction, raw_name: str | None, felt: bool = False
    ) -> Spectrum | None:
        """The mean over all recordings, if there are any. With `felt`, each must have shaken."""
        sweep = self._sweep(line, direction)
        sensors = self._sensors(direction.axes, line.get("CHIPS", tuple[str, ...]))
        point = line.get("POINT", Place)
        if not (points := (point,) if point else self._options.probe_points):
            raise line.error("give a POINT, or probe_points in [resonance_tester]")
        shaped = line.get("INPUT_SHAPING", bool)
        chips = [sensor.chip for sensor in sensors]
        await self._recorder.check(chips)  # nothing moves for a chip that isn't there
        shaking = partial(shake, self._toolhead, direction, sweep)
        spectra = []
        for place in points:
            await self._toolhead.move(self._options.move_speed, *place)
            await self._toolhead.queue.dwell(SETTLE_S)
            await self._toolhead.queue.wait_for_moves()
            with nullcontext() if shaped else unshaped(self.machine):
                recordings = await self._recorder.record(chips, shaking)
            for recording in recordings:
                if raw_name:
                    parts = ["raw_data", direction.name, recording.chip.name]
                    parts += [f"{mm:.3f}" for mm in place if point or len(points) > 1]
                    file = f"{'_'.join(parts)}_{raw_name}.csv"
                    await save_result(self.machine, "Raw accelerometer data", file, recording.csv())
                spectra.append(await _spectrum(recording, max(SHOWN_HZ, 1.5 * sweep.end_hz)))
                if felt:
                    _check_felt(recording, spectra[-1], sweep)
        return mean_spectrum(spectra) if spectra else None

    def _sweep(self, line: Command, direction: Direction) -> Sweep:
        suffix = "_z" if "z" in direction.axes else ""
        names = {"min_freq": "FREQ_START", f"max_freq{suffix}": "FREQ_END"}
        names |= {f"{each}{suffix}": each.upper() for each in ("accel_per_hz", "sweeping_accel")}
        options = line.override(self._sweep_options, **names)
        sweep = Sweep(
            options.min_freq,
            options.max_freq_z if suffix else options.max_freq,
            options.accel_per_hz_z if suffix else options.accel_per_hz,
            options.hz_per_sec,
            options.sweeping_accel_z if suffix else options.sweeping_accel,
            options.sweeping_period,
        )
        longest = MAX_RECORDING_S - 60
        if not MIN_SWEEP_S <= sweep.seconds <= longest:
            raise line.error(
                f"from {sweep.start_hz:g} to {sweep.end_hz:g} Hz would take {sweep.seconds:g} s;"
                f" a test lasts from {MIN_SWEEP_S:g} to {longest} s"
            )
        if 0 < sweep.swing_period_s < MIN_SWING_S:
            raise line.error(f"sweeping_period must be 0, or at least {MIN_SWING_S}")
        check_z_limits(self._toolhead, direction, sweep)
        return sweep

    def _sensors(self, axes: str, chosen: Sequence[str] | None) -> list[Accelerometer]:
        names = chosen or [chip for axis in axes if (chip := self._chip_names[axis])]
        if not names:
            raise CommandError("Z has no accelerometer: give CHIPS, or set accel_chip_z")
        for name in names:
            if name not in self._known:
                raise CommandError(f"Can't measure: {self._no_chip(name)}")
        return [self._known[name] for name in dict.fromkeys(names)]

    def _no_chip(self, name: str) -> str:
        if name in self.machine.config.sections:
            return f"[{name}] is not a supported accelerometer"
        return f"there is no section [{name[:80]}]{suggestion(name, self._known)}"


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def _check_felt(recording: Recording, spectrum: Spectrum, sweep: Sweep) -> None:
    """Refuse a chip that is not mounted.

    Its noise has a spectrum too, which some shaper would fit.
    """
    power = sum(spectrum.total) * (spectrum.frequencies[1] - spectrum.frequencies[0])
    if power < LEAST_FELT * (sweep.accel_per_hz * (sweep.start_hz + sweep.end_hz) / 2) ** 2:
        raise recording.chip.fault("hardly felt the shaking. Is it fixed to the part that moves?")


async def _spectrum(recording: Recording, high_hz: float) -> Spectrum:
    rate_hz = 1 / recording.chip.clock.period_s
    return await _compute(spectrum_of, recording.axes, rate_hz, LOWEST_HZ, high_hz)


async def _compute(function: Callable[..., T], *arguments: object) -> T:
    try:
        return await asyncio.to_thread(function, *arguments)
    except ValueError as error:
        raise CommandError(f"The measurement is not usable: {error}") from None


load = ResonanceTester
OPTIONS = (TesterOptions, SweepOptions)
