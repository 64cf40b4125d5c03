"""Every released Python name still imports, and takes the arguments that it took."""

import ast
import importlib
import inspect
import runpy
from functools import reduce
from pathlib import Path

import pytest

from harness.programs import CHECKOUT

LISTS = sorted(Path(__file__).with_name("released").glob("*.txt"))
lister = runpy.run_path(str(CHECKOUT / "scripts/list_public_names.py"))


def released(path):
    """Each name as (module, name, parameters). A module itself has the empty name."""
    for line in path.read_text().splitlines():
        if not line.startswith(" "):
            module, line = line, ""
        name, bracket, rest = line.strip().partition("(")
        yield module, name, bracket + rest


def can_still_be_called(function, parameters):
    """Whether the shortest and the longest of the old calls, by position and by name, still fit."""
    old = ast.parse(f"def old{parameters}: ...").body[0].args
    try:
        new = inspect.signature(function)
    except (TypeError, ValueError):
        return callable(function)
    positional = [each.arg for each in old.posonlyargs + old.args]
    required = positional[: len(positional) - len(old.defaults)]
    named = {
        each.arg: default for each, default in zip(old.kwonlyargs, old.kw_defaults, strict=True)
    }
    try:
        new.bind(*required, **{name: name for name, default in named.items() if default is None})
        bound = new.bind(*positional, **{name: name for name in named}).arguments
    except TypeError:
        return False
    return all(bound.get(each.arg) == each.arg for each in old.args)


def fault(module, name, parameters):
    try:
        thing = reduce(getattr, name.split(".") if name else (), importlib.import_module(module))
    except (ImportError, AttributeError):
        return f"{module}:{name} is gone; add it to its package's _moved.py"
    if parameters and not can_still_be_called(thing, parameters):
        return f"{module}:{name} took {parameters}, and now takes {lister['parameters'](thing)}"
    return None


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.stem)
def test_released_names_can_be_used_as_they_were(path):
    list(lister["public_modules"]())  # a new module, once imported, could hide an old name
    names = list(released(path))
    assert len(names) > 5000
    faults = [found for each in names if (found := fault(*each))]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=1, d=3, *, c=2, e=4: None, True),
        (lambda a, b, *, c=2: None, False),
        (lambda b, a=1, *, c=2: None, False),
        (lambda a, renamed=1, *, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=2, needed: None, False),
    ],
)
def test_a_change_of_parameters_is_judged_by_the_old_calls(function, fits):
    assert can_still_be_called(function, "(a, b=..., *, c=...)") is fits
