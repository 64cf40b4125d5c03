"""Keeps what was seen under Klipper, so that hotbed can be judged where Klipper is not at hand.

A file of recorded/ has a line for each step, with the values that the step changed. A scenario's
first line is the change from the first line of the scenario before it.
"""

import fcntl
import hashlib
import json
from functools import cache
from pathlib import Path

import msgspec

from twin.comparing import ABSENT

FOLDER = Path(__file__).parent / "recorded"
OF_ONE_STEP = ("accepted", "console", "reply")


def fingerprint(scenario):
    """Of all that Klipper's outcome depends on."""
    steps = ["@" if s.startswith(("@differs", "@agrees")) else s for s in scenario.steps()]
    inputs = [scenario.config_text(), scenario.machine, scenario.files, steps]
    if scenario.peer or scenario.only:
        inputs += [scenario.peer, scenario.only]
    return hashlib.sha256(msgspec.json.encode(inputs)).hexdigest()[:12]


def load(name, scenario):
    topic, _, title = name.partition("/")
    stamp, seen = _read(topic).get(title, (None, None))
    assert stamp == fingerprint(scenario), f"record it anew: ./scripts/test --peers -k {title}"
    return seen


def save(name, scenario, seen, names):
    """`names` are those of all scenarios; recordings of others are dropped."""
    topic, _, title = name.partition("/")
    with (FOLDER / f"{topic}.jsonl").open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # tests may run side by side
        _read.cache_clear()
        recorded = _read(topic) | {title: (fingerprint(scenario), seen)}
        _read.cache_clear()
        file.truncate(0)
        first = {}
        for title, (stamp, steps) in sorted(recorded.items()):
            if f"{topic}/{title}" in names:
                print(json.dumps([title, stamp]), file=file)
                for change in _changes(first, steps):
                    print(json.dumps(change, separators=",:", sort_keys=True), file=file)
                first = next(filter(None, steps))


def _changes(state, steps):
    for seen in steps:
        if _is_whole(seen):
            old = {path: ABSENT for path in state if not path.startswith(OF_ONE_STEP)}
            yield {"=": 1} | {
                path: value
                for path, value in (old | seen).items()
                if path.startswith(OF_ONE_STEP) or repr(value) != repr(state.get(path, ABSENT))
            }
            state = seen
        else:
            yield seen


def _is_whole(seen):
    return "status/webhooks/state" in seen


@cache
def _read(topic):
    path, recorded, state, steps = FOLDER / f"{topic}.jsonl", {}, {}, [{}]
    for line in map(json.loads, path.read_text().splitlines() if path.exists() else ()):
        if isinstance(line, list):
            state, steps = next(filter(None, steps), {}), []
            recorded[line[0]] = line[1], steps
        elif line.pop("=", None):
            lasting = {p: value for p, value in state.items() if not p.startswith(OF_ONE_STEP)}
            state = {p: value for p, value in (lasting | line).items() if value != ABSENT}
            steps.append(state)
        else:
            steps.append(line)
    return recorded
