"""[save_variables]: macros' values that outlast a restart, in the file that Klipper keeps."""

import asyncio
import os
import re
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from hotbed_motion.api import (
    Command,
    Device,
    DiskFiles,
    Located,
    Machine,
    Options,
    Print,
    PrintStats,
    Section,
    Status,
    command,
    decode_lines,
    parse_literal,
    read_options,
    replacing,
)

HEADER = "[Variables]"
MAX_BYTES = 4 << 20
_NAME = r"[^\s=:#;\[][^=:\r\n]*"

_writer = ThreadPoolExecutor(1, "variables")


class VariablesOptions(Options, kw_only=True, frozen=True):
    filename: Located


class SaveVariables(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        filename = read_options(section, VariablesOptions).filename
        folder = Path(machine.config.path).parent
        self._path = (folder / os.path.expanduser(filename)).resolve()
        self._writing: Future[None] | None = None
        try:
            # In the same thread, so that a restart reads what a print has just saved.
            self._variables = _writer.submit(_read, self._path).result()
        except (OSError, ValueError) as error:
            raise filename.error(f"cannot use {self._path}: {error}") from None

    def status(self) -> Status:
        return {"variables": self._variables}

    @command("SAVE_VARIABLE", "Keep a value across restarts")
    async def save(self, line: Command, variable: str, value: str) -> None:
        if variable != variable.lower() or not re.fullmatch(_NAME, variable):
            raise line.error("VARIABLE must be a name in lower case")
        try:
            variables = {**self._variables, variable: parse_literal(value)}
        except ValueError as error:
            raise line.error(f"VALUE {error}") from None
        try:
            if not self.machine.offline and repr(variables) != repr(self._variables):
                await self._store(_encode(variables))
        except (OSError, ValueError) as error:
            raise line.error(f"cannot write {self._path}: {error}") from None
        self._variables = variables

    async def _store(self, data: bytes) -> None:
        """A print does not wait for the disk: the nozzle would stand still on the part."""
        if self._writing:
            self._writing.cancel()  # if it has yet to begin, since this one has all its values
        self._writing = _writer.submit(_write, self._path, data)
        written = asyncio.wrap_future(self._writing)
        if self.machine.part(PrintStats).state is Print.PRINTING:
            written.add_done_callback(self._report_failure)
        else:
            await written

    def _report_failure(self, written: asyncio.Future[None]) -> None:
        if not written.cancelled() and (error := written.exception()):
            self.machine.gcode.respond_error(f"SAVE_VARIABLE cannot write {self._path}: {error}")


def _read(path: Path) -> dict[str, Any]:
    """Refuses a file of any other kind, and never quotes it: it may be anywhere on the disk."""
    try:
        data = DiskFiles().read(str(path), MAX_BYTES + 1)
    except FileNotFoundError:
        return {}
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES >> 20} MiB")
    variables, has_header = {}, False
    for number, text in enumerate(map(str.strip, decode_lines(data)), 1):
        if text == HEADER:
            has_header = True
        elif has_header and (match := re.fullmatch(rf"({_NAME})[=:](.*)", text)):
            try:
                variables[match[1].strip().lower()] = parse_literal(match[2])
            except ValueError as error:
                raise ValueError(f"the value on line {number} {error}") from None
        elif text[:1] not in ("", "#", ";"):
            raise ValueError(f"line {number} is not a saved variable under {HEADER}")
    return variables


def _encode(variables: dict[str, Any]) -> bytes:
    lines = [HEADER, *(f"{name} = {value!r}" for name, value in sorted(variables.items())), ""]
    data = "\n".join(lines).encode()
    if len(data) > MAX_BYTES:
        raise ValueError(f"it would be larger than {MAX_BYTES >> 20} MiB")
    return data


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(data)


load = SaveVariables
OPTIONS = (VariablesOptions,)
