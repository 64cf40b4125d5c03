"""Makes a machine behave as Kalico's does. Only a config that is written for Kalico imports it."""

from hotbed_kernel.config._references import resolve_references
from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Config, Option, Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, Declaration
from hotbed_motion.core.gcode.dispatcher import Entry
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.registry import find_loader
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.klipper import _kalico_gaps as gaps
from hotbed_motion.drivers.klipper._dialect import Dialect
from hotbed_motion.machine._kalico.currents import scale_currents
from hotbed_motion.machine._kalico.heaters import HeaterTuning
from hotbed_motion.machine._kalico.homing import KalicoHoming
from hotbed_motion.machine._kalico.limits import LimitReset
from hotbed_motion.machine._kalico.mesh import MeshCheck
from hotbed_motion.machine._kalico.retraction import HoppingRetraction
from hotbed_motion.machine.movement.homing import Homing

# The sections that Kalico loads unasked, with the commands that a macro may have taken.
_IMPLIED = {
    "exclude_object": "EXCLUDE_OBJECT EXCLUDE_OBJECT_DEFINE"
    " EXCLUDE_OBJECT_START EXCLUDE_OBJECT_END",
    "force_move": "FORCE_MOVE SET_KINEMATIC_POSITION",
    "respond": "M118 RESPOND",
}


class _Switches(Options, kw_only=True, frozen=True):
    enable_exclude_object: bool = True
    enable_force_move: bool = True
    enable_respond: bool = True


def prepare(machine: Machine, dialect: Dialect) -> None:
    """Call before any section is loaded."""
    config, stand_ins = machine.config, dict(machine._stand_ins)
    machine._has_kalico_additions = True
    if dialect is Dialect.KALICO:
        machine._is_kalico = True
        resolve_references(config)
        planned = stand_ins.get(Homing)
        stand_ins[Homing] = (
            type("_Homing", (KalicoHoming, planned), {}) if planned else KalicoHoming
        )
        stand_ins[find_loader("firmware_retraction")] = HoppingRetraction
    gaps.report_gaps(config)
    gaps.leave_out_absent_boards(config, looks_at_ports=not machine.offline)
    for kind in _IMPLIED:
        with machine.gather():
            if not _is_wanted(config.or_empty(kind), machine):
                stand_ins[find_loader(kind)] = Device
    machine._stand_ins = stand_ins


def _is_wanted(section: Section, machine: Machine) -> bool:
    switch = f"enable_{section.name}"
    if switch in section.options:
        return bool(getattr(read_options(section, _Switches), switch))
    if section.name == "force_move":
        section.options[switch] = Option(section.where.file, [(section.where.line, "True")], False)
    elif section.name in machine.config.sections:
        return True
    return _new_macros(machine).isdisjoint(_IMPLIED[section.name].split())


def _new_macros(machine: Machine) -> set[str]:
    macros = machine.config.of_kind("gcode_macro")
    return {each.label.upper() for each in macros if "rename_existing" not in each.options}


def add_parts(machine: Machine) -> None:
    """Call once the config's own sections are loaded, and before they are wired."""
    entries = machine.gcode.entries
    for kind in _IMPLIED:
        with machine.gather():
            machine.load(machine.config.or_empty(kind))
    before = set(entries)
    entries.update(machine.gcode._unlisted)
    for name in gaps.COMMANDS:
        machine.gcode._unlisted[name] = Entry(Declaration(name), {None: _refuse})
    for part in (HeaterTuning, LimitReset):
        with machine.gather():
            machine.part(part)
    if "bed_mesh" in machine.devices:
        with machine.gather():
            machine.part(MeshCheck)
    for name in (set(entries) - before) & _new_macros(machine):
        del entries[name]
    if machine._is_kalico:
        scale_currents(machine)


def refuses_unknown_options(config: Config) -> bool:
    settings = config.or_empty("danger_options").settings
    return bool(settings.get("error_on_unused_config_options", True))


def _refuse(line: Command) -> None:
    raise CommandError(f"{line.name} is a command of Kalico that hotbed lacks")
