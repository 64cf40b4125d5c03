"""Adds to hotbed.toml, and keeps all that the owner has written there."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from hotbed import data_folder
from hotbed.commands._migrate.drafts import write_text
from hotbed.commands._migrate.marks import ABSENT, Ledger, Verdict
from hotbed.commands._migrate.plan import Entry, Plan, Table
from hotbed.commands._migrate.reading import or_leave
from hotbed.supervision import up
from hotbed_motion.node.settings import NodeSettings, switches_of
from hotbed_proto.errors import Conflict, Invalid
from hotbed_proto.kit.settings import FILE_NAME, Settings
from hotbed_proto.kit.text import decode_file

# Printers share these tables if they name the same server.
_SERVER_OPTIONS = {"spoolman": "server", "mqtt": "address"}
_OF_EACH_PRINTER = ("printers", "instance_names")
_KEPT = "hotbed.toml has another value, which stays"


class SettingsFile:
    def __init__(self, data_dir: Path) -> None:
        self._settings = Settings(data_dir, environ={})
        self._file = (data_dir / FILE_NAME).resolve()
        self._text = self._stored = self._read()
        self._check(self._text)

    def get(self, path: tuple[str, ...]) -> Any:
        return _get(tomllib.loads(self._text), path)

    def add(self, entry: Entry, plan: Plan, ledger: Ledger) -> bool:
        """True if the text has changed. An entry that hotbed would refuse goes on the list."""
        name, before = ("hotbed.toml", *entry.path), self._text
        with or_leave(plan, entry.label):
            ours = self.get(entry.path)
            verdict = ledger.judge(name, entry.value, ours)
            if verdict is Verdict.DONE:
                return False
            if entry.needs and self.get(entry.needs[0]) != entry.needs[1]:
                raise Conflict("its broker is not the one under [mqtt]")
            if verdict is Verdict.BRING:
                self._set({entry.path: entry.value})
            elif ledger.knows(name) or not _can_share(entry, ours):
                raise Conflict(_KEPT)
            else:
                self._share(entry, ours, plan)
            ledger.note(name, entry.value)
        return self._text != before

    def replace(self, entry: Entry, plan: Plan) -> bool:
        """For what the owner asks for now, whatever earlier runs did."""
        with or_leave(plan, entry.label):
            self._set({entry.path: entry.value})
            return True
        return False

    def save(self) -> None:
        if self._text == self._stored:
            return
        if self._read() != self._stored:
            raise Conflict(f"{self._file} was changed meanwhile; run this again")
        write_text(self._file, self._text)
        self._stored = self._text

    def _read(self) -> str:
        if not self._file.exists():
            return data_folder.FIRST_SETTINGS
        return decode_file(self._file.read_bytes())

    def _share(self, entry: Entry, ours: Table, plan: Plan) -> None:
        changes: dict[tuple[str, ...], Any] = {}
        if plan.printer not in ours.get("printers", [plan.printer]):
            changes[(*entry.path, "printers")] = [*ours["printers"], plan.printer]
        for printer, instance in entry.value.get("instance_names", {}).items():
            if printer not in ours.get("instance_names", {}):
                changes[(*entry.path, "instance_names", printer)] = instance
        self._set(changes)
        if differing := _differences(entry.value, ours):
            plan.leave(f"{entry.label} {', '.join(differing)}", _KEPT)

    def _set(self, changes: Mapping[tuple[str, ...], Any]) -> None:
        expected = tomllib.loads(self._text)
        try:
            document = tomlkit.parse(self._text)
            for path, value in changes.items():
                _put(expected, path, value)
                _put(document, path, value)
            text = document.as_string()
            is_as_meant = tomllib.loads(text) == expected
        except (TOMLKitError, ValueError):
            is_as_meant = False
        if not is_as_meant:
            raise Invalid("it cannot be added to the tables as hotbed.toml has them")
        try:
            self._check(text)
        except Invalid as error:
            raise Invalid(
                error.message.removeprefix(str(self._settings.file)).strip(": ")
            ) from None
        self._text = text

    def _check(self, text: str) -> None:
        self._settings.tables = tomllib.loads(text)
        up.check_settings(self._settings)
        self._settings.section("node", NodeSettings)
        for printer in self._settings.tables.get("power", {}):
            switches_of(printer, self._settings)


def _get(value: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        value = value.get(key, ABSENT) if isinstance(value, dict) else ABSENT
    return value


def _put(table: Any, path: tuple[str, ...], value: Any) -> None:
    """Change as little as possible, so that the comments in a table stay."""
    key, *rest = path
    if key not in table:
        for inner in reversed(rest):
            value = {inner: value}
        table[key] = value
    elif rest:
        _put(table[key], tuple(rest), value)
    elif isinstance(value, dict) and isinstance(table[key], dict):
        for gone in table[key].keys() - value.keys():
            del table[key][gone]
        for inner, each in value.items():
            _put(table[key], (inner,), each)
    elif table[key] != value:
        table[key] = value


def _can_share(entry: Entry, ours: Any) -> bool:
    if not (isinstance(ours, dict) and "printers" in entry.value):
        return False
    differing = _differences(entry.value, ours)
    server = _SERVER_OPTIONS.get(entry.path[0])
    return server not in differing if server else not differing


def _differences(theirs: Table, ours: Table) -> list[str]:
    return [key for key in theirs if key not in _OF_EACH_PRINTER and theirs[key] != ours.get(key)]
