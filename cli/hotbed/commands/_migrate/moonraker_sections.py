"""The sections of moonraker.conf, as settings and cameras of hotbed."""

import re
import socket
from configparser import ConfigParser
from pathlib import Path
from typing import get_args

import msgspec

from hotbed.commands._migrate.moonraker_conf import Options, Secrets
from hotbed.commands._migrate.plan import Entry, Offer, Plan, Table
from hotbed.commands._migrate.reading import or_leave, read_text
from hotbed_farm._links import settings as links
from hotbed_motion.node.settings import AnySwitchSettings
from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.farm import Webcam

_SWITCHES = {kind.__struct_config__.tag: kind for kind in get_args(AnySwitchSettings)}
# Templates that Moonraker evaluates as it starts, and those that it evaluates at each use.
_EVALUATED_ONCE = (
    *("user", "username", "password", "token", "query_payload"),
    *("url", "on_url", "off_url", "status_url"),
)
_TEMPLATES = (
    *("body", "title", "attach", "command_payload"),
    *("request_template", "response_template", "state_response_template"),
)
# hotbed always does these jobs. Their options are listed as left behind, but for the ones here.
_BUILT_IN = {
    "server": ("host", "port", "klippy_uds_address", "max_upload_size"),
    "file_manager": ("enable_object_processing", "config_path", "log_path"),
    "machine": ("provider", "validate_service", "validate_config"),
    "database": ("database_path",),
    "secrets": ("secrets_path",),
    "authorization": ("trusted_clients", "cors_domains", "force_logins"),
    **dict.fromkeys(("history", "octoprint_compat", "data_store", "job_queue", "zeroconf"), ()),
}
_NO_SUCH_OPTION = "hotbed has no such option"


def is_true(text: str) -> bool:
    if text.lower() not in ConfigParser.BOOLEAN_STATES:
        raise Invalid(f"{text[:20]!r} is neither true nor false")
    return ConfigParser.BOOLEAN_STATES[text.lower()]


