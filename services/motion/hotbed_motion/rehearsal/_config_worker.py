"""Reads a `Check` or a `Diff` on standard input. The last line of its output is the answer."""

import asyncio
import difflib
import os
import sys
from collections.abc import Iterator

import msgspec

from hotbed_kernel.config.reader import decode_lines, read_config
from hotbed_kernel.config.sections import Config
from hotbed_motion.rehearsal._config_messages import Check, Checked, Diff

NICENESS = 10  # a running print comes first
MAX_DIFF_CHARACTERS = 1 << 20
ADDRESSES = ("serial", "canbus_uuid")


async def check(request: Check) -> Checked:
    # Importing a driver takes most of this process's time, and a diff needs none.
    from hotbed_motion.clock import RealClock
    from hotbed_motion.drivers.klipper import loading as klipper
    from hotbed_motion.machine.printing.config_file import ConfigFile
    from hotbed_motion.offline import Bystander

    config = read_config(request.config.config_file, request.config)
    if request.firmware == "marlin":
        from hotbed_motion.drivers.marlin import loading as marlin

        machine = marlin.MarlinMachine(config, Bystander(), RealClock(), offline=True)
        loaded = marlin._load_devices(machine)
    else:
        loaded = klipper._build_machine(config, Bystander(), RealClock(), offline=True)
    problems, old = config.problems, request.replaces
    if problems.errors or old is None:
        return Checked(problems.errors, problems.warnings, [], {})
    written = read_config(request.config.config_file, request.config)  # loading resolves references
    losses = list(_losses(read_config(old.config_file, old), written))
    return Checked([], problems.warnings, losses, dict(loaded.part(ConfigFile).status()))


def _losses(old: Config, new: Config) -> Iterator[str]:
    def text(config: Config, section: str, key: str) -> list[str] | None:
        option = config.or_empty(section).options.get(key)
        return option.text.split() if option else None

    def changed(section: str, keys: tuple[str, ...]) -> str:
        return ", ".join(key for key in keys if text(old, section, key) != text(new, section, key))

    for name, saved in old.saved.items():
        if keys := changed(name, tuple(saved)):
            yield f"it changes what SAVE_CONFIG has stored for [{name}]: {keys}"
    probes = [old.sections[n] for n in ("beacon", "cartographer", "scanner") if n in old.sections]
    for board in old.of_kind("mcu") + probes:
        if board.name in new.sections and (keys := changed(board.name, ADDRESSES)):
            yield f"it points [{board.name}] at another board: {keys}"


def diff(request: Diff) -> str:
    lines: list[str] = []
    for old_name, old, new_name, new in request.files:
        found = list(difflib.unified_diff(_lines(old), _lines(new), old_name, new_name))
        lines += found or [f"{new_name} differs from {old_name}, but no line's text does\n"]
    text = "".join(lines)
    if len(text) > MAX_DIFF_CHARACTERS:
        return text[:MAX_DIFF_CHARACTERS] + "\nThe rest of the difference is too long to show.\n"
    return text


def _lines(data: bytes) -> list[str]:
    lines = decode_lines(data)
    return [f"{line}\n" for line in (lines if lines[-1] else lines[:-1])]


def main() -> None:
    os.nice(NICENESS)
    request = msgspec.json.Decoder(Check | Diff).decode(sys.stdin.buffer.read())
    answer = diff(request) if isinstance(request, Diff) else asyncio.run(check(request))
    sys.stdout.flush()  # a plugin's device may have printed
    sys.stdout.buffer.write(b"\n" + msgspec.json.encode(answer))
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
