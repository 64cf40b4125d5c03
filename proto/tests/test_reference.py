import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "describe_bus.py"
LIST_STALE = f"""
import runpy
rendered = runpy.run_path({str(SCRIPT)!r})["render"]()
print(*(file.name for file, text in rendered.items() if file.read_text("utf-8") != text))
"""


def test_the_docs_and_schemas_match_the_declarations():
    """In a process of its own, because what else is imported can change the order of a union."""
    stale = subprocess.check_output([sys.executable, "-c", LIST_STALE], text=True).split()
    assert not stale, "run: .venv/bin/python scripts/describe_bus.py"
