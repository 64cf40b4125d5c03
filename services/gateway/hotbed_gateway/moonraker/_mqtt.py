"""`server.mqtt.*`, and the answers to requests that come through the broker."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from starlette.requests import HTTPConnection

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.jsonrpc import Protocol
from hotbed_gateway.kit.wire import json_response, load_json
from hotbed_gateway.moonraker._links import serve_to_farm
from hotbed_gateway.moonraker.registry import METHODS, background, method
from hotbed_gateway.moonraker.rpc import CODE_FOR_STATUS
from hotbed_proto import _links
from hotbed_proto._links import MqttApiRequest, Qos, TopicName
from hotbed_proto.auth import Identity
from hotbed_proto.contract import Attached
from hotbed_proto.errors import Invalid, OutcomeUnknown
from hotbed_proto.kit.auditor import Actor, acting

LONGEST_WAIT_S = 3600.0
# These need a login or a socket, or would only lead back to the broker.
NOT_ON_THE_BROKER = ("access.", "server.mqtt.", "server.connection.", "printer.objects.subscribe")

Timeout = Annotated[float, msgspec.Meta(ge=0, le=LONGEST_WAIT_S)]


@method("server.mqtt.publish", http="POST", needs=Permission.ADMIN)
async def publish(
    call: Call,
    topic: TopicName,
    payload: Any = None,
    qos: Qos | None = None,
    retain: bool = False,
    timeout: Timeout | None = None,
) -> dict[str, str]:
    message = _links.MqttMessage(call.printer_name, topic, payload, qos, retain)
    await call.bus.call(_links.MQTT_PUBLISH, message, timeout_s=timeout or ...)
    return {"topic": topic}


@method("server.mqtt.subscribe", http="POST", needs=Permission.ADMIN)
async def subscribe(
    call: Call, topic: TopicName, qos: Qos | None = None, timeout: Timeout | None = None
) -> dict[str, Any]:
    """Wait for one message."""
    heard = _links.MqttHeard("", [])
    try:
        async with asyncio.timeout(LONGEST_WAIT_S if timeout is None else timeout):
            while not heard.payloads:
                request = _links.MqttListen(call.printer_name, topic, qos, heard.watch)
                heard = await call.bus.call(_links.MQTT_LISTEN, request)
    except TimeoutError:
        raise OutcomeUnknown("No message came on the topic in time") from None
    with suppress(Invalid):
        return {"topic": topic, "payload": load_json(heard.payloads[0])}
    return {"topic": topic, "payload": heard.payloads[0]}


@background
async def serve_api(gateway: Gateway) -> None:
    offered = {
        name: each for name, each in METHODS.items() if not name.startswith(NOT_ON_THE_BROKER)
    }
    protocol = Protocol(offered, CODE_FOR_STATUS)

    async def answer(gateway: Gateway, request: Attached[MqttApiRequest]) -> bytes:
        call = _call_for(gateway, request.message)
        acting.set(lambda: Actor.of(call.identity, "", "MQTT"))
        reply = await protocol.answer_text(call, request.data)
        return bytes(json_response(reply).body) if reply else b""

    await serve_to_farm(gateway, _links.MQTT_API, answer)


def _call_for(gateway: Gateway, request: MqttApiRequest) -> Call:
    scope = {
        "type": "http",
        "headers": [],
        "query_string": b"",
        "path": "/",
        "root_path": f"/printers/{request.printer}",
        "server": (gateway.settings.host, gateway.settings.port),
    }
    caller = Identity(request.role, printers=(request.printer,), key="MQTT")
    return Call(gateway, HTTPConnection(scope), caller, request.printer)
