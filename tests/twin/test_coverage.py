"""Whatever hotbed supports has a scenario, and the manual lists what has none."""

import re
from pathlib import Path

import pytest

from harness.peers import peer
from twin.scenarios import load_all

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = (DOCS / "reference/config-reference.md").read_text()
SECTIONS, _, COMMANDS = REFERENCE.partition("\n## Commands")
MANUAL = (DOCS / "internals/twin-run.md").read_text()
SCENARIOS = load_all().values()
CONFIGS = "\n".join(scenario.config_text() for scenario in SCENARIOS).lower()
LINES = "\n".join(
    text for each in SCENARIOS for text in (each.script, each.config, *each.files.values())
).replace("\\n", "\n")


def listed_under(heading):
    """What that part of the manual has in backticks."""
    return re.findall(r"`([^`]+)`", MANUAL.partition(f"## {heading}")[2].split("\n## ")[0])


def untried(command, parameters):
    """The command itself if no scenario has it, or else those of its parameters that none has."""
    uses = " ".join(re.findall(rf"(?<![\w=]){command}\b.*", LINES))
    if not uses:
        return {command}
    return {f"{command} {name}" for name in parameters if not re.search(rf" {name}(=|-?\d)", uses)}


def test_every_section_is_in_a_scenario():
    kinds = set(re.findall(r"^### (\w+)", SECTIONS, re.M)) - {"configfile"}  # no file has this one
    assert len(kinds) > 50
    missing = {f"[{kind}]" for kind in kinds if f"[{kind}" not in CONFIGS}
    assert sorted(missing.difference(listed_under("What other tests judge"))) == []


def test_every_command_and_parameter_of_ours_is_in_a_scenario():
    rows = re.findall(r"^\| `(\w+)` \|([^|]*)\|", COMMANDS, re.M)
    missing = {item for name, cell in rows for item in untried(name, re.findall(r"\w+", cell))}
    assert len(rows) > 100
    assert sorted(missing.difference(listed_under("What other tests judge"))) == []


@pytest.mark.peer
def test_the_manual_lists_the_commands_of_klipper_that_have_no_scenario():
    page = Path(peer("KLIPPER", "a checkout of Klipper"), "docs/G-Codes.md").read_text()
    commands = re.findall(r"^#### `?([A-Z_]+)`?\n(.*?)(?=^#)", page, re.M | re.S)
    missing = set()
    for name, text in commands:
        forms = " ".join(re.findall(rf"`({name}\b[^`]*)`", text))
        missing |= untried(name, re.findall(r"\b([A-Z][A-Z_]*)=", forms))
    missing = missing.difference(listed_under("What other tests judge"))
    print(f"{len({name for name, _ in commands} - missing)} of {len(dict(commands))} commands")
    assert sorted(missing) == sorted(listed_under("What has no scenario"))
