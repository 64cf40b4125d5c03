"""The commands of [cartographer] for its coil and its models, and the choice of its dialect."""

import json
import math
from collections.abc import Callable
from statistics import fmean, median, variance
from typing import Annotated, Literal

from msgspec import Meta

from hotbed_kernel.config.options import option_fields
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, Declaration, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners import cartographer as new
from hotbed_motion.machine._eddy.scanners.calibration import Descent, from_paper, measure_curve
from hotbed_motion.machine._eddy.scanners.cartographer_feed import BoardChoice
from hotbed_motion.machine._eddy.scanners.cartographer_touch import (
    CartographerTouch,
    TouchSectionOptions,
    statistics_of,
)
from hotbed_motion.machine._eddy.scanners.cartographer_warming import Warming
from hotbed_motion.machine._eddy.scanners.log import StreamLog
from hotbed_motion.machine._eddy.scanners.modelled import SAMPLE_S, CoilOptions
from hotbed_motion.machine._eddy.scanners.models import Model, Shelf, T
from hotbed_motion.machine._eddy.scanners.scanner import ClassicCartographer, DriftOptions
from hotbed_motion.machine._eddy.scanners.sections import load_part

PAPER_MM = 0.1
CEILING_MM, FLOOR_MM, REST_MM = 5.5, 0.1, 5.0
_PARTS = ("scan", "touch", "coil")
_MODELS = ("scan_model ", "touch_model ")
_RENAMED = {
    "TOUCH": "TOUCH_HOME",
    "CALIBRATE": "SCAN_CALIBRATE",
    "THRESHOLD_SCAN": "TOUCH_CALIBRATE",
}


class CartographerCommands:
    def __init__(self, probe: new.Cartographer, touch: CartographerTouch) -> None:
        self._probe, self._touch, self._toolhead = probe, touch, probe.toolhead
        self._respond = probe.machine.gcode.respond
        self._log: StreamLog | None = None

    @command("CARTOGRAPHER_SCAN_PROBE", "Measure the bed's height here, with the coil")
    async def probe(self, line: Command) -> None:
        await self._probe.probe(line)

    @command("CARTOGRAPHER_SCAN_CALIBRATE", "Make a model of the coil, from paper or a touch")
    async def calibrate(
        self, line: Command, model: str = "default", method: Literal["manual", "touch"] = "manual"
    ) -> None:
        probe, toolhead = self._probe, self._toolhead
        name, lift_speed = probe.scan_models.check_name(model.lower()), probe.options.lift_speed

        async def make_model() -> None:
            descent = Descent(CEILING_MM, FLOOR_MM, 1.0, lift_speed, is_over_nozzle_spot=False)
            curve = await measure_curve(probe, descent)
            await toolhead.move(lift_speed, z=REST_MM)
            if curve:
                options = {
                    "coefficients": ",".join(map(repr, curve.terms)),
                    "domain": ",".join(map(repr, curve.periods)),
                    "z_offset": "0",
                    "reference_temperature": f"{curve.celsius:.2f}",
                }
                probe.scan_models.keep(made := Model(name, curve, options | probe.marks()))
                probe.scan_models.use(made)

        probe.check_homed("xyz" if method == "touch" else "xy")
        await toolhead.move(probe.options.travel_speed, *probe.zero_reference())
        if method == "manual":
            from_paper(probe, line, PAPER_MM, make_model)
        else:
            bed_z = await self._touch.measure()
            toolhead.set_position(z=toolhead.planner.position[2] - bed_z)
            await make_model()

    @command("CARTOGRAPHER_SCAN_ACCURACY", "Read the coil again and again, and report the spread")
    async def report_accuracy(
        self,
        samples: Annotated[int, Meta(ge=10, le=10_000)] = 100,
        readings: Annotated[int, Meta(ge=1, le=1000)] = 20,
    ) -> None:
        gauge, distances = self._probe.gauge, []
        self._probe._check_calibrated()
        async with gauge.streaming():
            for _ in range(samples):
                window = await gauge.read(0.0, max(readings, 5) * SAMPLE_S)
                distances.append(window.place[2] - window.bed_z(median))
        self._respond(f"scan accuracy results: {statistics_of(distances)}")

    @command("CARTOGRAPHER_SCAN_MODEL", "Load, remove or list the models of the coil")
    def manage_scan_models(self, load: str = "", remove: str = "") -> None:
        self._manage(self._probe.scan_models, load.lower(), remove.lower())

    @command("CARTOGRAPHER_TOUCH_MODEL", "Load, remove or list the models of a touch")
    def manage_touch_models(self, load: str = "", remove: str = "") -> None:
        self._manage(self._probe.touch_models, load.lower(), remove.lower())

    def _manage(self, shelf: Shelf[T], load: str, remove: str) -> None:
        if load:
            shelf.use(shelf.get(load))
            self._respond(f'The probe now uses the model "{load}"')
        elif remove:
            shelf.remove(remove)
        else:
            self._respond(f"The models: {', '.join(shelf.by_name) or 'none'}")

    @command("CARTOGRAPHER_QUERY", "Report what the coil reads")
    def query(self, field: Literal["all", "scan", "touch", "mcu"] = "all") -> None:
        parts = (part for part in self._probe.own_status().items() if field in ("all", part[0]))
        self._respond("\n".join(f"{name}: {json.dumps(values)}" for name, values in parts))

    @command("CARTOGRAPHER_STREAM", "Start recording the coil, or stop and write a file")
    async def stream(
        self,
        action: Literal["start", "stop", "cancel", "status"] = "status",
        file: str | None = None,
    ) -> None:
        (await self._probe.read()).hz()  # a rehearsal ends here, and writes no file
        log = self._log
        if action == "status":
            self._respond(f"{len(log or ())} samples are recorded; ACTION=START begins a recording")
        elif (action == "start") == (log is not None):
            raise CommandError(f"{'No' if log is None else 'Another'} recording is under way")
        elif log is None:
            self._log = StreamLog(self._probe, file)
        else:
            log.name, self._log = log.name_of(file) if file else log.name, None
            log.close()
            if action == "stop":
                await log.save()

    @command("CARTOGRAPHER_ESTIMATE_BACKLASH", "Measure the slack of Z")
    async def estimate_backlash(
        self,
        calibrate: bool = False,
        iterations: Annotated[int, Meta(ge=2, le=1000)] = 10,
        delta: Annotated[float, Meta(ge=0.2, le=1)] = 0.2,
    ) -> None:
        probe, speed = self._probe, self._probe.options.lift_speed
        probe._check_calibrated()
        await self._toolhead.move(speed, z=new.TRIGGER_MM)
        if calibrate:
            await self._toolhead.move(probe.options.travel_speed, *probe.zero_reference())
        up, down = await probe.from_both_sides(new.TRIGGER_MM, delta, speed, iterations)
        slack = fmean(down) - fmean(up)
        if abs(slack) <= 2 * math.sqrt((variance(up) + variance(down)) / iterations):
            slack = 0.0  # within two standard errors
        self._respond(f"Z has {slack:.5f} mm of slack, over {iterations} rounds")
        if slack < 0:
            self._respond("Slack can't be negative, so something is loose. Nothing is saved.")
        elif calibrate:
            probe._config.propose({"cartographer": {"z_backlash": f"{slack:.5f}"}})


