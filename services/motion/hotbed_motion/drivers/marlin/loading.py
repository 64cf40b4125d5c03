"""Builds a Marlin printer's machine from its printer.cfg, which holds macros and a few limits."""

import re
from pathlib import Path

from hotbed_kernel.config.options import unknown_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.reader import read_config
from hotbed_kernel.gcode import is_classic
from hotbed_motion.clock import Clock
from hotbed_motion.core.basics import Basics
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, Declaration, call_handler
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Host
from hotbed_motion.drivers.marlin._reading import MarlinDispatcher, read
from hotbed_motion.drivers.marlin.card import Card
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.heaters import BED, CHAMBER, Heater, Heaters
from hotbed_motion.drivers.marlin.job import Job, Pauses
from hotbed_motion.drivers.marlin.moves import Moves
from hotbed_motion.drivers.marlin.text import sendable
from hotbed_motion.drivers.marlin.toolhead import Toolhead
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.machine.printing.display_status import DisplayStatus
from hotbed_motion.machine.printing.idle_timeout import IdleTimeout

ALWAYS_PRESENT: tuple[type[Device], ...] = (
    Firmware,
    Toolhead,
    Job,
    Pauses,
    Card,
    ConfigFile,
    DisplayStatus,
    IdleTimeout,
)
SHARED_KINDS = ("gcode_macro", "delayed_gcode", "save_variables", "respond", "exclude_object")
ALSO_FOR_THE_DISPLAY = ("M73", "M117")
_HEATER = re.compile(rf"extruder[1-9]?|{BED}|{CHAMBER}")
DEFAULT_CONFIG = Path(__file__).with_name("printer.cfg")


class MarlinMachine(Machine):
    def head(self) -> Toolhead:
        return self.part(Toolhead)

    def coordinates(self) -> Moves:
        return self.part(Moves)

    def heaters(self) -> Heaters:
        return self.part(Heaters)

    def motors(self) -> Toolhead:
        return self.part(Toolhead)


def load_machine(path: Path, host: Host, clock: Clock) -> Machine:
    """The machine can run only if `machine.config.problems.errors` is empty."""
    return _load_devices(MarlinMachine(read_config(str(path), DiskFiles()), host, clock))


def _load_devices(machine: Machine) -> Machine:
    config, machine.gcode = machine.config, MarlinDispatcher(machine.host.respond)
    machine.part(Basics)
    for kind in ALWAYS_PRESENT:
        with machine.gather():
            machine.part(kind)
    if config.problems.errors:
        return machine
    known = [*SHARED_KINDS, *(kind.SECTION for kind in ALWAYS_PRESENT), "extruder", BED]
    for section in config.sections.values():
        with machine.gather():
            is_heater = _HEATER.fullmatch(section.name)
            if not (is_heater or section.kind in SHARED_KINDS or section.name in known):
                hint = suggestion(section.kind, known) or ": the firmware has its own settings"
                raise section.error(f"is not a section for a Marlin printer{hint}")
            machine.load(section, Heater if is_heater else None)
            for problem in unknown_options(section):
                config.problems.error(problem)
    _offer_firmware_commands(machine)
    for device in list(machine.devices.values()):
        with machine.gather():
            device.wire()
    config.problems.errors.sort()
    return machine


def _offer_firmware_commands(machine: Machine) -> None:
    gcode, toolhead = machine.gcode, machine.part(Toolhead)
    for name in ALSO_FOR_THE_DISPLAY:
        _send_as_well(machine, name)
    del gcode.entries["M115"]
    for macro in machine.config.of_kind("gcode_macro"):
        name = macro.label.upper()
        if "rename_existing" in macro.options and is_classic(name) and name not in gcode.entries:
            gcode.add(Declaration(name), toolhead.handler(name))


def _send_as_well(machine: Machine, name: str) -> None:
    handlers, firmware = machine.gcode.entries[name].handlers, machine.part(Firmware)
    ours = handlers[None]

    def run(line: Command) -> None:
        if name == "M73":  # the firmware accepts any text here
            percent = read(line).get("P")
            call_handler(ours, Command(name, "" if percent is None else f"P{percent:f}"))
        else:
            call_handler(ours, line)
        firmware.send(sendable(name, line.arguments))

    handlers[None] = run
