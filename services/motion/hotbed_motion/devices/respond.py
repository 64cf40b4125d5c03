"""[respond]: lets G-code write to the console."""

from typing import Literal

from hotbed_motion.api import Command, Device, Machine, Options, Section, command, read_options

PREFIXES = {"echo": "echo:", "echo_no_space": "echo:", "command": "//", "error": "!!"}


class RespondOptions(Options, kw_only=True, frozen=True):
    default_type: Literal["echo", "command", "error"] = "echo"
    default_prefix: str | None = None


class Respond(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, RespondOptions)
        self._prefix = section.settings.setdefault("default_prefix", PREFIXES[options.default_type])

    @command("M118", always=True)
    def say(self, line: Command) -> None:
        self.respond(line._text)

    @command("RESPOND", "Write a message to the console", always=True)
    def respond(
        self,
        msg: str = "",
        type_: Literal["echo", "echo_no_space", "command", "error"] | None = None,
        prefix: str | None = None,
    ) -> None:
        if prefix is None:
            prefix = PREFIXES[type_] if type_ else self._prefix
        space = "" if type_ == "echo_no_space" else " "
        self.machine.gcode.respond_raw(f"{prefix}{space}{msg}")


load = Respond
OPTIONS = (RespondOptions,)
