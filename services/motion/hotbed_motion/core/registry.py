"""Finds the code for a type of section: a module in devices/, or a plugin."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hotbed_kernel.config.problems import ConfigError
from hotbed_kernel.config.sections import Section
from hotbed_motion import _plugins
from hotbed_motion.board.errors import PinError
from hotbed_motion.core.device import Device
from hotbed_motion.core.unsupported import HARMLESS

if TYPE_CHECKING:
    from hotbed_motion.core.machine import Machine

log = logging.getLogger(__name__)
Loader = Callable[[Section, "Machine"], Device]
ENTRY_POINT_GROUP = "hotbed.devices"
_NUMBERED = re.compile(r"(extruder)\d+|(stepper)_[a-z]\d*")


@cache
def built_in_kinds() -> frozenset[str]:
    modules = (Path(__file__).parents[1] / "devices").glob("[a-z]*.py")
    return frozenset(module.stem for module in modules)


@cache
def find_loader(kind: str) -> Loader | None:
    if _is_from_plugin(kind):
        return _plugin_loader(kind)
    if (name := _module_name(kind)) not in built_in_kinds():
        return None
    loader: Loader = import_module(f"hotbed_motion.devices.{name}").load
    return loader


def _module_name(kind: str) -> str:
    numbered = _NUMBERED.fullmatch(kind)
    return numbered[1] or numbered[2] if numbered else kind.lower()


def _is_from_plugin(kind: str) -> bool:
    """Installing a package never changes a section that hotbed supports in full."""
    is_ours = _module_name(kind) in built_in_kinds() and kind not in HARMLESS
    return not is_ours and kind in _plugins.names(ENTRY_POINT_GROUP)


def _plugin_loader(kind: str) -> Loader:
    def load(section: Section, machine: "Machine") -> Device:
        with _from_plugin(ENTRY_POINT_GROUP, kind, section) as loader:
            update_wrapper(load, loader, updated=())  # its module may list OPTIONS
            device: Device = loader(section, machine)
        return device

    return load


@contextmanager
def _from_plugin(group: str, name: str, section: Section) -> Iterator[Any]:
    """Makes a bug in a plugin an error of its section, and not a crash of the node."""
    try:
        yield _plugins.load(group, name)
    except (ConfigError, PinError):
        raise
    except _plugins.PluginError as error:
        raise section.error(str(error)) from None
    except Exception as error:
        log.exception("the plugin %s failed", name)
        raise section.error(str(_plugins.failure(name, error))) from None
