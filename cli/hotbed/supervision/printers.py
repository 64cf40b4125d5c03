"""The printers that this machine runs: those named by the operator, and simulated ones."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from hotbed.supervision.supervisor import Child, Stage
from hotbed_motion.drivers.marlin.address import parse_address
from hotbed_proto._network import is_by_address, tidy_driver, tidy_key
from hotbed_proto.contract import check_name
from hotbed_proto.enrolment import _OTHERS, _is_plugin
from hotbed_proto.errors import Invalid, NotFound
from hotbed_proto.kit.settings import PrinterSettings

Table = dict[str, str]

TARGETS = {"klipper": "config", "marlin": "port", "klippy": "socket"}
FORMS = "klipper:CFG, marlin:PORT[@BAUD] or klippy:SOCKET"


def check_drivers(data_dir: Path, named: Mapping[str, PrinterSettings]) -> None:
    owners: dict[Path, str] = {}
    addresses: dict[str, str] = {}
    for name, printer in named.items():
        if is_by_address(printer.driver):
            driver = _tidied(name, printer.driver)
            tidy_key(printer._read_key(name, data_dir))
            if (other := addresses.setdefault(driver, name)) != name:
                raise Invalid(f"printers {other} and {name} have the same address, {driver}")
        elif printer.driver and not _is_of_plugin(printer.driver):
            kind, path, _ = split_driver(name, printer.driver)
            path = (data_dir / path).resolve()
            if (other := owners.setdefault(path, name)) != name:
                raise Invalid(f"printers {other} and {name} have the same {TARGETS[kind]}, {path}")


def _tidied(name: str, driver: str) -> str:
    try:
        return tidy_driver(driver)
    except Invalid as error:
        raise Invalid(f"printer {name}: {error}") from None


def _is_of_plugin(driver: str) -> bool:
    """Only the plugin knows what its target means, so that is passed on as it was typed."""
    kind, _, target = driver.partition(":")
    return bool(target) and kind not in TARGETS and _is_plugin(kind)


def split_driver(name: str, driver: str) -> tuple[str, Path, str]:
    """A driver's kind, the file or port that it names, and what follows that."""
    kind, _, target = driver.partition(":")
    if kind not in TARGETS or not target:
        raise Invalid(f"printer {name}: the driver {driver!r} is not of the form {FORMS}{_OTHERS}")
    path, baud = parse_address(target) if kind == "marlin" else (target, None)
    return kind, Path(path).expanduser(), f"@{baud}" if baud else ""


def parse_flags(flags: Iterable[str]) -> dict[str, Table]:
    """Turn each `NAME=DRIVER` into a table of settings."""
    tables: dict[str, Table] = {}
    for flag in flags:
        name, equals, driver = flag.partition("=")
        if not equals:
            raise Invalid(f"--printer takes NAME={FORMS}, not {flag!r}")
        if check_name(name) in tables:
            raise Invalid(f"printer {name} is given twice")
        if is_by_address(driver):
            tables[name] = {"driver": _tidied(name, driver)}
            continue
        if _is_of_plugin(driver):
            tables[name] = {"driver": driver}
            continue
        kind, path, rest = split_driver(name, driver)
        if kind == "klipper" and not path.is_file():  # a port or socket may well appear later
            raise NotFound(f"printer {name}: there is no file {path.absolute()}")
        tables[name] = {"driver": f"{kind}:{path.absolute()}{rest}"}
    return tables


def simulate(data_dir: Path, name: str, speed: float, *, _source: str = "") -> tuple[Child, Table]:
    """A simulated board, and the settings of the node that drives it.

    A printer whose config was once copied from a `_source` is wired as that copy says.
    """
    from hotbed_sim import standard_config

    board = data_dir / "printers" / name / "sim"
    config = data_dir / "printers" / name / "config" / "printer.cfg"
    for folder in (board, config.parent):
        folder.mkdir(parents=True, exist_ok=True)
    stamp = data_dir / "printers" / name / "copied-config.sha256"
    if _source:
        from hotbed.supervision._sim_config import copy_config

        copy_config(data_dir / Path(_source).expanduser(), config, board, stamp)
    if not config.exists():
        config.write_text(standard_config(board / "mcu"), encoding="utf-8")
    table = {
        "driver": f"klipper:{config}",
        "clock_socket": "" if speed == 1 else str(board / "clock"),
    }
    command = [sys.executable, "-Pm", "hotbed_sim", "--dir", str(board), "--speed", str(speed)]
    command += ["--config", str(config)] if stamp.exists() else []
    return Child(f"sim-{name}", command, Stage.SERVICE), table


def simulate_marlin(data_dir: Path, name: str, speed: float) -> tuple[Child, Table]:
    board = data_dir / "printers" / name / "sim"
    command = [sys.executable, "-Pm", "hotbed_sim.marlin", f"--dir={board}", f"--speed={speed}"]
    return Child(f"sim-{name}", command, Stage.SERVICE), {"driver": f"marlin:{board}/tty@115200"}
