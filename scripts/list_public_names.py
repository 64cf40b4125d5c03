"""Prints the public Python names of the installed hotbed, one on a line, with their parameters.

Run it at a release, and keep what it prints: the tests hold later versions to every such list.

    .venv/bin/python scripts/list_public_names.py > tests/compatibility/released/VERSION.txt
"""

import ast
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import TypeVar

SERVICES = ("auth", "farm", "files", "gateway", "metadata", "motion", "slicer")
PACKAGES = ("hotbed", *(f"hotbed_{name}" for name in ("kernel", "proto", "sim", *SERVICES)))


def public_modules() -> Iterator[ModuleType]:
    for name in PACKAGES:
        package = importlib.import_module(name)
        yield package
        for module in pkgutil.walk_packages(package.__path__, f"{name}."):
            if "._" not in module.name:
                yield importlib.import_module(module.name)


def parameters(function: Callable[..., object]) -> str:
    """As `(a, b=..., *, c)`. It is empty where Python cannot tell, as for compiled classes."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ""
    bare = [
        inspect.Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...)
        for p in found
    ]
    # A class with fields may put one without a default after one that has a default.
    signature = inspect.Signature(bare, __validate_parameters__=False)
    return str(signature).replace("=Ellipsis", "=...")


def constants(module: ModuleType) -> Iterator[str]:
    """The constants and type aliases that a module assigns, and what it lists in `__all__`."""
    yield from getattr(module, "__all__", ())
    source = Path(module.__file__ or "")
    if source.suffix != ".py":
        return
    for statement in ast.parse(source.read_bytes()).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    value = vars(module).get(node.id)
                    if node.id[0].isupper() and value is not None and type(value) is not TypeVar:
                        yield node.id
        elif isinstance(statement, ast.ImportFrom):
            yield from (each.name for each in statement.names if each.asname == each.name)


def public_names(module: ModuleType) -> dict[str, str]:
    names = dict.fromkeys(constants(module), "")
    for name, thing in vars(module).items():
        if callable(thing) and getattr(thing, "__module__", None) == module.__name__:
            names[name] = parameters(thing)
            for key, member in vars(thing).items() if inspect.isclass(thing) else ():
                if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                    names[f"{name}.{key}"] = parameters(getattr(thing, key))
    return {name: found for name, found in names.items() if "._" not in f".{name}"}


def main() -> None:
    for module in sorted(public_modules(), key=lambda module: module.__name__):
        print(module.__name__)
        for name, found in sorted(public_names(module).items()):
            print(f"    {name}{found}")


if __name__ == "__main__":
    main()
