"""The `[node]` and `[power.PRINTER.DEVICE]` tables of hotbed.toml."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Port, Section, Settings

Seconds = Annotated[float, Meta(ge=0, le=86400)]
Url = Annotated[str, Meta(pattern=r"^https?://\S+$")]
_Topic = Annotated[str, Meta(pattern=r"^[^+#\x00-\x1f]{1,200}\Z")]
_Service = Annotated[str, Meta(pattern=r"^(?!moonraker\Z)[A-Za-z0-9][A-Za-z0-9_.@-]{0,99}\Z")]


class NodeSettings(Section, frozen=True):
    cache_mib: Annotated[int, Meta(ge=0)] = 1024  # for each printer
    preflight: Literal["block", "warn"] = "block"  # what a certain failure does to a start
    shutdown_command: tuple[str, ...] = ()  # if it is empty, a shutdown is refused
    reboot_command: tuple[str, ...] = ()
    in_use_minutes: Annotated[float, Meta(ge=0, le=1440)] = 5.0  # the queue waits so long
    allow_shell_commands: bool = False  # whoever can edit printer.cfg may then run any program
    motor_database: str = ""  # a file of [motor_constants], for [autotune_tmc]
    webcam_ports: Annotated[tuple[Port, ...], Meta(max_length=9)] = (8080, 8081, 8082, 8083)
    services: Annotated[tuple[_Service, ...], Meta(max_length=32)] = ()  # that clients may control
    systemctl_command: Annotated[tuple[str, ...], Meta(min_length=1)] = ("systemctl",)
    services_use_sudo: bool = False


class SwitchSettings(Section, frozen=True, kw_only=True, tag_field="type"):
    """The options have Moonraker's names."""

    locked_while_printing: bool = False
    on_when_job_queued: bool = False


class HttpSwitchSettings(SwitchSettings, frozen=True, tag="http"):
    on_url: Url
    off_url: Url
    status_url: Url
    response_template: str
    request_template: str = ""
    poll_interval: Annotated[float, Meta(ge=1, le=86400)] | None = None
    off_when_shutdown: bool = False
    off_when_shutdown_delay: Seconds = 0.0
    restart_klipper_when_powered: bool = False
    restart_delay: Seconds = 1.0
    initial_state: Literal["on", "off"] | None = None


class GcodeSwitchSettings(SwitchSettings, frozen=True, tag="klipper_device"):
    object_name: Annotated[str, Meta(pattern=r"^(output_pin|gcode_macro) [\w.-]+\Z")]


class _MainsSettings(SwitchSettings, frozen=True, kw_only=True):
    """A switch that works without the printer, and so may carry the printer's own power."""

    initial_state: Literal["on", "off"] | None = None
    off_when_shutdown: bool = False
    off_when_shutdown_delay: Seconds = 0.0
    restart_klipper_when_powered: bool = False
    restart_delay: Seconds = 1.0


class _GpioSettings(_MainsSettings, frozen=True, kw_only=True, tag="gpio"):
    pin: Annotated[str, Meta(pattern=r"^!?(gpiochip[0-9]{1,3}/)?gpio[0-9]{1,4}\Z")]
    timer: Seconds = 0.0


class _PlugSettings(_MainsSettings, frozen=True, kw_only=True):
    address: Annotated[str, Meta(pattern=r"^[\w.:\[\]-]+(/[\w./-]*)?\Z")]
    protocol: Literal["http", "https"] = "http"
    port: Annotated[int, Meta(ge=0, le=65535)] = 0  # 0 is the protocol's own
    poll_interval: Annotated[float, Meta(ge=1, le=86400)] | None = None


class _TasmotaSettings(_PlugSettings, frozen=True, kw_only=True, tag="tasmota"):
    user: str = "admin"
    password: str = ""
    output_id: Annotated[int, Meta(ge=1, le=32)] = 1
    timer: Annotated[int, Meta(ge=0, le=360)] = 0  # the longest Delay that Tasmota takes


class _ShellySettings(_PlugSettings, frozen=True, kw_only=True, tag="shelly"):
    user: str = "admin"
    password: str = ""
    output_id: Annotated[int, Meta(ge=0, le=32)] = 0
    timer: Annotated[int, Meta(ge=0, le=86400)] = 0


class _HomeAssistantSettings(_PlugSettings, frozen=True, kw_only=True, tag="homeassistant"):
    device: Annotated[str, Meta(pattern=r"^[a-zA-Z0-9_]+\.[a-zA-Z0-9_]+\Z")]
    token: Annotated[str, Meta(pattern=r"^[!-~]+\Z")]
    port: Annotated[int, Meta(ge=0, le=65535)] = 8123
    domain: Annotated[str, Meta(pattern=r"^[a-z0-9_]+\Z")] = "switch"
    status_delay: Annotated[float, Meta(ge=0, le=10)] = 1.0


class _MqttSettings(_MainsSettings, frozen=True, kw_only=True, tag="mqtt"):
    command_topic: _Topic
    command_payload: str
    state_topic: _Topic
    state_response_template: str = "{payload}"
    retain_command_state: bool = False
    state_timeout: Annotated[float, Meta(gt=0, le=10)] = 2.0
    query_topic: _Topic | None = None
    query_payload: str = ""
    query_after_command: bool = False
    qos: Annotated[int, Meta(ge=0, le=2)] | None = None


_DirectSettings = (
    HttpSwitchSettings | _GpioSettings | _TasmotaSettings | _ShellySettings | _HomeAssistantSettings
)
_AnyMainsSettings = _DirectSettings | _MqttSettings
AnySwitchSettings = _AnyMainsSettings | GcodeSwitchSettings


def switches_of(printer: str, settings: Settings) -> dict[str, AnySwitchSettings]:
    tables = settings.tables.get("power", {}).get(printer, {})
    if not isinstance(tables, dict):
        raise Invalid(f"{settings.file}: a power device belongs under [power.PRINTER.DEVICE]")
    switches = {}
    for name, table in tables.items():
        try:
            switches[name] = msgspec.convert(table, AnySwitchSettings)
        except msgspec.ValidationError as error:
            raise Invalid(f"{settings.file} [power.{printer}.{name}]: {error}") from None
    return switches
