"""A printer's selected file: the one that a client's "start" prints."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from hotbed_proto.contract import Empty
from hotbed_proto.files import FileRef
from hotbed_proto.printer import Command, PrintStarted, Status

SELECTED_FILE = "selected_file"  # the status object, with the fields of `Selected`


class Selected(Struct):
    """M23 and the start of any print select their file. It stays selected when the print ends."""

    file: FileRef | None = None  # as it was when selected
    on_card: bool = False  # a file of the firmware's own SD card, which has no hash and no date
    is_fresh: bool = False  # it has not been started since it was selected
    user: str | None = None


class SelectFile(Struct):
    filename: str  # within the printer's `gcodes` root, or as the card lists it
    on_card: bool = False
    user: str | None = None


class UnselectFile(Struct):
    only: str | None = None  # do nothing unless the file is this one, or is in this folder


class PrintSelected(Struct):
    # a repeated request with the same id starts no second print
    id: Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{0,64}$")] = ""
    user: str | None = None
    force: bool = False  # as in `StartPrint`


SELECT_FILE = Command(
    "print/select", SelectFile, Selected, "Select a file, unless a print is running."
)
UNSELECT_FILE = Command(
    "print/unselect", UnselectFile, Empty, "Clear the selection, unless a print is running."
)
PRINT_SELECTED = Command(
    "print/start_selected", PrintSelected, PrintStarted, "Print the selected file."
)


def selected(status: Status) -> Selected:
    """The selected file. There is none if the printer is offline, or its node is too old."""
    return msgspec.convert(status.get(SELECTED_FILE, {}), Selected)
