"""Write docs/reference/config-reference.md from the devices' option structs and commands.

Run `.venv/bin/python scripts/describe_config.py` after changing either.
"""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from hotbed_kernel.config.options import option_fields
from hotbed_kernel.planning.interpreter import BUILT_INS
from hotbed_motion.core.registry import built_in_kinds
from hotbed_motion.core.unsupported import _NEEDED, _PLUGIN_PROBES
from hotbed_motion.machine.kinematics import _kinds

PAGE = Path(__file__).resolve().parent.parent / "docs/reference/config-reference.md"
HEAD = """\
# Sections, options and commands

<!-- Written by scripts/describe_config.py. -->

This page lists all that hotbed supports of printer.cfg, and the sections that it does not support.
Names mean what they mean in Klipper. An option in **bold** is required wherever its group applies,
and a value beside an option is its default. [printer.cfg](../printer-cfg.md) has what differs
from Klipper, and the kinematics and commands that are not supported.
"""


def render() -> str:
    modules = [
        importlib.import_module(f"hotbed_motion.devices.{k}") for k in sorted(built_in_kinds())
    ]
    lines = [HEAD, "## Sections"]
    for module in modules:
        lines += ["", f"### {module.__name__.rpartition('.')[2]}", "", *_section(module)]
    lines += _unsupported()
    lines += ["", "## Commands", "", f"In compiled code: {', '.join(sorted(BUILT_INS))}.", ""]
    lines += ["| Command | Parameters | What it does |", "|---|---|---|", *sorted(set(_commands()))]
    return "\n".join([*lines, ""])


def _unsupported() -> Iterator[str]:
    yield from ["", "## Sections that stop the printer", ""]
    yield "Each of these is an error unless a plugin supplies it. So is any unknown section."
    yield from ["", "| Section | Why the printer needs it |", "|---|---|"]
    needed = _NEEDED | dict.fromkeys(_PLUGIN_PROBES, "is a probe, from a plugin for Klipper")
    for kind, need in sorted(needed.items()):
        if kind not in _PLUGIN_PROBES or kind not in built_in_kinds():
            yield f"| `[{kind}]` | It {need}. |"


def _section(module: ModuleType) -> Iterator[str]:
    yield inspect.cleandoc(module.__doc__ or "").replace("[", "`[").replace("]", "]`")
    groups, kind = list(getattr(module, "OPTIONS", ())), module.__name__.rpartition(".")[2]
    for kinematics in map(_kinds.module_of, _kinds.names()):
        groups += getattr(kinematics, "OPTIONS", {}).get(kind, ())
    if groups:
        yield ""
    for group in dict.fromkeys(groups):
        note = " ".join((vars(group).get("__doc__") or "").split())
        yield f"- {', '.join(map(_option, option_fields(group)))}. {note}".rstrip()


def _option(field: Any) -> str:
    name, default = field.encode_name.lower(), field.default
    if field.required:
        return f"**`{name}`**"
    text = ", ".join(map(str, default)) if isinstance(default, tuple) else default
    return f"`{name}`" if text in (None, "") else f"`{name}: {text}`"


def _commands() -> Iterator[str]:
    package = Path(inspect.getfile(built_in_kinds.__wrapped__)).parents[1]
    for path in package.rglob("*.py"):
        if path.parent.name == "marlin" or b"command(" not in path.read_bytes():  # see marlin.md
            continue
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for _, kind in inspect.getmembers(importlib.import_module(name), inspect.isclass):
            for method in filter(inspect.isfunction, vars(kind).values()):
                for declared in vars(method).get("commands", ()):
                    names = " ".join(filter(None, [declared.key, *_parameters(method)]))
                    yield f"| `{declared.name}` | {names} | {declared.help} |"


def _parameters(method: Any) -> list[str]:
    _, *parameters = inspect.signature(method).parameters.values()
    named = [p for p in parameters if getattr(p.annotation, "__name__", "") != "Command"]
    return [p.name.rstrip("_").upper() for p in named] + ["…"] * (len(named) < len(parameters))


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
