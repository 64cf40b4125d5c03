"""Settings: DIR/hotbed.toml, then HOTBED_SECTION_OPTION variables, then flags."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from hotbed_proto.contract import check_name
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.text import decode_file

FILE_NAME = "hotbed.toml"
CERTIFICATE_FILE = "server.crt"  # beside an identity's credentials
NATS_PORT = 4222
_MAX_KEY_FILE_BYTES = 4096

Port = Annotated[int, msgspec.Meta(ge=1, le=65535)]
Level = Literal["debug", "info", "warning", "error"]
Tables = Mapping[str, Mapping[str, Any]]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The base of a table of options. Each service declares its own."""


S = TypeVar("S", bound=Section)


class BusSettings(Section, frozen=True):
    url: str = ""  # or several, with commas between; `hotbed up` starts a server if there is none
    credentials: str = ""  # a folder that holds IDENTITY.creds, or IDENTITY/IDENTITY.creds
    listen: str = ""  # HOST or HOST:PORT, at which the server accepts nodes from other machines
    # HOST or HOST:PORT, by which those nodes reach it; this machine's name if empty
    address: str = ""
    leaf_port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 0  # for NATS's leaf nodes; 0 for none

    def __post_init__(self) -> None:
        if self.leaf_port and not self.listen:
            raise ValueError("`leaf_port` needs `listen` too")
        for address in filter(None, (self.listen, self.address)):
            _split_address(address, NATS_PORT)

    def credentials_of(self, identity: str) -> Path | None:
        if not self.credentials:
            return None
        own = Path(self.credentials, identity)
        return (own if own.is_dir() else own.parent) / f"{identity}.creds"

    def listening_at(self) -> tuple[str, int] | None:
        return _split_address(self.listen, NATS_PORT) if self.listen else None

    def url_for_nodes(self) -> str:
        host, port = self.listening_at() or ("", NATS_PORT)
        if self.address:
            host, port = _split_address(self.address, port)
        elif host in ("", "0.0.0.0", "::"):
            host = os.uname().nodename
        return f"tls://[{host}]:{port}" if ":" in host else f"tls://{host}:{port}"


def _split_address(address: str, default_port: int) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:]+)\]|([\w.-]+))(?::(\d{1,5}))?", address)
    if match is None or not 0 < int(match[3] or default_port) < 65536:
        raise ValueError(f"{address!r} is not HOST or HOST:PORT")
    return match[1] or match[2], int(match[3] or default_port)


class LogSettings(Section, frozen=True):
    level: Level = "info"
    console_level: Level = "info"


class MonitorSettings(Section, frozen=True):
    host: str = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 0  # 0 takes a free one


class PrinterSettings(Section, frozen=True):
    """A `[printers.NAME]` table. The node, the gateway and the farm all read it."""

    driver: str = ""  # as after `--printer NAME=`; empty if its node runs elsewhere
    port: Port | None = None  # a port at whose root the gateway serves this printer
    web_client: str = ""  # a folder that holds Mainsail or Fluidd, to serve on that port
    clock_socket: str = ""  # of a simulator that runs in lockstep with the node
    key: str = ""  # of a printer on the network
    key_file: str = ""  # holds the key instead

    def __post_init__(self) -> None:
        if self.key and self.key_file:
            raise ValueError("give key or key_file, and not both")

    def __repr__(self) -> str:
        return f"PrinterSettings(driver={self.driver!r}, port={self.port})"

    def _read_key(self, name: str, data_dir: Path) -> str:
        if not self.key_file:
            return self.key
        try:
            return _read_key_file(data_dir / Path(self.key_file).expanduser())
        except Invalid as error:
            raise Invalid(f"printer {name}: {error}") from None


def _read_key_file(file: Path) -> str:
    try:
        with file.open("rb") as opened:
            key = decode_file(opened.read(_MAX_KEY_FILE_BYTES)).strip()
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", None) or "that is no path"
        raise Invalid(f"its key file {file} cannot be read: {why}") from None
    if not key or not key.isprintable():
        raise Invalid(f"its key file {file} must hold the key alone, on one line")
    return key


