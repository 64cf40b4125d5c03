"""Other projects' programs that judge ours. docs/internals/testing.md lists their variables."""

import os
import sys
from pathlib import Path

import pytest

# scripts/install_peers provides these, unless their variables name others.
INSTALLED = {"MOONRAKER_PYTHON": "moonraker", "OCTOPRINT_PYTHON": "octoprint"}

required = False  # set by `--peers`


def peer(variable, what):
    """The variable's value. Without it the test skips, or fails under `--peers`."""
    if value := os.environ.get(variable):
        return value
    if variable not in INSTALLED:
        return missing(f"set {variable} to {what}")
    folder = Path(sys.prefix, "peers", INSTALLED[variable])
    if not (folder / "installed").exists():
        return missing(f"run scripts/install_peers, or set {variable} to {what}")
    return str(folder / "bin" / "python")


def missing(reason):
    """End a test that lacks something from outside."""
    return pytest.fail(reason, pytrace=False) if required else pytest.skip(reason)
