"""The tables of moved names: how they are served, and that our own code does not rely on them."""

import ast
import importlib
import subprocess
import sys
from functools import cache
from pathlib import Path
from textwrap import dedent

import pytest

from harness.programs import CHECKOUT

FOLDERS = {
    path.parent.name: path.parent
    for pattern in ("*/hotbed*/_moved.py", "services/*/hotbed*/_moved.py")
    for path in CHECKOUT.glob(pattern)
}
TABLES = [importlib.import_module(f"{package}._moved") for package in FOLDERS]
MODULES = {old: new for table in TABLES for old, new in table.MODULES.items()}
NAMES = {old: new for table in TABLES for old, new in table.NAMES.items()}

EXAMPLE = {
    "__init__.py": """
        from hotbed_proto import _old_names
        _old_names.serve(
            {
                "hotbed_x.flat": "hotbed_x.kit.tool",
                "hotbed_x.box": "hotbed_x.kit",
                "hotbed_x.box.stray": "hotbed_x.stays",
                "hotbed_x.grown": "hotbed_x.grown.core",
                "hotbed_x.scattered.one": "hotbed_x.stays",
            },
            {
                "hotbed_x:Top": "hotbed_x.kit.tool:Tool",
                "hotbed_x.stays:Tool": "hotbed_x.kit.tool:Tool",
                "hotbed_x.flat:Session": "hotbed_x.kit.tool:Tool",
                "hotbed_x.dissolved:LIMIT": "hotbed_x.stays:LIMIT",
            },
        )
    """,
    "stays.py": "LIMIT = 3",
    "kit/__init__.py": "",
    "kit/__main__.py": "print('the package ran')",
    "kit/tool.py": "class Tool: ...\nif __name__ == '__main__': print('the module ran')",
    "grown/__init__.py": "",
    "grown/core.py": "def work(): ...",
    "grown/other.py": "",
    "box/__pycache__/left_behind": "",
}


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs a fresh interpreter beside the example package."""
    folder = tmp_path_factory.mktemp("moved")
    for name, text in EXAMPLE.items():
        path = folder / "hotbed_x" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(dedent(text))

    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True)
        return (done.stdout + done.stderr).decode().strip()

    return python


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("import hotbed_x.flat as old", "import hotbed_x.kit.tool as new"),
        ("from hotbed_x import flat as old", "import hotbed_x.kit.tool as new"),
        ("import hotbed_x.box as old", "import hotbed_x.kit as new"),
        ("import hotbed_x.box.tool as old", "import hotbed_x.kit.tool as new"),
        ("from hotbed_x.box import tool as old", "import hotbed_x.kit.tool as new"),
        ("import hotbed_x.box.stray as old", "import hotbed_x.stays as new"),
        ("from hotbed_x.box import stray as old", "import hotbed_x.stays as new"),
        ("from hotbed_x.scattered import one as old", "import hotbed_x.stays as new"),
        ("from hotbed_x import Top as old", "from hotbed_x.kit.tool import Tool as new"),
        ("from hotbed_x.stays import Tool as old", "from hotbed_x.kit.tool import Tool as new"),
        ("from hotbed_x.flat import Session as old", "from hotbed_x.kit.tool import Tool as new"),
        ("from hotbed_x.grown import work as old", "from hotbed_x.grown.core import work as new"),
        ("from hotbed_x.dissolved import LIMIT as old", "from hotbed_x.stays import LIMIT as new"),
    ],
)
def test_an_old_import_gives_the_very_same_object(python, old, new):
    assert python("-c", f"{old}\n{new}\nprint(old is new)") == "True"
    assert python("-c", f"{new}\n{old}\nprint(old is new)") == "True"


def test_a_moved_module_keeps_its_new_name(python):
    code = "import hotbed_x.flat as m; print(m.__name__, m.__spec__.name)"
    assert python("-c", code) == "hotbed_x.kit.tool hotbed_x.kit.tool"


def test_nothing_is_imported_for_an_old_name_until_it_is_used(python):
    code = "import sys, hotbed_x.stays; from hotbed_x.grown import other; print(*sys.modules)"
    loaded = {name for name in python("-c", code).split() if name.startswith("hotbed_x.")}
    assert loaded == {"hotbed_x.stays", "hotbed_x.grown", "hotbed_x.grown.other"}


def test_an_old_module_still_runs_as_a_program(python):
    assert python("-m", "hotbed_x.flat") == "the module ran"
    assert python("-m", "hotbed_x.box") == "the package ran"


def test_what_never_existed_is_still_missing(python):
    assert "No module named 'hotbed_x.box.no'" in python("-c", "import hotbed_x.box.no")
    assert "cannot import name 'no'" in python("-c", "from hotbed_x.stays import no")
    assert "cannot import name 'no'" in python("-c", "from hotbed_x.grown import no")


def test_every_row_leads_to_its_new_place():
    for old, new in MODULES.items():
        assert source(new), f"{old} leads to {new}, which does not exist"
        assert source(old) or importlib.import_module(old) is importlib.import_module(new)
    for old, new in NAMES.items():
        assert find(old) is find(new), f"{old} is not {new}"


def test_our_own_code_imports_no_old_name():
    folders = ("benchmarks", "cli", "examples", "kernel", "proto", "scripts", "services")
    paths = [p for f in (*folders, "simulator", "tests") for p in (CHECKOUT / f).rglob("*.py")]
    stale = [
        f"{path.relative_to(CHECKOUT)}: {module} {name}"
        for path in (CHECKOUT / "conftest.py", *paths)
        for module, name in imports(path)
        if module.partition(".")[0] in FOLDERS and is_old(module, name)
    ]
    assert not stale, "\n".join(stale)


def test_the_search_for_old_names_knows_one():
    assert is_old("hotbed_farm.jobs", "add")
    assert is_old("hotbed_farm", "jobs")
    assert is_old("hotbed_auth.service", "FAILURES_PER_USER")
    assert not is_old("hotbed_farm", "service")


def find(name):
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)


@cache
def source(module):
    package, *rest = module.split(".")
    base = FOLDERS[package].joinpath(*rest)
    files = (base / "__init__.py", Path(f"{base}.py"), Path(f"{base}.pyx"))
    return next(filter(Path.exists, files), None)


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((each.name, "") for each in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from ((node.module, each.name) for each in node.names)


def is_old(module, name):
    if not source(module):
        return True
    if not name or source(f"{module}.{name}"):
        return False
    if f"{module}.{name}" in MODULES or f"{module}:{name}" in NAMES:
        return True
    found = vars(importlib.import_module(module))
    if name in found.get("__all__", ()):  # the plugin API imports each name at its first use
        return False
    return name not in found or isinstance(found[name], type(sys))
