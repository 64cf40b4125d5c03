"""Alerts to people's phones, and the detector of failed prints."""

from typing import Annotated, Literal, get_args

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_proto._links import PictureType
from hotbed_proto.contract import Attached, Empty, Endpoint, Topic
from hotbed_proto.records import Label, Scope

Kind = Literal[
    "finished",
    "failed",
    "paused",
    "fault",
    "offline",
    "job_refused",
    "eject_failed",
    "bed_not_clear",
    "spool_ending",
    "order_late",
    "maintenance_due",
    "failure_detected",
    "detector_down",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
PICTURES = "/farm/detector/pictures"  # where the gateway shows the detector what to look at

Kinds = Annotated[tuple[Kind, ...], Meta(min_length=1, max_length=50)]
Names = Annotated[list[Label], Meta(min_length=1, max_length=1000)]
WebAddress = Annotated[str, Meta(max_length=1000)]


class Alert(Struct):
    number: int
    time: float
    event: Kind
    printer: str | None
    title: str
    message: str
    advice: str  # what to do


class ListAlerts(Struct):
    printers: Scope = None
    limit: Annotated[int, Meta(ge=1, le=1000)] = 50


class NewAddress(Struct):
    """`url` is one of Apprise's, such as ntfys://ntfy.sh/TOPIC. It is never shown again."""

    url: Annotated[str, Meta(min_length=1, max_length=4000)]
    name: Label = ""
    events: Kinds = KINDS
    printers: Names | None = None  # None for all, and for what concerns no one printer
    picture: bool = True


class AddressChange(Struct):
    name: Label | UnsetType = UNSET
    events: Kinds | UnsetType = UNSET
    printers: Names | UnsetType | None = UNSET
    picture: bool | UnsetType = UNSET


class Address(Struct):
    id: str
    name: str
    service: str  # the URL's scheme
    events: list[Kind]
    printers: list[str] | None
    picture: bool
    pending: int  # alerts that wait to be delivered
    dropped: int  # alerts that were given up
    last_delivery: float | None
    last_error: str  # empty once an alert has been delivered
    picture_error: str  # why the last alert that should have had a picture had none


class OneAddress(Struct):
    id: Label
    change: AddressChange | None = None


class DetectorSettings(Struct):
    """`url` is that of Obico's detection service, which fetches pictures from `hotbed_url`."""

    url: WebAddress
    token: Annotated[str, Meta(pattern=r"^[!-~]{0,500}\Z")] | None = None  # None keeps the old one
    hotbed_url: WebAddress = ""  # the default is the address at which you have reached hotbed
    pause: bool = True  # otherwise it only sends an alert
    threshold: Annotated[float, Meta(ge=0.05, le=20)] = 0.8  # of a picture's summed confidences
    pictures: Annotated[int, Meta(ge=1, le=100)] = 6  # in a row that must reach the threshold
    interval: Annotated[float, Meta(ge=0.2, le=3600)] = 10.0  # seconds between pictures
    printers: Names | None = None


class Watched(Struct):
    printer: str
    time: float  # of the last look
    score: float | None
    problem: str  # why it could not be judged


class Detector(Struct):
    state: Literal["off", "starting", "up", "down"]
    problem: str
    settings: DetectorSettings | None  # without its token
    watching: list[Watched]


class Ticket(Struct):
    ticket: Label


ALERTS = Endpoint("farm.alerts.list", ListAlerts, list[Alert], "Recent alerts.", repeatable=True)
ADDRESSES = Endpoint(
    "farm.alerts.addresses", Empty, list[Address], "Where alerts go.", repeatable=True
)
ADD_ADDRESS = Endpoint("farm.alerts.add", NewAddress, Address, "Add an address.", timeout_s=60)
CHANGE_ADDRESS = Endpoint("farm.alerts.change", OneAddress, Address, "Choose what it gets.")
REMOVE_ADDRESS = Endpoint("farm.alerts.remove", OneAddress, Empty, "Remove an address.")
TEST_ADDRESS = Endpoint("farm.alerts.test", OneAddress, Address, "Send a test.", timeout_s=90)
ALERTS_CHANGED = Topic("farm.alerts", Empty, "There is a new alert.")

DETECTOR = Endpoint("farm.detector.get", Empty, Detector, "The detector's state.", repeatable=True)
SET_DETECTOR = Endpoint(
    "farm.detector.set",
    DetectorSettings,
    Detector,
    "Set the detector up, and try it.",
    timeout_s=60,
)
REMOVE_DETECTOR = Endpoint("farm.detector.remove", Empty, Empty, "Turn the detector off.")
DETECTOR_PICTURE = Endpoint(
    "farm.detector.picture",
    Ticket,
    Attached[PictureType],
    "A picture that the detector is being asked about.",
    repeatable=True,
)
