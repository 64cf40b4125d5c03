"""Keeps a module or a name importable from where it used to be.

Each package lists its moves in `_moved.py` and passes them to `serve`. Nothing is imported until
somebody asks for an old name. Every process loads this file, so it imports next to nothing.
See docs/compatibility.md.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import CodeType, ModuleType

_modules: dict[str, str] = {}  # old module: new module
_names: dict[str, dict[str, str]] = {}  # module: {old name: "new.module:name"}
_parents: set[str] = set()  # packages that once held an old module


def serve(modules: dict[str, str], names: dict[str, str]) -> None:
    """Register one package's table of moved names."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
    _modules.update(modules)
    for old, new in modules.items():
        parent, _, leaf = old.rpartition(".")
        _parents.add(parent)
        # `from old_package import leaf` looks for the leaf under the package's new name.
        if (beside := f"{_new_name(parent)}.{leaf}") != new:
            _modules.setdefault(beside, new)
    for old, new in names.items():
        module, _, name = old.partition(":")
        _parents.add(module.rpartition(".")[0])
        for holder in {module, _new_name(module)}:
            _names.setdefault(holder, {})[name] = new
            if holder in sys.modules:
                _add_old_names(sys.modules[holder])


def _new_name(module: str) -> str:
    if module in _modules:
        return _modules[module]
    parent, _, leaf = module.rpartition(".")
    return f"{_new_name(parent)}.{leaf}" if parent else module


def _add_old_names(module: ModuleType) -> None:
    """Make a module resolve the names that have moved out of it."""
    here = module.__name__

    def find(name: str) -> object:
        if new := _names.get(here, {}).get(name):
            home, _, new_name = new.partition(":")
            return getattr(import_module(home), new_name)
        # A package may have taken the path of a module. Its own modules come first.
        if here in _modules and not name.startswith("__"):
            folders = vars(module).get("__path__", [])
            if not _on_disk(f"{here}.{name}", folders) and f"{here}.{name}" not in _modules:
                return getattr(import_module(_modules[here]), name)
        raise AttributeError(f"module {here!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


def _on_disk(name: str, folders: list[str]) -> ModuleSpec | None:
    spec = PathFinder.find_spec(name, folders)
    # An upgrade leaves folders behind that hold only __pycache__. They have no loader.
    return spec if spec and spec.loader else None


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        parent_name, _, leaf = name.rpartition(".")
        if not parent_name.startswith("hotbed") or parent_name not in sys.modules:
            return None
        parent = sys.modules[parent_name]
        if parent.__name__ != parent_name:
            return _alias(name, _modules.get(name, f"{parent.__name__}.{leaf}"))
        if name not in _modules and name not in _names and name not in _parents:
            return None
        spec = _on_disk(name, list(parent.__path__))
        if spec is None and name in _modules:
            return _alias(name, _modules[name])
        if spec is None:
            spec = ModuleSpec(name, _Empty(), is_package=name in _parents)  # type: ignore[arg-type]
        if name in _modules or name in _names:
            _add_old_names_on_load(spec)
        return spec


def _add_old_names_on_load(spec: ModuleSpec) -> None:
    assert spec.loader
    execute = spec.loader.exec_module

    def execute_and_add(module: ModuleType) -> None:
        execute(module)
        _add_old_names(module)

    vars(spec.loader)["exec_module"] = execute_and_add  # each module has a loader of its own


def _alias(old: str, new: str) -> ModuleSpec | None:
    from importlib.util import find_spec

    if (real := find_spec(new)) is None:
        return None
    spec = ModuleSpec(old, _Alias(real), origin=real.origin)  # type: ignore[arg-type]
    spec.submodule_search_locations = real.submodule_search_locations
    return spec


class _Empty:
    """Loads a module or a package whose contents have all moved elsewhere."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        return None


class _Alias(_Empty):
    """Loads the new module itself under the old name, so that there is one copy of its state."""

    def __init__(self, real: ModuleSpec) -> None:
        self._real = real

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._real.name)

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        code: CodeType = self._real.loader.get_code(self._real.name)  # type: ignore[union-attr]
        return code
