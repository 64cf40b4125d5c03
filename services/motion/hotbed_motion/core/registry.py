"""Finds the module for a type of section."""

import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device

if TYPE_CHECKING:
    from hotbed_motion.core.machine import Machine

Loader = Callable[[Section, "Machine"], Device]
ENTRY_POINT_GROUP = "hotbed.devices"
_NUMBERED = re.compile(r"(extruder)\d+|(stepper)_[a-z]\d*")


@cache
def built_in_kinds() -> frozenset[str]:
    modules = (Path(__file__).parents[1] / "devices").glob("[a-z]*.py")
    return frozenset(module.stem for module in modules)


@cache
def find_loader(kind: str) -> Loader | None:
    if numbered := _NUMBERED.fullmatch(kind):
        kind = numbered[1] or numbered[2]
    loader: Loader | None
    if kind.lower() in built_in_kinds():
        loader = import_module(f"hotbed_motion.devices.{kind.lower()}").load
    else:
        from importlib.metadata import entry_points  # slow, and few configs need it

        found = entry_points(group=ENTRY_POINT_GROUP, name=kind)
        loader = next((point.load() for point in found), None)
    return loader
