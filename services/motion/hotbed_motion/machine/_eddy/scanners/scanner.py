"""Cartographer under its two older plugins: [scanner], and the first [cartographer]."""

import math
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import NonNegative, Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._eddy.scanners.calibration import Descent
from hotbed_motion.machine._eddy.scanners.cartographer_feed import BoardChoice, CartographerFeed
from hotbed_motion.machine._eddy.scanners.model_commands import ModelCommands
from hotbed_motion.machine._eddy.scanners.modelled import CoilOptions, ModelledProbe, ModelOptions
from hotbed_motion.machine._eddy.scanners.scanner_touch import (
    HopOptions,
    ScannerTouch,
    TouchOptions,
)
from hotbed_motion.machine._eddy.scanners.sections import load_part
from hotbed_motion.machine.wiring.boards import McuOptions

Mode = Literal["scan", "touch"]


class DriftOptions(Options, kw_only=True, frozen=True):
    """The readings are corrected for temperature if the first four are given."""

    tc_a_a: float | None = None
    tc_a_b: float | None = None
    tc_b_a: float | None = None
    tc_b_b: float | None = None
    tc_fmin: Positive | None = None
    tc_fmin_temp: float | None = None
    temp_sensor_override: Located | None = None


class ScannerCoilOptions(CoilOptions, kw_only=True, frozen=True):
    trigger_dive_threshold: float = 1.5
    cal_floor: float = 0.1
    mesh_main_direction: Literal["x", "y"] = "x"


class ScannerOptions(Options, kw_only=True, frozen=True):
    """`calibration_method` is the old name of `mode`. Those from `probe_speed` on do nothing."""

    sensor: str
    sensor_alt: str = ""
    mode: Mode | None = None
    calibration_method: Mode = "scan"
    model_temp_warning_disable: int = 0
    probe_speed: Positive | None = None
    samples: Positive = 5.0
    samples_retract_dist: Positive = 5.0
    samples_tolerance: NonNegative = 0.2
    samples_tolerance_retries: Annotated[int, Meta(ge=0)] = 4
    samples_result: Literal["median", "average"] = "median"


class _OlderCartographer(ModelledProbe):
    CALIBRATE = "CARTOGRAPHER_CALIBRATE"

    def __init__(
        self, section: Section, machine: Machine, options: CoilOptions, sensor: str
    ) -> None:
        self._drift = drift = read_options(section, DriftOptions)
        self._feed = feed = CartographerFeed(section, machine, sensor)
        given = drift.tc_a_a, drift.tc_a_b, drift.tc_b_a, drift.tc_b_b
        terms = [term for term in given if term is not None]
        if 0 < len(terms) < 4:
            section.warn(
                "needs all of tc_a_a, tc_a_b, tc_b_a and tc_b_b to correct for temperature"
            )
        feed.drift_terms = terms if len(terms) == 4 else None
        feed.free_hz = drift.tc_fmin or math.inf
        coil = sensor if sensor in ("cartographer", "eddy", "idm") else "scanner"
        super().__init__(section, machine, feed, options, f"{coil}_coil")

    def wire(self) -> None:
        super().wire()
        if name := self._drift.temp_sensor_override:
            sensor = self.machine.heaters().sensors.get(f"temperature_sensor {name}")
            if sensor is None or sensor is self._feed.thermometer:
                raise name.error(f"there is no section [temperature_sensor {name}]")
            self._feed.other_thermometer = sensor


class ClassicCartographer(_OlderCartographer):
    SCAN_METHOD = "cartographer"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine, read_options(section, CoilOptions), "cartographer")
        self.offer(ModelCommands(self), "CARTOGRAPHER_", ["CARTOGRAPHER_"])

    @command("CARTOGRAPHER_CALIBRATE", "Make a model of the coil")
    async def calibrate_coil(self, line: Command, model_name: str = "") -> None:
        name = model_name or (self.models.active.name if self.models.active else "default")
        await self.calibrate_by_hand(line, self.descent(line, "SPEED"), name)


class Scanner(_OlderCartographer):
    SCAN_METHOD = "scanner"

    def __init__(self, section: Section, machine: Machine) -> None:
        own = read_options(section, ScannerOptions)
        if not own.sensor.isidentifier() or not (own.sensor_alt or "_").isidentifier():
            raise section.error("sensor and sensor_alt must each be one word", "sensor")
        options = read_options(section, ScannerCoilOptions)
        super().__init__(section, machine, options, own.sensor.lower())
        self.feed.tells_of_bad_thermistor = not own.model_temp_warning_disable
        self._touching = touching = ScannerTouch(self, own.mode or own.calibration_method)
        section.settings["mode"] = touching.mode
        prefixes = [f"{name.upper()}_" for name in (own.sensor, own.sensor_alt) if name]
        for commands in (ModelCommands(self), touching):
            self.offer(commands, "CARTOGRAPHER_", prefixes)

    def objection(self) -> str | None:
        """A model from before the plugin noted these things is taken on trust."""
        if not (self.models.active and self.feed.is_live):
            return super().objection()
        for option, now in self._model_marks().items():
            if (then := self.models.active.options.get(option, now)) != now:
                return (
                    f'The model "{self.models.active.name}" has {option}: {then}, but now it is'
                    f" {now}. Run {self.CALIBRATE}."
                )
        return None

    def _model_marks(self) -> dict[str, str]:
        version = self.feed.board.dictionary.version
        return {"model_mode": self._touching.mode, "model_fw_version": version}

    async def make_model(self, descent: Descent, name: str) -> None:
        await super().make_model(descent, name)
        await self._touching.hop()

    def _add_offset(self, offset: float) -> None:
        if self._touching.mode == "touch":
            self._touching.add_offset(offset)
        else:
            super()._add_offset(offset)


def _load_scanner(section: Section, machine: Machine) -> Device:
    return load_part(section, machine, Scanner, lambda label: label.startswith("model "))


_SCANNER_OPTIONS = (
    *(ScannerOptions, BoardChoice, McuOptions, ScannerCoilOptions, TouchOptions, DriftOptions),
    *(HopOptions, ModelOptions),
)
