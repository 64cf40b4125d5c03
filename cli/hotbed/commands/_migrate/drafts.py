"""Files that are never seen half written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def drafting(file: Path) -> Iterator[BinaryIO]:
    """What is written replaces the file in one step. Only its owner can read a new one."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(".migrating")
    try:
        draft.touch()
        draft.chmod(file.stat().st_mode if file.exists() else 0o600)
        with draft.open("wb") as output:
            yield output
            output.flush()
            os.fsync(output.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def write_text(file: Path, text: str) -> None:
    with drafting(file) as draft:
        draft.write(text.encode())
