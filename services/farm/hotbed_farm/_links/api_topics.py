"""Moonraker's JSON-RPC on the broker. A gateway answers each request."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from typing import Any

import msgspec

from hotbed_farm._links.broker import Connection
from hotbed_farm._links.settings import MqttSettings
from hotbed_proto._links import MQTT_API, MqttApiRequest
from hotbed_proto.contract import Attached
from hotbed_proto.errors import HotbedError, OutcomeUnknown
from hotbed_proto.kit.bus import Bus

REQUEST, RESPONSE = "/moonraker/api/request", "/moonraker/api/response"
MAX_UNANSWERED = 100
REMEMBERED_STAMPS = 100
DUPLICATE = -10000  # Moonraker's code

log = logging.getLogger(__name__)


class ApiTopics:
    def __init__(
        self, bus: Bus, connection: Connection, printer: str, settings: MqttSettings
    ) -> None:
        assert settings.api_role
        self._bus = bus
        self._connection = connection
        self._caller = MqttApiRequest(printer, settings.api_role)
        self._instance = settings.instance_of(printer)
        self._qos = settings.api_qos
        self._stamps = deque[object](maxlen=REMEMBERED_STAMPS)
        self._unanswered: set[asyncio.Task[None]] = set()
        connection.listen(self._instance + REQUEST, self._qos, self._hear)

    async def run(self) -> None:
        try:
            await asyncio.Future()
        finally:
            for task in self._unanswered:
                task.cancel()

    def _hear(self, payload: bytes, is_retained: bool) -> None:
        if is_retained:  # it would run again with every connection
            log.warning("a retained request on %s is ignored", self._instance + REQUEST)
            return
        may_be_stop = b"emergency_stop" in payload or b"M112" in payload.upper()
        is_busy = len(self._unanswered) >= MAX_UNANSWERED and not may_be_stop
        task = asyncio.create_task(self._answer(payload, is_busy))
        self._unanswered.add(task)
        task.add_done_callback(self._unanswered.discard)

    async def _answer(self, payload: bytes, is_busy: bool) -> None:
        message, reply = None, b""
        with suppress(ValueError, RecursionError):  # the gateway says what is wrong with it
            message = msgspec.json.decode(payload)
        if is_busy:
            reply = _refusal(message, 429, f"{MAX_UNANSWERED} requests are unanswered")
        elif self._is_duplicate(message):
            reply = _refusal(message, DUPLICATE, "A request with this mqtt_timestamp has been run")
        else:
            try:
                reply = await self._bus.call(MQTT_API, Attached(self._caller, payload))
            except HotbedError as error:
                status = 504 if isinstance(error, OutcomeUnknown) else 503
                reply = _refusal(message, status, error.message)
        with suppress(HotbedError):  # the broker has gone, and the client with it
            if reply:
                await self._connection.publish(self._instance + RESPONSE, reply, self._qos)

    def _is_duplicate(self, message: object) -> bool:
        stamps = [
            params["mqtt_timestamp"]
            for request in _requests(message)
            if isinstance(params := request.get("params"), dict)
            and isinstance(params.get("mqtt_timestamp"), int | float | str)
        ]
        if any(stamp in self._stamps for stamp in stamps):
            return True
        self._stamps.extend(stamps)
        return False


def _requests(message: object) -> list[dict[str, Any]]:
    batch = message if isinstance(message, list) else [message]
    return [request for request in batch if isinstance(request, dict)]


def _refusal(message: object, code: int, text: str) -> bytes:
    replies = [
        {"jsonrpc": "2.0", "error": {"code": code, "message": text}, "id": request["id"]}
        for request in _requests(message)
        if "id" in request
    ]
    if not replies:
        return b""
    return msgspec.json.encode(replies if isinstance(message, list) else replies[0])
