"""Finds each line's handler, and lets one script run at a time."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

from hotbed_kernel._klipper_lines import read_line
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.gcode import MAX_LINE_CHARACTERS, is_classic, split_line
from hotbed_motion._offline_error import _OfflineError
from hotbed_motion.core.gcode.commands import (
    Command,
    Declaration,
    Handler,
    call_handler,
    declared_commands,
)
from hotbed_motion.driver import CommandError, StateError

# Heaters and status share the event loop, so a long script yields to them now and then.
LINES_BETWEEN_YIELDS = 200
_TAKE_A_LEVEL = ("M104", "M106", "M109", "M140", "M141", "M190", "M191", "M220", "M221")


@dataclass
class Entry:
    declaration: Declaration
    handlers: dict[str | None, Handler] = field(default_factory=dict)  # None: with no key given

    def handler(self, command: Command) -> Handler:
        key = self.declaration.key
        label = command.parameters.get(key) if key else None
        if label in self.handlers:
            return self.handlers[label]
        labels = [known for known in self.handlers if known is not None]
        if label is None:
            raise command.error(f"{key} is missing; it is one of: {', '.join(labels)}")
        hint = suggestion(label, labels) or f"; there are: {', '.join(labels)}"
        raise command.error(f'no {key} is called "{label}"{hint}')


class Dispatcher:
    def __init__(self, respond: Callable[[str], None]) -> None:
        self.respond_raw = respond
        self.entries: dict[str, Entry] = {}
        self.replaced: set[str] = set()  # built-in commands that something else now answers
        self.refusal: str | None = "The printer is starting"
        self.waiting = 0  # scripts that wait for their turn
        self.interrupting = 0  # how many of those interrupt the running script's long waits
        self.dialogue: object = None
        self.is_strict = False  # an unknown command is an error
        self.firmware: Entry | None = None  # takes the G, M and T codes that have no entry
        self.reads_as_klipper = False  # or else as Marlin does, to which G01 is G1
        # These hear of each command, inside macros too: before it runs, and once it has.
        self.on_running: Callable[[Command], None] | None = None
        self.on_ran: Callable[[Command], None] | None = None
        self._passing: dict[str, Entry] = {}
        self._unlisted: dict[str, Entry] = {}  # not shown to clients, and a macro may take the name
        self._urgent: dict[str, Callable[[], None]] = {}  # called before its script has a turn
        self._queue = asyncio.Lock()
        self._running: asyncio.Timeout | None = None
        self._lines = 0

    def add(self, declaration: Declaration, handler: Handler, label: str | None = None) -> None:
        """Raises ValueError if the command, or that label of it, is taken."""
        entry = self.entries.setdefault(declaration.name, Entry(declaration))
        if label in entry.handlers or entry.declaration.key != declaration.key:
            taken = declaration.name + (f" {declaration.key}={label}" if label else "")
            raise ValueError(f"the command {taken} already exists")
        entry.handlers[label] = handler

    def add_all(self, owner: object, label: str) -> None:
        for declaration, handler in declared_commands(owner):
            self.add(declaration, handler, label if declaration.key else None)

    def take(self, name: str) -> Entry:
        """Remove a command so that it can be replaced. `run_entry` still runs what was removed."""
        self.replaced.add(name)
        return self.entries.pop(name)

    def begin_dialogue(self, dialogue: object) -> None:
        """Offer an object's commands, such as ACCEPT, ahead of all others until it ends."""
        self.dialogue = dialogue
        self._passing = {d.name: Entry(d, {None: run}) for d, run in declared_commands(dialogue)}

    def end_dialogue(self) -> None:
        self.dialogue, self._passing = None, {}

    def respond(self, message: str) -> None:
        self.respond_raw("// " + "\n// ".join(message.strip().splitlines()))

    def respond_error(self, message: str) -> None:
        first, _, rest = message.strip().partition("\n")
        self.respond_raw(f"!! {first}")
        if rest:
            self.respond(rest)

    @property
    def busy(self) -> bool:
        return self._queue.locked()

    @asynccontextmanager
    async def turn(self, interrupting: bool = False) -> AsyncIterator[None]:
        """Hold the sole right to run G-code. `refuse` ends it at once, with a StateError."""
        self.waiting += 1
        self.interrupting += interrupting
        try:
            await self._queue.acquire()
        finally:
            self.waiting -= 1
            self.interrupting -= interrupting
        try:
            async with asyncio.timeout(None) as self._running:
                yield
        except (TimeoutError, CommandError):
            if self._running and self._running.when() is not None:
                raise StateError(self.refusal) from None
            raise
        finally:
            self._running = None
            self._queue.release()

    @asynccontextmanager
    async def reported_turn(self) -> AsyncIterator[None]:
        """For timers and buttons, which have no caller: a failure goes to the console."""
        try:
            async with self.turn():
                yield
        except CommandError as error:
            self.respond_error(str(error))

    def refuse(self, reason: str) -> None:
        """Break off the running script, and from now on run only `always` commands."""
        self.refusal = reason
        if self._running and not self._running.expired():
            self._running.reschedule(0)

    async def run(self, script: str) -> None:
        """Run lines within the caller's turn, up to the first that fails."""
        for line in script.replace("\r", "\n").split("\n"):
            await self.run_line(line)

    async def run_line(self, text: str) -> None:
        if len(text) > MAX_LINE_CHARACTERS:
            raise CommandError(f"A line of G-code is longer than {MAX_LINE_CHARACTERS} characters")
        self._lines += 1
        if self._lines % LINES_BETWEEN_YIELDS == 0:
            await asyncio.sleep(0)
        command = self._read(text)
        if not command.name:
            return
        entry = self._passing.get(command.name) or self.entries.get(command.name)
        entry = entry or self._unlisted.get(command.name)
        if self.refusal is not None and not (entry and entry.declaration.always):
            raise StateError(self.refusal)
        if self.on_running:
            self.on_running(command)
        if entry:
            _ = command.parameters  # a malformed line is refused, even if none is needed
            await self.run_entry(entry, command)
        elif self.firmware and is_classic(command.name):
            await self.run_entry(self.firmware, command)
        else:
            self._pass_over(command, text)
            return
        if self.on_ran:
            self.on_ran(command)

    def _pass_over(self, command: Command, text: str) -> None:
        if not _is_needless(command):
            unknown = f'Unknown command:"{command.name[:80]}"'
            if self.is_strict:
                raise CommandError(unknown)
            self.respond(unknown)
            if (meant := split_line(text).name) != command.name and meant in self.entries:
                self.respond(_how_to_write(meant))

    def _read(self, text: str) -> Command:
        if self.reads_as_klipper:
            return Command(*read_line(text))
        name, arguments = split_line(text, self.entries)
        # Run without its number, `M104 110` would turn the heater off.
        if name in _TAKE_A_LEVEL and (number := re.match(r"[-+=]?[\d.]+", arguments)):
            return Command(f"{name} {number[0]}", "")
        return Command(name, arguments)

    @staticmethod
    async def run_entry(entry: Entry, command: Command) -> None:
        with suppress(_OfflineError):
            if (waiting := call_handler(entry.handler(command), command)) is not None:
                await waiting


def _how_to_write(name: str) -> str:
    form = "a letter and a number, such as S100" if is_classic(name) else "NAME=value"
    return f'Nothing was done. Write "{name}", then each parameter as {form}; ";" starts a comment.'


def _is_needless(command: Command) -> bool:
    """Slicers turn off the bed and the fan of printers that have none."""
    if command.name in ("M104", "M140", "M106"):
        level = command.get("S", float)
        return bool(level == 0 or (level is None and command.name != "M106"))
    return command.name in ("M107", "M21")
