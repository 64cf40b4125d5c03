"""Announces a printer to Home Assistant by MQTT discovery, and keeps its entities up to date."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from hotbed_farm._links.broker import Connection
from hotbed_farm._links.settings import MqttSettings
from hotbed_proto._timelapse import state_apart_from_parking
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.printer_client import Printer
from hotbed_proto.status_objects import Heater, Heaters, PrintStats, VirtualSdcard

UPDATE_S = 2.0
MAX_STATE_LENGTH = 255  # Home Assistant's limit

Options = dict[str, Any]


def _measure(unit: str, kind: str = "") -> Options:
    options = {"unit_of_measurement": unit, "state_class": "measurement"}
    return {**options, "device_class": kind} if kind else options


SENSORS: dict[str, Options] = {
    "state": {"name": "State"},
    "print_state": {"name": "Print state"},
    "filename": {"name": "File"},
    "progress": {"name": "Progress", **_measure("%")},
    "print_duration": {"name": "Print time", **_measure("s", "duration")},
    "filament_used": {"name": "Filament used", **_measure("mm", "distance")},
}
BUTTONS = ("pause", "resume", "cancel")


class HomeAssistant:
    def __init__(self, connection: Connection, printer: Printer, settings: MqttSettings) -> None:
        self._connection = connection
        self._printer = printer
        self._settings = settings
        self._instance = settings.instance_of(printer.name)
        # Hexadecimal keeps names apart that differ only in characters which an id cannot hold.
        self._id = "hotbed_" + re.sub(
            r"[^A-Za-z0-9-]", lambda found: f"_{found[0].encode().hex()}", self._instance
        )
        self._heaters: dict[str, str] = {}  # by key; they stay while the printer restarts
        self._sent: dict[str, object] = {}  # by topic; None where the broker's copy is unknown
        self._is_due = asyncio.Event()
        connection.watchers.append(self._start_over)

    async def run(self) -> None:
        while True:
            with suppress(HotbedError):  # the next round sends what is missing
                await self._retain(self._messages())
            with suppress(TimeoutError):
                async with asyncio.timeout(UPDATE_S):
                    await self._is_due.wait()
            self._is_due.clear()

    async def withdraw(self) -> None:
        """Make Home Assistant forget the printer."""
        with suppress(HotbedError):
            await self._retain({})

    def _start_over(self, _connected: bool) -> None:
        """A broker that has restarted may have lost its retained messages."""
        self._sent = dict.fromkeys(self._sent)
        self._is_due.set()

    async def _retain(self, messages: dict[str, object]) -> None:
        for topic in self._sent.keys() - messages.keys():
            await self._connection.publish(topic, None, retain=True)
            del self._sent[topic]
        for topic, payload in messages.items():
            if self._sent.get(topic) != payload:
                await self._connection.publish(topic, payload, retain=True)
                self._sent[topic] = payload

    def _messages(self) -> dict[str, object]:
        if self._printer.state == "ready":
            names = Heaters(self._printer.status).available_heaters
            self._heaters = {re.sub(r"[^a-z0-9]", "_", name.lower()): name for name in names}
        device = {"identifiers": [self._id], "name": self._printer.name, "model": "hotbed"}
        presence = {
            "topic": f"{self._instance}/moonraker/status",
            "value_template": "{{ value_json.server }}",
        }
        messages: dict[str, object] = {}
        for kind, key, options in self._entities():
            topic = f"{self._settings.discovery_prefix}/{kind}/{self._id}/{key}/config"
            shared = {"unique_id": f"{self._id}_{key}", "device": device}
            # An empty message removes a button that an earlier setting had announced.
            messages[topic] = {**options, **shared, "availability": [presence]} if options else b""
        return {**messages, self._state_topic: self._state()}

    @property
    def _state_topic(self) -> str:
        return f"{self._instance}/hotbed/state"

    def _entities(self) -> Iterator[tuple[str, str, Options]]:
        sensors = dict(SENSORS)
        for key, heater in self._heaters.items():
            title = heater.split()[-1].replace("_", " ").capitalize()
            for field in ("temperature", "target"):
                options = {"name": f"{title} {field}", **_measure("°C", "temperature")}
                sensors[f"{key}_{field}"] = options
        for key, options in sensors.items():
            template = "{{ value_json['" + key + "'] }}"
            yield (
                "sensor",
                key,
                {**options, "state_topic": self._state_topic, "value_template": template},
            )
        may_operate = self._settings.enable_moonraker_api and self._settings.api_role != "viewer"
        for action in BUTTONS:
            request = {"jsonrpc": "2.0", "method": f"printer.print.{action}"}
            button = {
                "name": action.capitalize(),
                "command_topic": f"{self._instance}/moonraker/api/request",
                "payload_press": msgspec.json.encode(request).decode(),
            }
            yield "button", action, button if may_operate else {}

    def _state(self) -> Options:
        """Null makes Home Assistant show a value as unknown."""
        status = self._printer.status
        state: Options = dict.fromkeys(SENSORS) | {"state": self._printer.state}
        if stats := PrintStats(status):
            state |= {
                "print_state": state_apart_from_parking(self._printer.status),
                "filename": stats.filename[-MAX_STATE_LENGTH:] or None,
                "progress": round(100 * VirtualSdcard(status).progress, 1),
                "print_duration": round(stats.print_duration),
                "filament_used": round(stats.filament_used),
            }
        for key, name in self._heaters.items():
            heater = Heater(status, name)
            state[f"{key}_temperature"] = round(heater.temperature, 1) if heater else None
            state[f"{key}_target"] = heater.target if heater else None
        return state
