"""The `[spoolman]`, `[notifiers.NAME]`, `[mqtt]` and `[sensors.NAME]` tables of hotbed.toml.

The options have Moonraker's names.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta, field

from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Port, Section, Settings, _convert

MAX_TABLES = 200  # of notifiers, and of sensors
PRINTER = "{printer}"
PARAMETER = "parameter_"

Text = Annotated[str, Meta(max_length=1000)]
Template = Annotated[str, Meta(max_length=20_000)]
Qos = Annotated[int, Meta(ge=0, le=2)]
Prefix = Annotated[str, Meta(pattern=r"^[^+#\x00-\x1f]{1,200}\Z")]
Event = Literal["*", "started", "complete", "error", "cancelled", "paused", "resumed", "gcode"]


class ForPrinters(Section, frozen=True, kw_only=True):
    printers: tuple[str, ...] | None = None  # None for all

    def covers(self, printer: str) -> bool:
        return self.printers is None or printer in self.printers


class SpoolmanSettings(ForPrinters, frozen=True):
    server: Annotated[str, Meta(pattern=r"^(https?://)?(?!.*://)[!-~]{0,1000}\Z")] = ""
    sync_rate: Annotated[float, Meta(ge=1, le=3600)] = 5.0


class NotifierSettings(ForPrinters, frozen=True):
    url: Annotated[str, Meta(min_length=1, max_length=4000)]
    events: Annotated[tuple[Event, ...], Meta(min_length=1)]
    body: Template = ""
    body_format: Literal["text", "html", "markdown"] = "text"
    title: Template = ""
    attach: Template = ""  # gives a file or an address on each line
    camera: Text = ""  # the name of the printer's camera, or "*" for its first


class MqttSettings(ForPrinters, frozen=True):
    address: Annotated[str, Meta(pattern=r"^[\w.:-]{0,253}\Z")] = ""
    port: Port = 1883
    client_id: Text = ""
    enable_tls: bool = False
    tls_ca_file: Text = ""
    username: Text = ""
    password: Text = ""
    password_file: Text = ""
    mqtt_protocol: Literal["v3.1", "v3.1.1", "v5"] = "v3.1.1"
    enable_moonraker_api: bool = False
    api_role: Literal["viewer", "operator", "admin"] | None = None
    instance_name: Prefix = PRINTER
    instance_names: dict[str, Prefix] = field(default_factory=dict)  # by printer
    status_objects: dict[Text, tuple[Text, ...]] = field(default_factory=dict)
    status_interval: Annotated[float, Meta(ge=0, le=86400)] = 0.0
    publish_split_status: bool = False
    default_qos: Qos = 0
    api_qos: Qos | None = None
    home_assistant: bool = False
    discovery_prefix: Prefix = "homeassistant"

    def __post_init__(self) -> None:
        if self.enable_moonraker_api and self.api_role is None:
            raise ValueError(
                "enable_moonraker_api needs api_role, the role of everyone who can reach the broker"
            )
        if PRINTER not in self.instance_name and len(self.printers or ()) != 1:
            raise ValueError(
                f"each printer needs its own topics, so put {PRINTER} into instance_name, "
                "or use instance_names"
            )
        names = [self.instance_of(each) for each in {*self.instance_names, *(self.printers or ())}]
        if len(set(names)) < len(names):
            raise ValueError("instance_names gives two printers the same name")

    def instance_of(self, printer: str) -> str:
        return self.instance_names.get(printer) or self.instance_name.replace(PRINTER, printer)


class SensorSettings(ForPrinters, frozen=True):
    type: Literal["mqtt"]
    state_topic: Prefix
    state_response_template: Template
    name: Text = ""
    qos: Qos | None = None
    # The file has each of these as `parameter_NAME`.
    parameters: dict[Text, dict[Text, Text]] = field(default_factory=dict)


T = TypeVar("T", bound=Section)


@dataclass(frozen=True)
class LinkSettings:
    spoolman: SpoolmanSettings
    notifiers: dict[str, NotifierSettings]
    mqtt: MqttSettings
    sensors: dict[str, SensorSettings]


def read_links(settings: Settings) -> LinkSettings:
    """Raises Invalid with the place of the fault."""
    links = LinkSettings(
        settings.section("spoolman", SpoolmanSettings),
        _named(settings, "notifiers", NotifierSettings),
        settings.section("mqtt", MqttSettings),
        _named(settings, "sensors", SensorSettings),
    )
    if links.sensors and not links.mqtt.address:
        raise Invalid(f"{settings.file}: a sensor needs a broker: set `address` under [mqtt]")
    return links


def _named(settings: Settings, section: str, kind: type[T]) -> dict[str, T]:
    tables = settings.tables.get(section, {})
    if len(tables) > MAX_TABLES:
        raise Invalid(f"{settings.file}: there may be {MAX_TABLES} {section}")
    if not all(isinstance(table, dict) for table in tables.values()):
        raise Invalid(f"{settings.file}: each of the {section} belongs under [{section}.NAME]")
    return {
        name: _convert(_gather_parameters(table), kind, f"{settings.file} [{section}.{name}]")
        for name, table in tables.items()
    }


def _gather_parameters(table: dict[str, Any]) -> dict[str, Any]:
    found = {key.removeprefix(PARAMETER): table[key] for key in table if key.startswith(PARAMETER)}
    others = {key: value for key, value in table.items() if not key.startswith(PARAMETER)}
    return {**others, "parameters": found} if found else others
