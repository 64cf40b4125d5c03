"""Printers that hotbed reaches by their address, and the service that runs their nodes."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint
from hotbed_proto.enrolment import _BY_ADDRESS as KINDS
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import OfPrinter
from hotbed_proto.status_objects import StatusObject

SERVICE = "network"
FORMS = "moonraker:URL, octoprint:URL, duet:URL, prusalink:URL or bambu:HOST"
MAX_ADDRESS = 500
MAX_KEY = 500
MAX_PRINTERS = 1000
MAX_CAMERAS = 9

_HOST = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_][\w.-]{0,252})(?::\d{1,5})?", re.ASCII)
_PATH = re.compile(r"[\w./~%+-]*", re.ASCII)
_SECRET_PART = re.compile(r"(?i)@|[?&#;](api_?|access_?)?(key|token|password|code)=")


def is_by_address(driver: str) -> bool:
    return driver.partition(":")[0] in KINDS


def tidy_driver(driver: str) -> str:
    """The one way to write it, or raise Invalid. No error quotes it, since it may hold a key."""
    kind, _, address = driver.partition(":")
    address = address.strip()
    if kind not in KINDS:
        raise Invalid(f"a printer on the network has one of the drivers {FORMS}")
    if _SECRET_PART.search(address):
        raise Invalid("the address must hold no user, password or key: give the key by itself")
    example = "192.168.1.20" if kind == "bambu" else "http://192.168.1.20"
    wrong = Invalid(f"the address of a {kind} printer looks like {example}")
    if not (0 < len(address) <= MAX_ADDRESS and address.isprintable()) or " " in address:
        raise wrong
    try:
        url = urlsplit(address if "://" in address else f"http://{address}")
        has_host = _HOST.fullmatch(url.netloc) and url.port != 0
    except ValueError:
        raise wrong from None
    if kind == "bambu":  # its driver reads what follows the host
        if not has_host or "://" in address:
            raise wrong
        return f"{kind}:{address}"
    if not (has_host and url.scheme in ("http", "https") and _PATH.fullmatch(url.path)):
        raise wrong
    # A query or a fragment comes from a browser's address bar.
    return f"{kind}:{url.scheme}://{url.netloc.lower()}{url.path.rstrip('/')}"


def tidy_key(key: str) -> str:
    key = key.strip()
    if len(key) > MAX_KEY or not key.isprintable():
        raise Invalid(f"a printer's key is one line of up to {MAX_KEY} characters")
    return key


class RemotePrinter(StatusObject):
    """Only a printer on the network has this status object."""

    NAME = "remote"
    driver: str = ""
    address: str = ""
    model: str = ""
    cause: str = ""  # of its error, or of the failure of its last start
    upload: Mapping[str, Any] | None = None  # the file's `name`, and its bytes `sent` and `size`
    remaining: float | None = None  # seconds, by the printer's own estimate


class Address(Struct):
    printer: str
    driver: Annotated[str, Meta(max_length=1000)]
    key: Annotated[str, Meta(max_length=2 * MAX_KEY)] = ""

    def __repr__(self) -> str:
        return f"Address({self.printer!r}, {self.driver!r})"


class AddressChange(Struct):
    """What is left out stays as it is."""

    printer: str
    driver: Annotated[str, Meta(max_length=1000)] | None = None
    key: Annotated[str, Meta(max_length=2 * MAX_KEY)] | None = None


class Found(Struct):
    """What has answered at an address."""

    driver: str
    model: str = ""
    firmware: str = ""


class ShownAddress(Struct):
    driver: str
    has_key: bool
    is_in_settings: bool = False  # so it can be changed only there


class AskTickets(Struct):
    # the printers by address in the caller's own settings
    configured: Annotated[list[str], Meta(max_length=MAX_PRINTERS)] = []
    is_starting: bool = False  # add those to the farm, even if they have been removed


class Ticket(Struct):
    printer: str
    address: Address | None = None  # None for one from the caller's settings
    credentials: str = ""


class OfferedCamera(Struct, frozen=True):
    name: Annotated[str, Meta(min_length=1, max_length=255)]
    rotation: Literal[0, 90, 180, 270] = 0
    flip_horizontal: bool = False
    flip_vertical: bool = False


class OfferedCameras(Struct):
    cameras: Annotated[list[OfferedCamera], Meta(max_length=MAX_CAMERAS)]  # from /webcam/ on


ADD_BY_ADDRESS = Endpoint(
    "farm.addresses.add",
    Address,
    Found,
    "Test a printer's address and key, and then add the printer to the farm.",
    timeout_s=60,
)
CHANGE_ADDRESS = Endpoint(
    "farm.addresses.change",
    AddressChange,
    Found,
    "Test another address or key, and then use it.",
    timeout_s=60,
)
ADDRESS = Endpoint(
    "farm.addresses.get",
    OfPrinter,
    ShownAddress,
    "A printer's address, without its key.",
    repeatable=True,
)
TICKETS = Endpoint(
    "farm.addresses.tickets",
    AskTickets,
    list[Ticket],
    "The printers to run, with their keys. Only the network service may ask.",
    repeatable=True,
    timeout_s=30,
)
OFFER_CAMERAS = Endpoint(
    "farm.webcams.offer",
    OfferedCameras,
    Empty,
    "A node lists the cameras that its printer has by itself.",
    repeatable=True,
)
TRY_ADDRESS = Endpoint(
    "network.try",
    Address,
    Found,
    "Connect to a printer once. The error's `details.cause` says why that failed.",
    repeatable=True,
    timeout_s=35,
)
FOLLOW_FARM = Endpoint(
    "network.follow",
    OfPrinter,
    Empty,
    "Start, restart and end nodes as the farm now has them, and wait for this printer's.",
    repeatable=True,
    timeout_s=20,
)
ACCEPT_CERTIFICATE = PrinterEndpoint(
    "remote/accept_certificate",
    Empty,
    Empty,
    "Trust the changed certificate that a printer on the network now shows.",
)
