"""Builds a machine from printer.cfg, and lists every problem on the way."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from hotbed_kernel.config.reader import read_config
from hotbed_kernel.config.sections import Config, Section
from hotbed_motion.clock import Clock
from hotbed_motion.core.basics import Basics
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.core.gcode.commands import Declaration
from hotbed_motion.core.gcode.dispatcher import Entry
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.registry import _is_from_plugin
from hotbed_motion.core.unsupported import HARMLESS
from hotbed_motion.driver import Host
from hotbed_motion.drivers.klipper._causes import first_causes, option_problems
from hotbed_motion.drivers.klipper._dialect import Dialect, dialect_of
from hotbed_motion.drivers.klipper._foreign import with_advice
from hotbed_motion.drivers.klipper._sections import Screening
from hotbed_motion.machine.bed.manual_probe import ManualProbe
from hotbed_motion.machine.extrusion.motion_report import MotionReport
from hotbed_motion.machine.heat.heaters import Heaters
from hotbed_motion.machine.heat.pid_calibrate import PidCalibrate
from hotbed_motion.machine.movement.endstops import Endstops
from hotbed_motion.machine.movement.gcode_move import GcodeMove
from hotbed_motion.machine.movement.homing import Homing
from hotbed_motion.machine.movement.stepper_enable import StepperEnable
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.movement.tuning_tower import TuningTower
from hotbed_motion.machine.printing._card_commands import CardCommands
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.machine.printing.display_status import DisplayStatus
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout
from hotbed_motion.machine.printing.pause_resume import PauseResume
from hotbed_motion.machine.wiring.boards import Wiring

# These name pins or chips of pins, which any other section may use.
LOADED_FIRST = (
    "mcu",
    "board_pins",
    "duplicate_pin_override",
    "virtual_pins",
    "samd_sercom",
    "sx1509",
    "ads1x1x",
    "adc_scaled",
    "multi_pin",
)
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
    def __init__(
        self,
        config: Config,
        host: Host,
        clock: Clock,
        *,
        offline: bool = False,
        timing_only: bool = False,
    ) -> None:
        super().__init__(config, host, clock, offline=offline, timing_only=timing_only)
        if offline:
            from hotbed_motion.drivers.klipper._stand_ins import stand_ins

            self._stand_ins = stand_ins(timing_only)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = super().spawn(work)
        if self.offline:  # background work only looks after hardware
            task.cancel()
        return task

    def head(self) -> Toolhead:
        return self.part(Toolhead)

    def coordinates(self) -> GcodeMove:
        return self.part(GcodeMove)

    def heaters(self) -> Heaters:
        return self.part(Heaters)

    def motors(self) -> StepperEnable:
        return self.part(StepperEnable)

    async def _restart(self, firmware: bool) -> None:
        if self.gcode.refusal is None:
            self.heaters().turn_off()
            await self.head().queue.wait_for_moves()  # only a shutdown could stop them
        await super()._restart(firmware)


def load_machine(
    path: Path, host: Host, clock: Clock, *, offline: bool = False, timing_only: bool = False
) -> Machine:
    """The machine can run only if `machine.config.problems.errors` is empty."""
    config = read_config(str(path), DiskFiles())
    return _build_machine(config, host, clock, offline=offline, timing_only=timing_only)


def _build_machine(
    config: Config, host: Host, clock: Clock, *, offline: bool, timing_only: bool = False
) -> Machine:
    machine = KlipperMachine(config, host, clock, offline=offline, timing_only=timing_only)
    machine._has_all_commands = all(
        each.kind not in HARMLESS or _is_from_plugin(each.kind) for each in config.sections.values()
    )
    load_devices(machine)
    return machine


def load_devices(machine: KlipperMachine) -> None:
    config = machine.config
    machine.gcode.reads_as_klipper = True
    machine.part(Basics)  # RESTART must work whatever is wrong
    if config.problems.errors and not config.sections:
        return
    if (dialect := dialect_of(config)) is not Dialect.KLIPPER:
        from hotbed_motion.drivers.klipper import _kalico

        _kalico.prepare(machine, dialect)
    gather, screening = machine.gather, Screening(config)
    sections = screening.loaded
    with gather():
        machine.part(Wiring)
    for section in sorted(sections, key=_rank):
        with gather():
            machine.load(section)
    for kind in ALWAYS_PRESENT:
        with gather():
            machine.part(kind)
    _offer_reloading(machine)
    if dialect is not Dialect.KLIPPER:
        _kalico.add_parts(machine)
    for device in list(machine.devices.values()):
        with gather():
            device.wire()
    is_strict = dialect is not Dialect.KALICO or _kalico.refuses_unknown_options(config)
    for section in sections:
        # [printer] reads the rails' options, so its failure counts for theirs.
        readers = {section.name, "printer" if _is_of_kinematics(section) else ""}
        for problem in option_problems(section, not readers.isdisjoint(machine.failed)):
            (config.problems.error if is_strict else config.problems.warn)(problem)
    absent = [*screening.refused, *(each for each in sections if each.name in machine.failed)]
    causes = first_causes(config.problems.errors, absent, screening.guessed)
    config.problems.errors = with_advice(causes, screening.foreign, config.path)
    config.problems.warnings.sort()


def _is_of_kinematics(section: Section) -> bool:
    return section.kind.startswith(("stepper", "carriage", "dual_carriage", "extra_carriage"))


def _offer_reloading(machine: Machine) -> None:
    """A config for Kalico need not look any different from one for Klipper."""

    async def reload() -> None:
        from hotbed_motion.machine.macros._reloading import reload_macros

        await reload_macros(machine)
        machine.part(ConfigFile)._forget_text()  # rehearsals take their macros from its status

    declaration = Declaration("RELOAD_GCODE_MACROS", "Read the macros' G-code again (Kalico)")
    machine.gcode._unlisted[declaration.name] = Entry(declaration, {None: reload})


def _rank(section: Section) -> int:
    return LOADED_FIRST.index(section.kind) if section.kind in LOADED_FIRST else len(LOADED_FIRST)
