"""The printers that this machine runs: those named by the operator, and simulated ones."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from hotbed.supervisor import Child, Stage
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Invalid, NotFound, Unsupported
from hotbed_proto.settings import PrinterSettings

Table = dict[str, str]

PLANNED_DRIVERS = ("marlin", "klippy")


def check_drivers(data_dir: Path, named: Mapping[str, PrinterSettings]) -> None:
    owners: dict[Path, str] = {}
    for name, printer in named.items():
        if printer.driver:
            config = (data_dir / _config_of(name, printer.driver)).resolve()
            if (other := owners.setdefault(config, name)) != name:
                raise Invalid(f"printers {other} and {name} have the same config, {config}")


def _config_of(name: str, driver: str) -> Path:
    """The printer.cfg that a driver such as `klipper:CFG` names."""
    kind, _, target = driver.partition(":")
    if kind in PLANNED_DRIVERS:
        raise Unsupported(f"printer {name}: this version has no {kind} driver, only klipper:CFG")
    if kind != "klipper" or not target:
        raise Invalid(f"printer {name}: the driver {driver!r} is not of the form klipper:CFG")
    return Path(target).expanduser()


def parse_flags(flags: Iterable[str]) -> dict[str, Table]:
    """Turn each `NAME=klipper:CFG` into a table of settings."""
    tables: dict[str, Table] = {}
    for flag in flags:
        name, equals, driver = flag.partition("=")
        if not equals:
            raise Invalid(f"--printer takes NAME=klipper:CFG, not {flag!r}")
        if check_name(name) in tables:
            raise Invalid(f"printer {name} is given twice")
        config = _config_of(name, driver).absolute()
        if not config.is_file():
            raise NotFound(f"printer {name}: there is no file {config}")
        tables[name] = {"driver": f"klipper:{config}"}
    return tables


def simulate(data_dir: Path, name: str, speed: float) -> tuple[Child, Table]:
    """A simulated board, and the settings of the node that drives it."""
    from hotbed_sim import standard_config

    board = data_dir / "printers" / name / "sim"
    config = data_dir / "printers" / name / "config" / "printer.cfg"
    for folder in (board, config.parent):
        folder.mkdir(parents=True, exist_ok=True)
    if not config.exists():
        config.write_text(standard_config(board / "mcu"), encoding="utf-8")
    table = {
        "driver": f"klipper:{config}",
        "clock_socket": "" if speed == 1 else str(board / "clock"),
    }
    command = [sys.executable, "-Pm", "hotbed_sim", "--dir", str(board), "--speed", str(speed)]
    return Child(f"sim-{name}", command, Stage.SERVICE), table
