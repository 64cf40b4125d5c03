"""Sensors that publish their readings on the MQTT broker."""

import asyncio
import logging
import math
from collections import deque
from typing import Any

from hotbed_farm._links.broker import Connection
from hotbed_farm._links.settings import SensorSettings
from hotbed_farm._links.templates import Template
from hotbed_proto import _links
from hotbed_proto._links import SENSOR_CHANGED, Readings, SensorNews
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.bus import Bus

SAMPLE_S = 1.0
STORE_SIZE = 1200
MAX_READINGS = 50
MAX_NAME_LENGTH = 100

log = logging.getLogger(__name__)


class Sensor:
    def __init__(self, id: str, settings: SensorSettings, bus: Bus, connection: Connection) -> None:
        self.settings = settings
        self._id = id
        self._bus = bus
        self._template = Template("state_response_template", settings.state_response_template)
        self._values: Readings = {}
        self._store: dict[str, deque[int | float]] = {}
        connection.listen(settings.state_topic, settings.qos, self._hear)
        connection.watchers.append(self._follow_connection)

    def describe(self, with_measurements: bool) -> _links.Sensor:
        options = self.settings
        parameters = [{**facts, "name": name} for name, facts in options.parameters.items()]
        store = {name: list(past) for name, past in self._store.items() if with_measurements}
        name = options.name or self._id
        return _links.Sensor(self._id, name, options.type, self._values, parameters, store)

    async def run(self) -> None:
        told: Readings = {}
        printers = None if self.settings.printers is None else list(self.settings.printers)
        while True:
            await asyncio.sleep(SAMPLE_S)
            values = self._values
            for name, value in values.items():
                if name in self._store or len(self._store) < MAX_READINGS:
                    self._store.setdefault(name, deque(maxlen=STORE_SIZE)).append(value)
            news = SensorNews(self._id, values, printers)
            if values != told and await self._bus.publish(SENSOR_CHANGED, news):
                told = values

    def _follow_connection(self, connected: bool) -> None:
        if not connected:
            self._values = {}

    def _hear(self, payload: bytes, _is_retained: bool) -> None:
        values: Readings = {}

        def set_result(name: object, value: Any) -> str:
            number = value if type(value) is int and abs(value) < 2**53 else float(value)
            if not math.isfinite(number):
                raise ValueError(f"{name} is not a finite number")
            values[str(name)[:MAX_NAME_LENGTH]] = number
            if len(values) > MAX_READINGS:
                raise ValueError(f"a sensor may have {MAX_READINGS} readings")
            return ""

        try:
            self._template.render(payload=payload.decode(errors="replace"), set_result=set_result)
        except Invalid as error:
            log.warning("[sensors.%s] %s", self._id, error)
        else:
            self._values = values
