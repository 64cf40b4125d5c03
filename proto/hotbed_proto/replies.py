"""The console as numbered replies, for clients that poll for them."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, PrinterEndpoint

REPLIES = "replies"  # a status object whose field `last` is the latest number


class Reply(Struct):
    number: int  # it rises, also across a restart of the node
    text: str  # as on the console
    age: float  # in seconds


class Answer(Struct):
    text: Annotated[str, Meta(max_length=4000)] = ""


READ_REPLIES = PrinterEndpoint(
    "replies/read", Empty, list[Reply], "The latest replies, oldest first.", repeatable=True
)
ADD_REPLY = PrinterEndpoint(
    "replies/add",
    Answer,
    Empty,
    "Add a numbered reply for the end of a command, even if it had no output.",
)
