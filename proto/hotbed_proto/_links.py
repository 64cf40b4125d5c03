"""The farm's links to other programs: Spoolman, notifiers, an MQTT broker and its sensors."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hotbed_proto.auth import Role
from hotbed_proto.contract import Attached, Empty, Endpoint, Topic
from hotbed_proto.farm import OfPrinter

MAX_PAYLOAD_BYTES = 256 * 1024  # of an MQTT message that hotbed reads or passes on
LISTEN_S = 10.0

Qos = Annotated[int, Meta(ge=0, le=2)]
TopicName = Annotated[str, Meta(min_length=1, max_length=1000)]
Verb = Literal["GET", "POST", "PUT", "PATCH", "DELETE"]
Readings = dict[str, int | float]


class Links(Struct):
    """The components have Moonraker's names."""

    components: list[str] = []
    failed: list[str] = []
    warnings: list[str] = []
    spoolman_url: str = ""  # without its password
    spoolman_connected: bool = False


LINKS = Endpoint(
    "farm.links.get",
    OfPrinter,
    Links,
    "The links that a printer has. An empty name asks about the whole farm.",
    repeatable=True,
    timeout_s=1.0,
)


class MacroCall(Struct):
    id: Annotated[str, Meta(max_length=64)]
    method: Literal["notify", "publish_mqtt_topic"]
    params: dict[str, Any]


MACRO_CALL = Endpoint(
    "farm.links.call",
    MacroCall,
    Empty,
    "A remote method that a macro of the calling node's printer has called.",
    repeatable=True,
)


class SpoolmanRequest(Struct):
    printer: str
    action: Verb
    path: Annotated[str, Meta(max_length=2000)]
    query: Annotated[str, Meta(max_length=8000)] = ""
    body: Any = None


class SpoolmanAnswer(Struct):
    status: int
    body: Any  # None unless it is JSON
    headers: dict[str, str]


class SpoolmanStatus(Struct):
    connected: bool
    printers: list[str] | None  # those that use Spoolman, or None for all


READ_SPOOLMAN = Endpoint(
    "farm.spoolman.read",
    SpoolmanRequest,
    SpoolmanAnswer,
    "Pass a GET on to Spoolman.",
    repeatable=True,
    timeout_s=35,
)
CHANGE_SPOOLMAN = Endpoint(
    "farm.spoolman.change",
    SpoolmanRequest,
    SpoolmanAnswer,
    "Pass any request on to Spoolman.",
    timeout_s=35,
)
SPOOLMAN_CHANGED = Topic("farm.spoolman", SpoolmanStatus, "Spoolman has come or gone.")


class Notifier(Struct):
    """Addresses hold secrets, so `url` and `attach` show only their schemes."""

    name: str
    url: str
    title: str | None
    body: str | None
    body_format: str
    events: list[str]
    attach: str | None


class WhichCamera(Struct):
    printer: str
    name: str  # "*" for the first
    is_fresh: bool = False  # taken after the request, on a connection of its own


class PictureType(Struct):
    media_type: str


NOTIFIERS = Endpoint(
    "farm.notifiers.list", OfPrinter, list[Notifier], "A printer's notifiers.", repeatable=True
)
TAKE_PICTURE = Endpoint(
    "gateway.camera.picture",
    WhichCamera,
    Attached[PictureType],
    "A camera's latest picture.",
    repeatable=True,
    timeout_s=15,
)


class MqttMessage(Struct):
    printer: str
    topic: TopicName
    payload: Any = None  # text is sent as it is, None as nothing, and anything else as JSON
    qos: Qos | None = None
    retain: bool = False


class MqttListen(Struct):
    printer: str
    topic: TopicName
    qos: Qos | None = None
    watch: str = ""  # empty to subscribe, and afterwards that of the last reply


class MqttHeard(Struct):
    watch: str
    payloads: list[str]


class MqttApiRequest(Struct):
    printer: str
    role: Role


MQTT_PUBLISH = Endpoint("farm.mqtt.publish", MqttMessage, Empty, "Publish on the broker.")
MQTT_LISTEN = Endpoint(
    "farm.mqtt.listen",
    MqttListen,
    MqttHeard,
    f"Subscribe to a topic, or wait up to {LISTEN_S:.0f} s for its next messages.",
    repeatable=True,
    timeout_s=LISTEN_S + 5,
)
MQTT_API = Endpoint(
    "gateway.moonraker.ask",
    Attached[MqttApiRequest],
    bytes,
    "Answer a JSON-RPC message from the broker, with a role for one printer.",
    timeout_s=3600,
)


class SensorQuery(Struct):
    printer: str
    id: str = ""  # empty for all
    with_measurements: bool = False


class Sensor(Struct):
    id: str
    name: str
    type: str
    values: Readings
    parameters: list[dict[str, str]]
    measurements: dict[str, list[int | float]]  # one a second, oldest first


class SensorNews(Struct):
    id: str
    values: Readings
    printers: list[str] | None  # those that show it, or None for all


SENSORS = Endpoint(
    "farm.sensors.list", SensorQuery, list[Sensor], "A printer's sensors.", repeatable=True
)
SENSOR_CHANGED = Topic("farm.sensor", SensorNews, "A sensor has other readings.")
