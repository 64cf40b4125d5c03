"""How a node joins the bus, and how its access is revoked."""

import base64
import re
import shlex
import zlib
from typing import Annotated, Self

import msgspec
from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, check_name
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import OfPrinter

DEFAULT_DRIVER = "klipper:~/printer_data/config/printer.cfg"
MAX_TICKET_BYTES = 64 * 1024


_DRIVER = re.compile(r"([\w-]+):(\S(?:.*\S)?)")
_DRIVER_PLUGINS = "hotbed.drivers"  # a group of entry points
_BY_ADDRESS = ("moonraker", "octoprint", "duet", "prusalink", "bambu")
_OTHERS = ", nor moonraker:URL, octoprint:URL, duet:URL, prusalink:URL or bambu:HOST"
_BAUD_RANGE = range(300, 12_000_001)


def check_driver(driver: str) -> None:
    """Check only the driver's syntax, because its file or port is on another computer."""
    if driver.partition(":")[0] in _BY_ADDRESS:
        from hotbed_proto._network import tidy_driver

        tidy_driver(driver)
        return
    forms = "klipper:CFG, marlin:PORT[@BAUD] or klippy:SOCKET"
    found = _DRIVER.fullmatch(driver)
    is_known = found and (found[1] in ("klipper", "marlin", "klippy") or _is_plugin(found[1]))
    if not (found and is_known and driver.isprintable()):
        raise Invalid(f"the driver {driver[:200]!r} is not of the form {forms}{_OTHERS}")
    port, at, baud = found[2].rpartition("@")
    is_baud = port and baud.isdecimal() and len(baud) < 10 and int(baud) in _BAUD_RANGE
    if found[1] == "marlin" and at and "/" not in baud and not is_baud:
        raise Invalid(f"{driver[:200]} is not of the form marlin:PORT[@BAUD], as in @115200")


def _is_plugin(kind: str) -> bool:
    from importlib.metadata import entry_points  # slow, and seldom needed

    return bool(entry_points(group=_DRIVER_PLUGINS, name=kind))


class Join(Struct):
    printer: str
    driver: Annotated[str, Meta(max_length=1000)] = DEFAULT_DRIVER
    rejoin: bool = False  # if the name has a node, revoke that one


class Enrolment(Struct):
    printer: str
    url: str
    credentials: str  # the content of a NATS .creds file
    certificate: str = ""  # the bus's own, in PEM; none while it listens only on loopback

    def ticket(self) -> str:
        """Encode the enrolment as one word for a command line. It is a secret."""
        packed = zlib.compress(msgspec.json.encode(self), 9)
        return base64.urlsafe_b64encode(packed).decode().rstrip("=")

    def command(self, driver: str = DEFAULT_DRIVER) -> str:
        return shlex.join(["hotbed", "node", "--driver", driver, "--join", self.ticket()])

    @classmethod
    def from_ticket(cls, ticket: str) -> Self:
        unpacker = zlib.decompressobj()
        try:
            packed = base64.urlsafe_b64decode("".join(ticket.split()) + "==")
            enrolment = msgspec.json.decode(unpacker.decompress(packed, MAX_TICKET_BYTES), type=cls)
        except (ValueError, zlib.error, msgspec.DecodeError):
            enrolment = None
        if enrolment is None or not unpacker.eof:
            raise Invalid("this is not a whole ticket: copy all that `hotbed printer add` printed")
        check_name(enrolment.printer)
        return enrolment


class Joined(Struct):
    enrolment: Enrolment
    driver: str | None  # None if it was added before drivers were recorded


ENROL_NODE = Endpoint(
    "auth.nodes.enrol",
    OfPrinter,
    Enrolment,
    "Credentials for a printer's own subjects. They are the same until they are revoked.",
)
REVOKE_NODE = Endpoint(
    "auth.nodes.revoke", OfPrinter, Empty, "Void a node's credentials, and disconnect it."
)
JOIN = Endpoint(
    "farm.printers.join",
    Join,
    Enrolment,
    "Add a printer whose name has no node yet, and give its node's credentials.",
    timeout_s=60,
)
JOIN_AGAIN = Endpoint(
    "farm.printers.join_again",
    OfPrinter,
    Joined,
    "The credentials that a printer was added with. Its node, if it has one, is not disturbed.",
)
DROP_GRANTS = Endpoint(
    "auth.printers.drop",
    OfPrinter,
    Empty,
    "Take a printer out of every user's and key's role.",
    repeatable=True,
)
DROP_PINS = Endpoint(
    "files.pins.drop",
    OfPrinter,
    Empty,
    "A node has been revoked, so its pins are released and it may read no file.",
    repeatable=True,
)
