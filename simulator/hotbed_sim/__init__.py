"""Printers without hardware: boards that speak Klipper's protocol on pseudo-terminals."""

from importlib.resources import files
from pathlib import Path


def standard_config(serial: Path) -> str:
    """The printer.cfg of the standard simulated printer, whose board is at `serial`."""
    template = files(__name__).joinpath("printer.cfg").read_text(encoding="utf-8")
    return template.replace("@SERIAL@", str(serial))