class Translator:
    def __init__(self, plan: Plan, sections: dict[str, Options], secrets: Secrets) -> None:
        self._plan = plan
        self._sections = sections
        self._secrets = secrets
        self._broker = ("mqtt", "address"), sections.get("mqtt", {}).get("address")

    def translate(self) -> None:
        handlers = {
            "power": self._power,
            "notifier": self._notifier,
            "spoolman": self._spoolman,
            "mqtt": self._mqtt,
            "sensor": self._sensor,
            "webcam": self._webcam,
            "timelapse": self._timelapse,
            "authorization": self._authorization,
        }
        # The broker comes first, because sensors and plugs need it.
        for title in sorted(self._sections, key=lambda title: title != "mqtt"):
            kind, _, name = title.partition(" ")
            options = dict(self._sections[title])
            with or_leave(self._plan, f"[{title}]"):
                if kind in handlers:
                    handlers[kind](name or kind, options)
                elif kind not in (*_BUILT_IN, "update_manager"):
                    raise Unsupported("hotbed does not have this part of Moonraker")
                rest = [key for key in options if key not in _BUILT_IN.get(kind, ())]
                if rest and kind != "update_manager":
                    self._plan.leave(f"[{title}] {', '.join(rest)}", _NO_SUCH_OPTION)
        self._leave_updates()

    def _take(self, options: Options, kind: type[msgspec.Struct]) -> Table:
        """Remove the options that `kind` has, and return them with its types."""
        table = {}
        for field in msgspec.structs.fields(kind):
            if (name := field.name) not in options:
                continue
            text = options.pop(name)
            if name in _EVALUATED_ONCE:
                text = self._secrets.render(name, text)
            elif name in _TEMPLATES:
                text = self._secrets.fill_in(name, text)
            try:
                given = is_true(text) if field.type is bool else text
                table[name] = msgspec.convert(given, field.type, strict=False)
            except (msgspec.ValidationError, Invalid) as error:
                raise Invalid(f"`{name}`: {error}") from None
        return table

    def _for_printer(self, table: Table) -> Table:
        return table | {"printers": [self._plan.printer]}

    def _power(self, name: str, options: Options) -> None:
        if (kind := options.pop("type", "")) not in _SWITCHES:
            raise Unsupported(f"hotbed has no power device of the type {kind!r}")
        if "on_when_upload_queued" in options:
            options.setdefault("on_when_job_queued", options.pop("on_when_upload_queued"))
        if "initial_state" in options:
            options["initial_state"] = "on" if is_true(options["initial_state"]) else "off"
        if "address" in options:
            options["address"] = options["address"].strip("/")
        if "pin" in options:
            options["pin"] = options["pin"].replace(" ", "").lower()
        if options.get("timer") == "":
            del options["timer"]
        bound = f"{options.pop('bound_services', '')} {options.pop('bound_service', '')}".split()
        others = [service for service in bound if not re.fullmatch(r"klipper([-_]?\d+)?", service)]
        if len(others) < len(bound):
            options["restart_klipper_when_powered"] = "true"
        table = {"type": kind} | self._take(options, _SWITCHES[kind])
        needs = self._broker if kind == "mqtt" else None
        self._plan.settings.append(Entry(("power", self._plan.printer, name), table, needs))
        if others:
            what = f"[power {name}] bound_services {', '.join(others)}"
            self._plan.leave(what, "a power device starts and stops no other program")

    def _notifier(self, name: str, options: Options) -> None:
        events = options.pop("events", "").replace(",", " ").split()
        if "body_format" in options:
            options["body_format"] = options["body_format"].lower()
        table = self._take(options, links.NotifierSettings) | {"events": events}
        self._plan.settings.append(Entry(("notifiers", name), self._for_printer(table)))

    def _spoolman(self, _name: str, options: Options) -> None:
        table = self._take(options, links.SpoolmanSettings)
        self._plan.settings.append(Entry(("spoolman",), self._for_printer(table)))

    def _mqtt(self, _name: str, options: Options) -> None:
        has_api = is_true(options.pop("enable_moonraker_api", "true"))
        instance = options.pop("instance_name", socket.gethostname())
        objects = _pairs(options.pop("status_objects", ""))
        password_file = options.pop("password_file", "")
        table = self._take(options, links.MqttSettings)
        if password_file and "password" not in table:
            table["password"] = read_text(Path(password_file).expanduser()).strip()
        table["instance_names"] = {self._plan.printer: instance}
        if objects:
            table["status_objects"] = {
                name: fields.replace(",", " ").split() for name, fields in objects.items()
            }
        self._plan.settings.append(Entry(("mqtt",), self._for_printer(table)))
        if has_api:
            role = Entry(("mqtt", "api_role"), "admin", self._broker)
            api = Entry(("mqtt", "enable_moonraker_api"), True, self._broker)
            risk = "Everyone who can publish on the broker becomes an admin of its printers."
            self._plan.offers.append(
                Offer("trust-broker", "Moonraker's API on MQTT", risk, [role, api])
            )

    def _sensor(self, name: str, options: Options) -> None:
        described = [key for key in options if key.startswith(links.PARAMETER)]
        parameters = {key: _pairs(options.pop(key)) for key in described}
        table = self._take(options, links.SensorSettings) | parameters
        self._plan.settings.append(Entry(("sensors", name), self._for_printer(table), self._broker))

    def _webcam(self, name: str, options: Options) -> None:
        self._plan.cameras.append(self._take(options, Webcam) | {"name": name})

    def _timelapse(self, _name: str, options: Options) -> None:
        """Its options in moonraker.conf override those that clients have stored."""
        for name in ("output_path", "frame_path", "ffmpeg_binary_path"):
            options.pop(name, None)
        for name in [key for key in options if key != "wget_skip_cert_check"]:
            stored = self._plan.namespaces.setdefault("timelapse", {}).setdefault("config", {})
            stored[name] = _guess_type(options.pop(name))

    def _authorization(self, _name: str, options: Options) -> None:
        if origins := options.get("cors_domains", "").split():
            why = "name each site that you need, with no *, in allowed_origins under [gateway]"
            self._plan.leave(f"cors_domains {' '.join(origins)}", why)
        if self._plan.users and is_true(options.get("force_logins", "false")):
            return  # Moonraker trusted nobody then
        clients = options.get("trusted_clients", "").replace(",", " ").split()
        self._plan.offer_networks(clients, "admin")

    def _leave_updates(self) -> None:
        kinds = [title.split() for title in self._sections]
        if updated := [words[-1] for words in kinds if words[0] == "update_manager" and words[1:]]:
            why = "`hotbed upgrade` updates only hotbed"
            self._plan.leave(f"[update_manager] {', '.join(updated)}", why)


def _guess_type(text: str) -> object:
    if re.fullmatch(r"-?\d{1,9}(\.\d+)?", text):
        return float(text) if "." in text else int(text)
    return ConfigParser.BOOLEAN_STATES.get(text.lower(), text)


def _pairs(text: str) -> dict[str, str]:
    """Lines of `NAME=VALUE`, or of a name alone."""
    lines = (line.partition("=") for line in text.splitlines())
    return {name.strip(): value.strip() for name, _, value in lines}
