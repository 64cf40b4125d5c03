"""[gcode_shell_command NAME]: a program that G-code may run, if hotbed's settings allow that."""

import asyncio
import shlex
from pathlib import Path

from hotbed_motion.api import (
    Command,
    CommandError,
    Device,
    Machine,
    Options,
    Positive,
    Section,
    command,
    read_options,
)
from hotbed_motion.devices._programs import Program, command_words

_SETTING = '"allow_shell_commands = true" under [node] in hotbed.toml'
_MAX_PARAMS = 16 << 10
_POLL_S = 0.05


class _ShellOptions(Options, kw_only=True, frozen=True):
    command: str
    timeout: Positive = 2.0
    verbose: bool = True


class _ShellCommand(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = read_options(section, _ShellOptions)
        try:
            self._words = command_words(self._options.command)
        except ValueError as error:
            raise section.error(f"command can't be split into words: {error}", "command") from None
        # Only a node gives this. A check, a plan and a rehearsal have none, and so never do.
        self._is_allowed = machine._settings.allow_shell_commands
        if not self._is_allowed and section is machine.config.of_kind(section.kind)[0]:
            section.warn(f"and the other shell commands run only with {_SETTING}")

    @command("RUN_SHELL_COMMAND", "Run a program on the printer's computer", key="CMD")
    async def run(self, line: Command, params: str = "") -> None:
        if len(params) > _MAX_PARAMS:
            raise line.error(f"PARAMS is longer than {_MAX_PARAMS} characters")
        try:
            arguments = shlex.split(params)
        except ValueError as error:
            raise line.error(f"PARAMS can't be split into words: {error}") from None
        if not self._is_allowed:
            self._say(f"did not run. To allow it, put {_SETTING}.")
        elif not self._words:  # or PARAMS would choose the program
            raise line.error(f"[{self.name}] has an empty command")
        else:
            await self._run([*self._words, *arguments])

    async def _run(self, words: list[str]) -> None:
        options, machine = self._options, self.machine
        loop = asyncio.get_running_loop()

        def show(text: str) -> None:
            loop.call_soon_threadsafe(machine.gcode.respond, text)

        program = Program(
            words, Path(machine.config.path).parent, show if options.verbose else None
        )
        if options.verbose:
            self._say("is running")
        # The timeout is in real seconds, since a simulator's clock does not speed a program up.
        ended = asyncio.create_task(asyncio.to_thread(program.run, options.timeout))
        try:
            await machine.wait_until(ended.done, _POLL_S)
            status = ended.result()
        except (OSError, ValueError) as error:
            raise CommandError(f"[{self.name}] could not be started: {error}") from None
        finally:  # a cancel or a shutdown does not wait for it to end
            program.unwanted.set()
            ended.cancel()
        if program.was_cut:
            self._say("wrote more than is shown")
        if status is None:
            self._say(f"timed out after {options.timeout:g} s, and was ended")
        elif options.verbose:
            self._say(f"finished with the status {status}" if status else "finished")

    def _say(self, news: str) -> None:
        self.machine.gcode.respond(f"The shell command {self.section.label} {news}")


load = _ShellCommand
OPTIONS = (_ShellOptions,)
