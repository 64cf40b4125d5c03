"""[gcode_macro NAME]: a command made from a template."""

import re
from typing import Any

from hotbed_kernel._klipper_lines import read_line
from hotbed_kernel.config.options import Located, Options, Script, read_option, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.gcode import is_classic
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, Declaration, command
from hotbed_motion.core.gcode.literals import parse_literal
from hotbed_motion.core.machine import Machine
from hotbed_motion.core.templates import Template, copy_value
from hotbed_motion.driver import CommandError, StateError, Status

# hotbed always has these. Klipper has them only with the section, so without it the names are free.
COMMANDS_OF_SECTION = {
    "display_status": ("M73", "M117", "SET_DISPLAY_TEXT"),
    "gcode_arcs": ("G2", "G3", "G17", "G18", "G19"),
    "pause_resume": ("PAUSE", "RESUME", "CLEAR_PAUSE", "CANCEL_PRINT"),
    "virtual_sdcard": (
        *("M20", "M21", "M23", "M24", "M25", "M26", "M27", "M28", "M29", "M30"),
        *("SDCARD_PRINT_FILE", "SDCARD_RESET_FILE", "SET_PRINT_STATS_INFO"),
    ),
}


class MacroOptions(Options, kw_only=True, frozen=True):
    gcode: Script
    rename_existing: Located | None = None
    description: str = "G-Code macro"


class Macro(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._variables = _read_prefixed(section, "variable_")
        self._defaults = _removed_default_parameters(section)
        self._options = read_options(section, MacroOptions)
        if section.name == section.kind or not re.fullmatch(r"[^\s;]+", section.label):
            raise section.error("needs a name of one word")
        self._command = section.label.upper()
        if machine.gcode.reads_as_klipper:
            _check_name(section, self._command)
            if new_name := self._options.rename_existing:
                _check_name(section, new_name, "rename_existing")
        if self._command == "M112":
            raise section.error("can't be replaced: an emergency stop must always work")
        self._template = Template(self._options.gcode, machine)
        self._running = self._is_wired = False

    def wire(self) -> None:
        if self._is_wired:
            return
        self._is_wired = True
        gcode, new_name = self.machine.gcode, self._options.rename_existing
        try:
            if new_name:
                self._rename_existing(new_name)
            elif self._is_name_free() and self._command in gcode.entries:
                gcode.take(self._command)
            gcode.add(Declaration(self._command, self._options.description), self._run)
        except ValueError as error:
            hint = "" if new_name else "; to replace it, add rename_existing"
            raise self.section.error(f"{error}{hint}", "rename_existing") from None

    def _is_name_free(self) -> bool:
        sections = self.machine.config.sections
        return any(
            self._command in commands and section not in sections
            for section, commands in COMMANDS_OF_SECTION.items()
        )

    def _rename_existing(self, new_name: Located) -> None:
        gcode, name = self.machine.gcode, new_name.upper()
        for other in self.machine.all(Macro):  # what it wraps may be a macro further down
            if other._command == self._command and not other._options.rename_existing:
                other.wire()
        if is_classic(name) != is_classic(self._command):
            raise ValueError(f"{name} would take parameters in another form than {self._command}")
        if self._command not in gcode.entries:
            message = f"there is no command {self._command} to rename"
            if self.machine.config.problems.errors:
                return  # a section that failed may have had it
            if self.machine._has_all_commands:
                raise ValueError(message)
            self.section.warn(message, "rename_existing")
            return
        entry = gcode.take(self._command)
        renamed = entry.declaration._replace(name=name, help=f"The built-in {self._command}")
        for label, handler in entry.handlers.items():
            gcode.add(renamed, handler, label)

    async def _run(self, call: Command) -> None:
        if self._running:
            raise CommandError(f"{self.section.where} macro {self._command} calls itself")
        variables = copy_value(self._variables)
        context = {
            **(self._defaults and self._defaults | call.parameters),
            **variables,
            **call._context,
        }
        script = self._template.render(context)
        self._keep_changes(variables)
        if reason := self.machine.shutdown_reason:  # by action_emergency_stop
            raise StateError(reason)
        self._running = True
        try:
            await self.machine.gcode.run(script)
        finally:
            self._running = False

    def _keep_changes(self, variables: dict[str, Any]) -> None:
        """As in Klipper, a list or dict of its own that the template changed stays changed."""
        for name, value in variables.items():
            try:
                if value != self._variables[name]:
                    parse_literal(repr(value))
                    self._variables = {**self._variables, name: copy_value(value)}
            except (ValueError, RecursionError) as error:
                problem = self.section.problem(f"variable {name} {error}", f"variable_{name}")
                raise CommandError(str(problem)) from None

    def restore(self, variables: Status) -> None:
        self._variables = {**self._variables, **variables}

    def _remember(self) -> Status:
        return self._variables

    def _recall(self, variables: Status) -> None:
        self.restore(variables)

    def status(self) -> Status:
        return self._variables

    @command("SET_GCODE_VARIABLE", "Set a macro's variable", key="MACRO")
    def set_variable(self, call: Command, variable: str, value: str) -> None:
        if variable not in self._variables:
            raise call.error(f'{self.section.label} has no variable "{variable}"')
        try:
            self._variables = {**self._variables, variable: parse_literal(value)}
        except ValueError as error:
            raise call.error(f"VALUE {error}") from None


def _check_name(section: Section, name: str, option: str = "") -> None:
    if not is_classic(name) and not re.fullmatch(r"(?!.?\d)\w+", name):
        raise section.error(
            f"{name} can't be a command: use letters and underscores, and digits only at the end",
            option,
        )
    if not is_classic(name) and name != name.upper():
        raise section.error(f"rename_existing must be in capitals: {name.upper()}", option)
    if (read := read_line(name).name) != name.upper():
        section.warn(f"{name} can't be called: a name ends with its digits, as {read}", option)


def _read_prefixed(section: Section, prefix: str) -> dict[str, Any]:
    values = {}
    for name in section.options:
        if name.startswith(prefix):
            try:
                values[name.removeprefix(prefix)] = parse_literal(read_option(section, name, str))
            except ValueError as error:
                section.problems.error(section.problem(f"{name} {error}", name))
    return values


def _removed_default_parameters(section: Section) -> dict[str, str]:
    defaults = {}
    for name in section.options:
        if name.startswith("default_parameter_"):
            key = name.removeprefix("default_parameter_").upper()
            defaults[key] = read_option(section, name, str)
            section.warn(f"{name} was removed from Klipper: use params.{key}|default(...)", name)
    return defaults