def _build(section: Section, machine: Machine) -> Device:
    if _is_classic(machine.config):
        return ClassicCartographer(section, machine)
    probe = new.Cartographer(section, machine)
    prefixes, touch = ["CARTOGRAPHER_"], CartographerTouch(probe)
    if (own := probe.options.macro_prefix) is not None:
        prefixes.append(own and f"{own.rstrip('_').upper()}_")
    for commands in (CartographerCommands(probe, touch), touch, Warming(probe)):
        probe.offer(commands, "CARTOGRAPHER_", prefixes)
    for old, name in _RENAMED.items():
        for prefix in set(prefixes):
            machine.gcode.add(Declaration(prefix + old), _pointer(machine, prefix + name))
    return probe


def _pointer(machine: Machine, name: str) -> Callable[[], None]:
    return lambda: machine.gcode.respond(f"That command does nothing now: use {name}")


def _is_classic(config: Config) -> bool:
    """The first plugin had this section's name too, with other options."""
    main = config.sections["cartographer"]
    labels = [section.label for section in config.of_kind("cartographer")]
    newer = {field.name for field in option_fields(new.CartographerOptions)}
    older = {field.name for kind in (CoilOptions, DriftOptions) for field in option_fields(kind)}
    if "mcu" not in main.options:
        return True
    if any(label in _PARTS or label.startswith(_MODELS) for label in labels):
        return False
    return any(label.startswith("model ") for label in labels) or bool(
        main.options.keys() & (older - newer)
    )


def _load_cartographer(section: Section, machine: Machine) -> Device:
    def reads(label: str) -> bool:
        if _is_classic(machine.config):
            return label.startswith("model ")
        return label in _PARTS or label.startswith(_MODELS)

    return load_part(section, machine, _build, reads)


_CARTOGRAPHER_OPTIONS = (
    *(BoardChoice, new.CartographerOptions, new.ScanOptions, TouchSectionOptions),
    *(new.CoilSectionOptions, new.ScanModelOptions, new.TouchModel, new.MarkOptions),
)
