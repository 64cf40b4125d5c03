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
    """Write all that the farm stores into one zip file. It may go on printing."""
    from hotbed.upkeep import backup

    backup.back_up(data_folder.locate(data), file)


@app.command()
def restore(
    file: File,
    replace: Annotated[
        bool, Option("--replace", help="Put it in the place of the farm that is there.")
    ] = False,
    data: Data = None,
) -> None:
    """Bring a backup back, or one database's local copy, whether hotbed is up or not."""
    from hotbed.upkeep import restore

    restore.restore(data_folder.locate(data), file, replace)


@app.command("move-library")
def move_library(data: Data = None) -> None:
    """Move the library's contents into the store that the settings choose: local or S3."""
    from hotbed.upkeep import library_move

    asyncio.run(library_move.move_library(data_folder.locate(data)))


@app.command()
def doctor(data: Data = None) -> None:
    """Name what is wrong with this set-up. Exits with 0 if nothing is."""
    from hotbed.upkeep import doctor

    raise Exit(0 if doctor.examine(data_folder.locate(data)) else 1)
