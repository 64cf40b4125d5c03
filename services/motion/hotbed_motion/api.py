"""All that a device or a plugin needs to import. docs/guides/plugins.md is the guide.

api.pyi lists the names, for type checkers and for this module. Each is imported at its first use,
so a printer loads only the parts that its config needs.
"""

import ast
from pathlib import Path

_HOMES = {
    alias.name: str(statement.module)
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(__import__(_HOMES[name], fromlist=[name]), name)