class Settings:
    """Raises Invalid with the place of the fault. `flags` has the form of the file."""

    def __init__(
        self, data_dir: Path, flags: Tables | None = None, environ: Mapping[str, str] = os.environ
    ) -> None:
        self.file = data_dir / FILE_NAME
        self.tables = _read_file(self.file)
        self._flags = flags or {}
        self._environ = environ

    def reread(self) -> "Settings":
        """The same flags and variables, over the file as it is now."""
        return Settings(self.file.parent, self._flags, self._environ)

    def section(self, name: str, kind: type[S]) -> S:
        in_file = self.tables.get(name, {})
        _convert(in_file, kind, f"{self.file} [{name}]")
        values = dict(in_file)
        for option in msgspec.structs.fields(kind):
            variable = _variable(name, option.name)
            if variable in self._environ:
                values[option.name] = _read_variable(variable, self._environ[variable], option.type)
        return _convert({**values, **self._flags.get(name, {})}, kind, f"the {name} flags")

    def printers(self) -> dict[str, PrinterSettings]:
        """Every `[printers.NAME]` table, in order. HOTBED_PRINTERS adds to them, as JSON."""
        in_file = {f"{self.file} [printers]": self.tables.get("printers", {})}
        merged = _merge_printers(in_file | self._printer_overrides())
        return {
            name: _convert(table, PrinterSettings, f"printer {name}")
            for name, table in merged.items()
        }

    def variables(self) -> dict[str, str]:
        """The environment that gives another process the same settings, flags included."""
        variables = dict(self._environ)
        for name, table in self._flags.items():
            if name != "printers":
                variables |= {_variable(name, key): _text(value) for key, value in table.items()}
        return variables | {"HOTBED_PRINTERS": _text(_merge_printers(self._printer_overrides()))}

    def _printer_overrides(self) -> dict[str, Tables]:
        variable = self._environ.get("HOTBED_PRINTERS", "{}")
        return {
            "HOTBED_PRINTERS": _read_variable("HOTBED_PRINTERS", variable, dict[str, Any]),
            "--printer": self._flags.get("printers", {}),
        }


def _merge_printers(layers: Mapping[str, Tables]) -> Tables:
    merged: dict[str, dict[str, Any]] = {}
    for place, layer in layers.items():
        for name, table in layer.items():
            _convert(table, PrinterSettings, f"{place} {name}")
            before = merged.get(check_name(name), {})
            if "driver" in table and "driver" not in before:
                merged.pop(name, None)  # a printer's place in the order is where its driver is set
            merged[name] = {**before, **table}
    return merged


def _variable(section: str, option: str) -> str:
    return f"HOTBED_{section}_{option}".upper()


def _text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def _read_file(file: Path) -> dict[str, dict[str, Any]]:
    try:
        content = file.read_bytes()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise Invalid(f"{file}: {error.strerror}") from None
    try:
        tables = tomllib.loads(decode_file(content))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise Invalid(f"{file}: {error}") from None
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise Invalid(f'{file}: "{name}" must stand under a [section]')
    return tables


def _read_variable(variable: str, text: str, kind: Any) -> Any:
    """A plain value, JSON, or a list with commas between."""
    try:
        return msgspec.convert(text, kind, strict=False)
    except msgspec.ValidationError as error:
        complaint = str(error)
    try:
        if text.startswith(("[", "{")):
            return msgspec.json.decode(text, type=kind)
        items = [item.strip() for item in text.split(",") if item.strip()]
        return msgspec.convert(items, kind, strict=False)
    except msgspec.DecodeError:
        raise Invalid(f"{variable}: {complaint}") from None


def _convert(values: object, kind: type[S], place: str) -> S:
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        hint = f"; the options are {', '.join(kind.__struct_fields__)}"
        raise Invalid(f"{place}: {error}{hint if 'unknown field' in str(error) else ''}") from None
