"""[save_variables]: macros' values that outlast a restart, in the file that Klipper keeps."""

import os
import re
from pathlib import Path
from typing import Any

from hotbed_motion.api import (
    Command,
    Device,
    Disk,
    DiskFiles,
    Located,
    Machine,
    Options,
    Section,
    Status,
    command,
    decode_lines,
    parse_literal,
    read_options,
)

HEADER = "[Variables]"
MAX_BYTES = 4 << 20
_NAME = r"[^\s=:#;\[][^=:\r\n]*"


class VariablesOptions(Options, kw_only=True, frozen=True):
    filename: Located


class SaveVariables(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        filename = read_options(section, VariablesOptions).filename
        folder = Path(machine.config.path).parent
        self._path = (folder / os.path.expanduser(filename)).resolve()
        self._disk = machine.part(Disk)
        try:
            self._disk.wait_for_writes()  # a restart must read what a print has just saved
            self._variables = _read(self._path)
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
            if repr(variables) != repr(self._variables):
                await self._disk.store(self._path, _encode(variables))
        except (OSError, ValueError) as error:
            raise line.error(f"cannot write {self._path}: {error}") from None
        self._variables = variables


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


load = SaveVariables
OPTIONS = (VariablesOptions,)
