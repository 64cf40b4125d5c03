"""Printers without hardware: boards that speak Klipper's protocol on pseudo-terminals."""

from importlib.resources import files
from pathlib import Path

from hotbed_proto import _old_names
from hotbed_sim import _moved

_old_names.serve(_moved.MODULES, _moved.NAMES)


def standard_config(serial: Path) -> str:
    """The printer.cfg of the standard simulated printer, whose board is at `serial`."""
    template = files(__name__).joinpath("printer.cfg").read_text(encoding="utf-8")
    return template.replace("@SERIAL@", str(serial))
