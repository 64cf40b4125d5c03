"""What `hotbed migrate` needs beyond the calls that clients make."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.auth import Role, Scope
from hotbed_proto.contract import Empty, Endpoint
from hotbed_proto.farm import OfPrinter, Totals

MAX_MARKS = 2000  # in one call

Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]


class Marks(Struct):
    """For each thing that was brought, a digest of its name and one of the value that it had."""

    printer: str
    marks: Annotated[dict[Digest, Digest], Meta(max_length=MAX_MARKS)]


class ImportTotals(Struct):
    printer: str
    totals: Totals


class ImportUser(Struct):
    name: str
    password_hash: Annotated[str, Meta(max_length=1024)]  # see hotbed_auth/_foreign_hashes.py
    role: Role
    printers: Scope = None


MARKS = Endpoint(
    "farm.imports.list",
    OfPrinter,
    dict[str, str],
    "What earlier migrations brought for a printer.",
    repeatable=True,
    timeout_s=60,
)
MARK = Endpoint(
    "farm.imports.mark", Marks, Empty, "Note what a migration has brought.", repeatable=True
)
IMPORT_TOTALS = Endpoint(
    "farm.totals.import",
    ImportTotals,
    Empty,
    "Add another program's lifetime totals, less what has been counted of them already.",
    repeatable=True,
)
IMPORT_USER = Endpoint(
    "auth.users.import", ImportUser, Empty, "Add a user with another program's password hash."
)
