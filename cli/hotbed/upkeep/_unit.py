"""The text of the systemd unit that `hotbed service install` writes."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec import Struct

from hotbed_proto.errors import Invalid

MARK = "# Written by `hotbed service install`, in format 1: "

TEXT = """\
{mark}
# Run that command again to change it, or add your own lines with `systemctl edit`.
[Unit]
Description={description}
# It must start with the network away, so this only orders a shutdown.
After=network.target
{rival}RequiresMountsFor={data}
StartLimitIntervalSec=0

[Service]
Type=exec
{account}ExecStart={start}
ExecReload={reload}
Environment={path}
# Its own logs are capped; the journal gets only what must be seen.
Environment=HOTBED_LOG_CONSOLE_LEVEL=error
Restart=always
RestartSec=2
# hotbed ends its own processes, nodes first, and they also end by themselves if it dies. If systemd
# killed them, they could not turn a Marlin printer's heaters off.
KillMode=process
TimeoutStopSec=60
# By default, a slicer that ran out of memory would take every print with it.
OOMPolicy=continue

[Install]
WantedBy={target}
"""
KLIPPER = "klipper.service"
RIVAL = f"""\
# Only one of the two can have the board's port. Starting either stops the other.
Conflicts={KLIPPER}
After={KLIPPER}
"""


class Facts(Struct):
    """What `status` and `remove` read back from a unit."""

    data: str
    is_node: bool
    replaces_klipper: bool = False


class Account(Struct):
    """Whom a system-wide service runs as."""

    user: str
    groups: list[str]


def write(
    facts: Facts, python: str, flags: Sequence[str], path: str, account: Account | None
) -> str:
    # systemd takes no variable from the program's own path, so its `$` is not doubled.
    hotbed = f"{_quoted(python)} -Pm hotbed"
    data = ["--data", facts.data]
    start = ["node", "--wait", *data] if facts.is_node else ["up", *data, *flags]
    lines = []
    if account:
        lines += [
            f"User={account.user}",
            *(f"SupplementaryGroups={group}" for group in account.groups),
            *(["Nice=-5", "OOMScoreAdjust=-500"] if facts.is_node else []),
        ]
    return TEXT.format(
        mark=MARK + msgspec.json.encode(facts).decode(),
        description="hotbed's node for this printer" if facts.is_node else "hotbed",
        rival=RIVAL if facts.replaces_klipper else "",
        data=_quoted(facts.data),
        account="".join(f"{line}\n" for line in lines),
        start=" ".join([hotbed, *map(_argument, start)]),
        reload=" ".join([hotbed, *map(_argument, ["reload", *data])]),
        path=_quoted(f"PATH={path}"),
        target="multi-user.target" if account else "default.target",
    )


def read(unit: Path) -> Facts | None:
    """None for a unit that someone else wrote."""
    first = unit.read_text(errors="replace").partition("\n")[0]
    try:
        return msgspec.json.decode(first[len(MARK) :], type=Facts) if MARK in first else None
    except msgspec.DecodeError:
        return None


def _argument(word: str) -> str:
    return _quoted(word).replace("$", "$$")


def _quoted(word: str) -> str:
    if not word.isprintable():
        raise Invalid(f"a service cannot be given {word!r}, which has a control character")
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    is_plain = escaped == word and word.strip(";") and not set(word) & {" ", "'"}
    return word if is_plain else f'"{escaped}"'
