"""Finds what other packages offer through entry points. See docs/guides/plugins.md."""

from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


class PluginError(Exception):
    """A plugin is installed, but can't be used. The message names it."""


@cache
def _points(group: str) -> "tuple[EntryPoint, ...]":
    from importlib.metadata import entry_points  # slow, and few printers need it

    return tuple(entry_points(group=group))


def names(group: str) -> list[str]:
    return sorted({point.name for point in _points(group)})


def load(group: str, name: str) -> Any:
    """`name` must be one of `names(group)`. Raises PluginError."""
    point, *rivals = (each for each in _points(group) if each.name == name)
    if rivals:
        raise PluginError(f"both {point.value} and {rivals[0].value} offer it: uninstall one")
    try:
        return point.load()
    except Exception as error:
        raise failure(point.value, error) from error


def failure(plugin: str, error: Exception) -> PluginError:
    return PluginError(f"the plugin {plugin} failed: {type(error).__name__}: {error}")
