"""Finds where hotbed differed from Klipper, other than as the manual says it does."""

import re
from functools import cache
from pathlib import Path

from twin.values import agree, matches, tolerance

MANUAL = Path(__file__).parents[2] / "docs/printer-cfg.md"
ABSENT = "<absent>"


@cache
def kept_differences():
    """The manual's table: each subject, with the patterns of the values that always differ.

    A pattern that begins with + is for values that only hotbed has.
    """
    table = (
        MANUAL.read_text().partition("## Where hotbed differs from Klipper")[2].split("\n## ")[0]
    )
    rows = [line.split(" | ") for line in table.splitlines() if line.startswith("| ")][1:]
    return {
        row[0][2:].replace("`", ""): re.findall(r"`(\+?(?:status|true)/[^`]*)`", " ".join(row))
        for row in rows
    }


def differences(scenario, klipper, hotbed):
    """A line for each. One that lasts is named only at the step where it begins."""
    always = [pattern for patterns in kept_differences().values() for pattern in patterns]
    always += scenario.ignored
    found, before, excused, unused = [], {}, {}, set()
    for number, (step, theirs, ours) in enumerate(
        zip(scenario.steps(), klipper, hotbed, strict=True)
    ):
        if step.startswith("@differs "):
            subject, _, patterns = step.removeprefix("@differs ").partition(": ")
            assert subject in kept_differences(), f'the manual lists no difference "{subject}"'
            excused[step] = patterns.split(", ")
            unused.add(step)
        elif step == "@agrees":
            excused = {}
        is_shut_down = theirs.get("status/webhooks/state") == "shutdown"
        for path in sorted(theirs.keys() | ours.keys()):
            if is_shut_down and path.startswith("status/idle_timeout/"):
                continue  # it stays as it was at that moment, which depends on each host's polling
            pair = theirs.get(path, ABSENT), ours.get(path, ABSENT)
            is_kept = matches(path, always) or (path not in theirs and matches(f"+{path}", always))
            if is_kept or agree(*pair, tolerance(path, scenario.loose)):
                before.pop(path, None)
            elif excuses := {line for line in excused if matches(path, excused[line])}:
                unused -= excuses
            elif path == "accepted" or path not in before:
                before[path] = pair
                found.append(
                    f"{number} {step[:90]}: {path}: Klipper {pair[0]!r}, hotbed {pair[1]!r}"
                )
    return found + [f"{line}: but nothing differs" for line in sorted(unused)]
