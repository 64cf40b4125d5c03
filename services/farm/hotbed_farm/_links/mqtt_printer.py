"""All that one printer does on the MQTT broker."""

import asyncio

from hotbed_farm._links.api_topics import REQUEST, RESPONSE, ApiTopics
from hotbed_farm._links.broker import Broker, Connection
from hotbed_farm._links.home_assistant import HomeAssistant
from hotbed_farm._links.status_topics import StatusTopics
from hotbed_farm._links.watches import Watches
from hotbed_proto._links import MqttHeard, MqttListen, MqttMessage
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printer


class MqttPrinter:
    def __init__(self, bus: Bus, broker: Broker, printer: Printer) -> None:
        settings = broker.settings
        self.instance = settings.instance_of(printer.name)
        connection = Connection(broker, printer.name, f"{self.instance}/moonraker/status")
        self._connection = connection
        self._printer = printer
        self._watches = Watches(connection)
        self._home: HomeAssistant | None = None
        self._is_removed = asyncio.Event()
        self._jobs = [self._watches.run]
        if settings.status_objects:
            self._jobs.append(StatusTopics(connection, printer, settings).run)
        if settings.enable_moonraker_api:
            self._jobs.append(ApiTopics(bus, connection, printer.name, settings).run)
        if settings.home_assistant:
            self._home = HomeAssistant(connection, printer, settings)
            self._jobs.append(self._home.run)

    async def run(self) -> None:
        with self._printer._held():
            if self._home:  # it reads the status without watching it
                await self._printer._attend()
            await self._run()

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as group:
            connecting = group.create_task(self._connection.run())
            jobs = [group.create_task(job()) for job in self._jobs]
            await self._is_removed.wait()
            for job in jobs:
                job.cancel()
            if self._home:
                await self._home.withdraw()
            connecting.cancel()

    def remove(self) -> None:
        """The printer has left the farm."""
        self._is_removed.set()

    async def publish(self, message: MqttMessage) -> None:
        _refuse_api(message.topic)
        await self._connection.publish(message.topic, message.payload, message.qos, message.retain)

    async def listen(self, request: MqttListen) -> MqttHeard:
        _refuse_api(request.topic)
        return await self._watches.listen(request)


def _refuse_api(topic: str) -> None:
    """Otherwise a role for one printer would reach all the others."""
    if topic.endswith((REQUEST, RESPONSE)):
        raise Invalid("the topics of Moonraker's API are only for the broker's own clients")
