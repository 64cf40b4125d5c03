"""`hotbed move-library`: move every stored file into the store that the settings choose."""

import sys
from pathlib import Path

from rich.progress import track

from hotbed import local_bus
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Invalid, NotFound
from hotbed_proto.files import Content
from hotbed_proto.library_stores import MOVE_CONTENT, SURVEY


async def move_library(data_dir: Path) -> None:
    """Move the contents. The library stays in use, and an interrupted move can be run again."""
    moved = []
    async with local_bus.connect(data_dir) as bus:
        survey = await bus.call(SURVEY, Empty())
        for blob in track(survey.misplaced, "moving", transient=True):
            try:
                await bus.call(MOVE_CONTENT, Content(blob.sha256))
                moved.append(blob.size)
            except (Invalid, NotFound) as error:
                print(error.message, file=sys.stderr)
    print(f"{len(moved)} contents ({sum(moved) / 1e6:.1f} MB) moved to the {survey.store} store")
    if not survey.misplaced:
        print("To move them to the other, set `store` under [files], and restart hotbed first.")
    if failed := len(survey.misplaced) - len(moved):
        raise CommandFailed(f"{failed} could not be moved")
