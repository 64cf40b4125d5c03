"""Publishes a printer's status objects on Moonraker's topics."""

import asyncio
import logging

from hotbed_farm._links.broker import Connection
from hotbed_farm._links.settings import MqttSettings
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.kit.printer_client import Connected, Event, Printer, StatusChanged
from hotbed_proto.printer import Selection, Status, select_changes

log = logging.getLogger(__name__)


class StatusTopics:
    """Changes are merged while they wait, so a slow broker gets fewer updates and no backlog."""

    def __init__(self, connection: Connection, printer: Printer, settings: MqttSettings) -> None:
        self._connection = connection
        self._printer = printer
        self._settings = settings
        self._prefix = f"{settings.instance_of(printer.name)}/klipper"
        self._selection: Selection = {
            name: list(fields) or None for name, fields in settings.status_objects.items()
        }
        self._unsent: Status = {}
        self._has_news = asyncio.Event()
        connection.watchers.append(lambda _connected: self._add(printer.status))

    async def run(self) -> None:
        unwatch = self._printer.watch(self._hear)
        try:
            while True:
                await self._has_news.wait()
                self._has_news.clear()
                status, self._unsent = self._unsent, {}
                try:
                    await self._publish(status)
                except HotbedError:
                    self._add(self._printer.status)
                    await asyncio.sleep(1)
                await asyncio.sleep(self._settings.status_interval)
        finally:
            unwatch()

    def _hear(self, event: Event) -> None:
        if isinstance(event, StatusChanged):
            self._add(event.delta)
        elif isinstance(event, Connected):
            self._add(self._printer.status)

    def _add(self, changes: Status) -> None:
        if self._connection.connected:
            for name, fields in select_changes(changes, self._selection).items():
                self._unsent.setdefault(name, {}).update(fields)
                self._has_news.set()

    async def _publish(self, status: Status) -> None:
        publish, eventtime = self._connection.publish, self._printer.eventtime
        if not self._settings.publish_split_status:
            await publish(f"{self._prefix}/status", {"eventtime": eventtime, "status": status})
            return
        for name, fields in status.items():
            for field, value in fields.items():
                update = {"eventtime": eventtime, "value": value}
                try:
                    await publish(f"{self._prefix}/state/{name}/{field}", update, retain=True)
                except Invalid as error:
                    log.warning("%s", error)
