"""Builds a machine from printer.cfg, and lists every problem on the way."""

from pathlib import Path

from hotbed_kernel.config.options import unknown_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.reader import read_config
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.clock import Clock
from hotbed_motion.config_files import DiskFiles
from hotbed_motion.devices.configfile import ConfigFile
from hotbed_motion.devices.display_status import DisplayStatus
from hotbed_motion.devices.idle_timeout import IdleTimeout
from hotbed_motion.devices.pause_resume import PauseResume
from hotbed_motion.devices.printer import Toolhead
from hotbed_motion.driver import Host
from hotbed_motion.machine import Machine
from hotbed_motion.parts._card_commands import CardCommands
from hotbed_motion.parts.basics import Basics
from hotbed_motion.parts.endstops import Endstops
from hotbed_motion.parts.gcode_move import GcodeMove
from hotbed_motion.parts.heaters import Heaters
from hotbed_motion.parts.homing import Homing
from hotbed_motion.parts.manual_probe import ManualProbe
from hotbed_motion.parts.motion_report import MotionReport
from hotbed_motion.parts.pid_calibrate import PidCalibrate
from hotbed_motion.parts.stepper_enable import StepperEnable
from hotbed_motion.parts.tuning_tower import TuningTower
from hotbed_motion.parts.wiring import Wiring
from hotbed_motion.registry import built_in_kinds, find_loader
from hotbed_motion.unsupported import HARMLESS, IMPLIED, danger

# These name pins or chips of pins, which any other section may use.
LOADED_FIRST = ("mcu", "board_pins", "duplicate_pin_override", "adc_scaled", "multi_pin")
ALWAYS_PRESENT = (
    MotionReport,
    Endstops,
    Homing,
    StepperEnable,
    ConfigFile,
    PauseResume,
    CardCommands,
    DisplayStatus,
    IdleTimeout,
    TuningTower,
    ManualProbe,
    PidCalibrate,
)


class KlipperMachine(Machine):
    def head(self) -> Toolhead:
        return self.part(Toolhead)

    def coordinates(self) -> GcodeMove:
        return self.part(GcodeMove)

    def heaters(self) -> Heaters:
        return self.part(Heaters)

    def motors(self) -> StepperEnable:
        return self.part(StepperEnable)

    async def _restart(self, firmware: bool) -> None:
        if self.gcode.refusal is None and not self.offline:
            self.heaters().turn_off()
            await self.head().queue.wait_for_moves()  # only a shutdown could stop them
        await super()._restart(firmware)


def load_machine(
    path: Path, host: Host, clock: Clock, *, offline: bool = False, timing_only: bool = False
) -> Machine:
    """The machine can run only if `machine.config.problems.errors` is empty."""
    config = read_config(str(path), DiskFiles())
    machine = KlipperMachine(config, host, clock, offline=offline, timing_only=timing_only)
    load_devices(machine)
    return machine


def load_devices(machine: KlipperMachine) -> None:
    config = machine.config
    machine.gcode.reads_as_klipper = True
    machine.part(Basics)  # RESTART must work whatever is wrong
    if config.problems.errors and not config.sections:
        return
    gather = machine.gather
    with gather():
        machine.part(Wiring)
    sections = [s for s in config.sections.values() if _is_supported(s, config)]
    for section in sorted(sections, key=_rank):
        with gather():
            machine.load(section)
    for kind in ALWAYS_PRESENT:
        with gather():
            machine.part(kind)
    if "display" in config.sections:  # macros ask whether someone is using the screen
        machine.add_object("menu", lambda: {"running": False})
    for device in list(machine.devices.values()):
        with gather():
            device.wire()
    for section in sections:
        # A section that failed was read only in part: only a likely misspelling is certain.
        # [printer] reads the rails' options, so its failure counts for theirs.
        readers = (
            {section.name, "printer"} if section.kind.startswith("stepper_") else {section.name}
        )
        for problem in unknown_options(
            section, only_misspelt=not readers.isdisjoint(machine.failed)
        ):
            config.problems.error(problem)
    config.problems.errors.sort()
    config.problems.warnings.sort()


def _rank(section: Section) -> int:
    return LOADED_FIRST.index(section.kind) if section.kind in LOADED_FIRST else len(LOADED_FIRST)


def _is_supported(section: Section, config: Config) -> bool:
    if section.saved and section.kind not in built_in_kinds():
        return False  # a plugin's data, which nothing depends on without the plugin's own section
    if section.name in IMPLIED and not section.options:
        return False
    if reason := danger(section, config):
        config.problems.error(section.problem(f"is not supported, and {reason}"))
    elif section.kind in HARMLESS and section.kind not in built_in_kinds():
        section.warn(f"is not supported: {HARMLESS[section.kind]}")
    elif find_loader(section.kind) is None:
        hint = suggestion(section.kind, [*built_in_kinds(), *HARMLESS])
        reason = hint or ", and the printer may not be safe without it"
        config.problems.error(section.problem(f"is not a supported section{reason}"))
    else:
        return True
    return False
