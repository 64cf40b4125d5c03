"""A printer's config files as text, for an editor."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.config_versions import MAX_PUSH_BYTES, ConfigProblem
from hotbed_proto.contract import Empty, PrinterEndpoint
from hotbed_proto.errors import Conflict
from hotbed_proto.printer import Command

MAX_TEXT_BYTES = MAX_PUSH_BYTES


class EditedMeanwhile(Conflict):
    """The file is no longer the one that the edit began from, and nothing was written."""

    code = "edited_meanwhile"


class ConfigFiles(Struct):
    main: str  # printer.cfg, by whatever name
    paths: list[str]


class ConfigPath(Struct):
    path: str  # within the `config` root


class Draft(ConfigPath):
    text: Annotated[str, Meta(max_length=MAX_TEXT_BYTES)]  # with "\n" between its lines


class ConfigText(Draft):
    """To save it, send the `sha256` of the file that was read, or "" to make a new file."""

    sha256: Annotated[str, Meta(max_length=64)]


class DraftChecked(Struct):
    errors: list[ConfigProblem]
    warnings: list[ConfigProblem]
    name: str  # the draft's `file` in those problems
    is_included: bool  # otherwise the printer does not read it, and it was not checked


LIST_CONFIG_FILES = PrinterEndpoint(
    "config/files", Empty, ConfigFiles, "The files that can be edited.", repeatable=True
)
READ_CONFIG_TEXT = PrinterEndpoint(
    "config/text", ConfigPath, ConfigText, "One file, as text.", repeatable=True
)
CHECK_DRAFT = PrinterEndpoint(
    "config/check",
    Draft,
    DraftChecked,
    "Check the config as it would be with this text. Nothing changes.",
    repeatable=True,
    timeout_s=150.0,
)
WRITE_CONFIG_TEXT = Command(
    "config/write", ConfigText, ConfigText, "Save a text, unless the file has changed meanwhile."
)
