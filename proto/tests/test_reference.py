import runpy
from pathlib import Path

describe_bus = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "describe_bus.py"))


def test_the_docs_and_schemas_match_the_declarations():
    rendered = describe_bus["render"]()
    stale = [file.name for file, text in rendered.items() if file.read_text("utf-8") != text]
    assert not stale, "run: .venv/bin/python scripts/describe_bus.py"
