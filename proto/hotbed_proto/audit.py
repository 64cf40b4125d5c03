"""The audit trail, which auth keeps: who did what, to which printer, and how it ended."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.auth import Scope
from hotbed_proto.contract import Empty, Endpoint

PageLength = Annotated[int, Meta(ge=1, le=1000)]
Words = Annotated[str, Meta(max_length=200)]
Number = Annotated[int, Meta(ge=0, lt=2**62)]


class Entry(Struct):
    id: str  # an entry that is sent twice is stored once
    time: float  # when it was asked for, in Unix seconds
    action: str  # such as "print.cancel" or "config.write"
    printer: str | None
    detail: str
    outcome: str  # "ok", or an error's code
    user: str | None
    key: str | None  # the name of the key that was used
    address: str
    via: str  # the route's pattern, or "shell"
    number: int = 0  # given when it is stored


class Entries(Struct):
    entries: list[Entry]


class Search(Struct):
    printers: Scope = None
    user: str | None = None  # a user's name, or a key's name
    action: str | None = None  # a whole action, or its first words
    before: Number | None = None  # an entry's number
    limit: PageLength = 100
    words: Words = (
        ""  # each must be in who, what, where or the outcome; the case of A to Z is ignored
    )


RECORD = Endpoint("auth.audit.record", Entries, Empty, "Add to the trail.", repeatable=True)
SEARCH = Endpoint("auth.audit.search", Search, Entries, "Entries, newest first.", repeatable=True)
