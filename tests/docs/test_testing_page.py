import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_page_on_testing_names_every_peers_variable():
    tests = [*ROOT.glob("tests/**/*.py"), *ROOT.glob("services/*/tests/**/*.py")]
    code = "".join(file.read_text(encoding="utf-8") for file in tests)
    variables = set(re.findall(r"\bpeer\(\s*f?[\"']([A-Z\d_]+)", code))
    page = (ROOT / "docs/internals/testing.md").read_text(encoding="utf-8")
    assert "KLIPPER" in variables
    assert {name for name in variables if f"`{name}" not in page} == set()
