"""DIR/versions/: a numbered virtual environment for each version that `hotbed upgrade` installed.

A folder never changes once it runs, because a node imports modules for as long as it lives. Links
give the folders their roles, since a link can be replaced in one step that a power cut cannot tear.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from hotbed import data_folder
from hotbed_proto.errors import NotFound
from hotbed_proto.kit._flush import flush

CURRENT = "current"  # what every command on this data folder runs
NEXT = "next"  # on a board: what the node tries when it next starts
ON_TRIAL = "on-trial"  # what has been started, and has not become healthy yet


def folder(data_dir: Path) -> Path:
    return data_dir / "versions"


def find(data_dir: Path, role: str) -> Path | None:
    link = folder(data_dir) / role
    return link.parent / link.readlink() if os.path.islink(link) else None


def python_of(version: Path) -> str:
    return str(version / "bin" / "python")


def appoint(data_dir: Path, role: str, target: Path) -> None:
    links = folder(data_dir)
    links.mkdir(exist_ok=True)
    draft = links / f".{role}"
    draft.unlink(missing_ok=True)
    draft.symlink_to(target.relative_to(links) if target.is_relative_to(links) else target)
    promote(data_dir, draft.name, role)


def promote(data_dir: Path, role: str, new_role: str) -> None:
    os.replace(folder(data_dir) / role, folder(data_dir) / new_role)
    flush(folder(data_dir))


def dismiss(data_dir: Path, role: str) -> None:
    if find(data_dir, role):
        (folder(data_dir) / role).unlink()
        flush(folder(data_dir))


def hand_over(arguments: Sequence[str]) -> None:
    """Replace this process with the current version of the arguments' data folder, if any."""
    data_dir = data_folder.locate(_data_flag(arguments))
    current = find(data_dir, CURRENT)
    # Root must not run what another user has installed.
    if not current or current.parent.stat().st_uid != os.geteuid():
        return
    if (python := python_of(current)) == sys.executable:
        return
    if not os.access(python, os.X_OK):
        raise NotFound(
            f"{python} cannot run; was the system's Python replaced? Remove the link "
            f"{folder(data_dir) / CURRENT}, and run `hotbed upgrade` again"
        )
    os.execv(python, [python, "-Pm", "hotbed", *arguments])


def _data_flag(arguments: Sequence[str]) -> Path | None:
    found = None
    for before, word in zip(["", *arguments], arguments, strict=False):
        if before == "--data":
            found = Path(word)
        elif word.startswith("--data="):
            found = Path(word.removeprefix("--data="))
    return found
