"""The commands that look after an installation."""

import asyncio
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, File

app = Typer()


@app.command()
def backup(file: Annotated[Path, Argument(metavar="FILE")], data: Data = None) -> None:
    """Write all of the farm's data into one zip file. Printing can continue meanwhile."""
    from hotbed.upkeep import backup

    backup.back_up(data_folder.locate(data), file)


@app.command()
def restore(
    file: File,
    replace: Annotated[
        bool, Option("--replace", help="Replace the farm that is already in the data folder.")
    ] = False,
    data: Data = None,
) -> None:
    """Restore a backup, or one database's local copy. hotbed may be running or stopped."""
    from hotbed.upkeep import restore

    restore.restore(data_folder.locate(data), file, replace)


@app.command("move-library")
def move_library(data: Data = None) -> None:
    """Move the library's contents into the store that the settings choose: local or S3."""
    from hotbed.upkeep import library_move

    asyncio.run(library_move.move_library(data_folder.locate(data)))


@app.command()
def doctor(data: Data = None) -> None:
    """Check this installation for problems. Exits with 0 if there are none."""
    from hotbed.upkeep import doctor

    raise Exit(0 if doctor.examine(data_folder.locate(data)) else 1)
