"""How subjects are declared. A declaration names its types, and both ends are checked against it.

    files.list.CALLER           Endpoint("files.list", ...)
    printer.P.gcode.script      PrinterEndpoint("gcode/script", ...).of("P")
    events.files.changed        Topic("files.changed", ...)
    events.printer.P.status     PrinterTopic("status", ...).of("P")
    jobs.metadata.KEY           JobQueue("metadata", ...)

The contract only grows: a new field has a default, and an unknown field is ignored.
"""

import re
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Generic, TypeVar

from msgspec import Struct

from hotbed_proto.errors import Invalid

CONTRACT_VERSION = 1
SERVER_SERVICES = ("auth", "farm", "files", "metadata", "gateway")
OPTIONAL_SERVICES = ("slicer", "network")  # a farm works without these
ALL_SERVICES = (*SERVER_SERVICES, *OPTIONAL_SERVICES)
NODE_PREFIX = "motion-"
MAX_NAME_LENGTH = 48

Request = TypeVar("Request")
Reply = TypeVar("Reply")
Message = TypeVar("Message")

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")
_ENDPOINT = re.compile(r"\w{1,64}(/\w{1,64}){0,7}", re.ASCII)


class Empty(Struct):
    """A message with no fields."""


@dataclass(frozen=True)
class Attached(Generic[Message]):
    """A message followed by raw bytes, such as a chunk of a file. Declare it as `Attached[T]`."""

    message: Message
    data: bytes


def check_name(name: str, what: str = "printer", max_length: int = MAX_NAME_LENGTH) -> str:
    """Return a name that is safe as one token of a subject, a URL or a path, or raise Invalid."""
    if len(name) > max_length or not _NAME.fullmatch(name):
        raise Invalid(
            f"{name[:80]!r} is not a valid {what} name: use up to {max_length} letters, digits, "
            "'-' and '_', starting with a letter or a digit"
        )
    return name


def node_identity(printer: str) -> str:
    """The name under which a printer's node uses the bus."""
    return NODE_PREFIX + check_name(printer)


def printer_of(identity: str) -> str | None:
    """The printer whose node has this identity, or None for a service."""
    return identity.removeprefix(NODE_PREFIX) if identity.startswith(NODE_PREFIX) else None


@dataclass(frozen=True)
class Endpoint(Generic[Request, Reply]):
    """A call that one copy of a service answers. The subject's first token names the service."""

    subject: str
    request: type[Request]
    reply: type[Reply]
    doc: str = ""
    _: KW_ONLY
    repeatable: bool = False  # safe to run twice, so a missing reply raises Unavailable
    timeout_s: float | None = 10.0
    printer: str | None = None  # set by PrinterEndpoint.of

    @cached_property
    def responder(self) -> str:
        return node_identity(self.printer) if self.printer else self.subject.partition(".")[0]


@dataclass(frozen=True)
class PrinterEndpoint(Generic[Request, Reply]):
    """A call that every printer answers, under its Klipper name such as `gcode/script`."""

    name: str
    request: type[Request]
    reply: type[Reply]
    doc: str = ""
    _: KW_ONLY
    repeatable: bool = False
    timeout_s: float | None = 10.0

    def __post_init__(self) -> None:
        if not _ENDPOINT.fullmatch(self.name):
            raise Invalid(f"{self.name[:80]!r} is not a valid endpoint name")

    def of(self, printer: str) -> Endpoint[Request, Reply]:
        return Endpoint(
            f"printer.{check_name(printer)}.{self.name.replace('/', '.')}",
            self.request,
            self.reply,
            self.doc,
            repeatable=self.repeatable,
            timeout_s=self.timeout_s,
            printer=printer,
        )


@dataclass(frozen=True)
class Topic(Generic[Message]):
    """Events that reach only those who are subscribed at the time. They may be lost."""

    name: str
    event: type[Message]
    doc: str = ""

    @property
    def subject(self) -> str:
        return f"events.{self.name}"


@dataclass(frozen=True)
class PrinterTopic(Generic[Message]):
    """Events that every printer's node publishes."""

    name: str
    event: type[Message]
    doc: str = ""

    def of(self, printer: str) -> Topic[Message]:
        return Topic(f"printer.{check_name(printer)}.{self.name}", self.event, self.doc)


@dataclass(frozen=True)
class JobQueue(Generic[Message]):
    """Work that waits in JetStream for one worker. A job may run twice, or be lost with the bus."""

    name: str
    job: type[Message]
    doc: str = ""
    _: KW_ONLY
    attempts: int = 3
    silence_s: float = 15.0  # a job goes to another worker once its own is silent for this long
