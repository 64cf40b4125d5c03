"""One module for each `kinematics:` of [printer], which is imported only when it is used.

A module gives `load(kind, section, limits, machine)`. For the reference, it may also give
`OPTIONS`: its structs, by the device whose section they are read from. The machines that differ
only in their belts need no module, and are listed in `linear.DRIVES`.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType


def names() -> list[str]:
    return sorted(module.stem for module in Path(__file__).parent.glob("[a-z]*.py"))


def module_of(kind: str) -> ModuleType:
    """`kind` must be one of `names()`."""
    return import_module(f"{__name__}.{kind}")
