"""A switch on an MQTT broker. The farm service holds the connection, and passes messages on."""

import asyncio
import json
import logging
from collections.abc import Callable
from typing import Any

from jinja2 import TemplateSyntaxError
from jinja2.sandbox import SandboxedEnvironment

from hotbed_motion.node.settings import _MqttSettings
from hotbed_proto._links import MQTT_LISTEN, MQTT_PUBLISH, MqttListen, MqttMessage
from hotbed_proto.computer import PowerState
from hotbed_proto.errors import CommandFailed, HotbedError, Invalid
from hotbed_proto.kit.bus import Bus

RETRY_S = 2.0
TEMPLATES = ("command_payload", "query_payload", "state_response_template")

log = logging.getLogger(__name__)


class MqttPlug:
    def __init__(
        self, name: str, settings: _MqttSettings, bus: Bus, note: Callable[[PowerState], None]
    ) -> None:
        environment = SandboxedEnvironment("{%", "%}", "{", "}", extensions=["jinja2.ext.do"])
        environment.filters["fromjson"] = json.loads
        environment.globals["log_debug"] = log.debug
        try:
            self._templates = {
                option: environment.from_string(getattr(settings, option)) for option in TEMPLATES
            }
        except TemplateSyntaxError as error:
            raise Invalid(f"a template of the power device {name} is invalid: {error}") from None
        self._name = name
        self._settings = settings
        self._bus = bus
        self._note = note
        self._state: PowerState = "init"
        self._failure = ""
        self._is_listening = asyncio.Event()
        self._answered = asyncio.Event()
        self._last_request, self._response_count = "", 0

    async def follow(self) -> None:
        """Keep the state up to date, also when someone else works the switch."""
        options = self._settings
        await self._bus.wait_connected()
        while True:
            try:
                # The farm takes the printer's name from the node's own identity.
                request = MqttListen("", options.state_topic, options.qos)
                request.watch = (await self._bus.call(MQTT_LISTEN, request)).watch
                self._is_listening.set()
                if not self._last_request:
                    await self._query()
                while True:
                    for payload in (await self._bus.call(MQTT_LISTEN, request)).payloads:
                        self._hear(payload)
            except HotbedError as error:
                self._is_listening.clear()
                self._learn("error", error.message)
            await asyncio.sleep(RETRY_S)

    async def send(self, command: str) -> bool:
        """Send `on`, `off` or `status`, and say whether the switch is then on."""
        self._last_request = "refresh" if command == "status" else f"power_{command}"
        self._response_count = 0
        try:
            async with asyncio.timeout(self._settings.state_timeout):
                await self._is_listening.wait()
                await self._exchange(command)
        except TimeoutError:
            if self._is_listening.is_set():
                self._learn("error", f"nothing came on {self._settings.state_topic} in time")
            raise CommandFailed(self._failure or "the farm service did not answer") from None
        except HotbedError as error:
            raise CommandFailed(error.message) from None
        finally:
            self._last_request = ""
        if self._state == "error":
            raise CommandFailed(self._failure)
        return self._state == "on"

    async def _exchange(self, command: str) -> None:
        options = self._settings
        self._answered.clear()
        if command == "status":
            await self._query()
            expects_answer = bool(options.query_topic) or self._state not in ("on", "off")
        else:
            expects_answer = self._state != command  # some devices tell only of a change
            payload = self._render("command_payload", command=command)
            await self._publish(options.command_topic, payload, options.retain_command_state)
            if options.query_after_command:
                await self._query()
        if expects_answer:
            await self._answered.wait()

    async def _query(self) -> None:
        if topic := self._settings.query_topic:
            await self._publish(topic, self._render("query_payload"))

    async def _publish(self, topic: str, payload: str, retain: bool = False) -> None:
        message = MqttMessage("", topic, payload, self._settings.qos, retain)
        await self._bus.call(MQTT_PUBLISH, message)

    def _hear(self, payload: str) -> None:
        self._response_count += 1
        try:
            word = self._render(
                "state_response_template",
                payload=payload,
                last_request=self._last_request,
                response_count=self._response_count,
            ).lower()
        except CommandFailed as error:
            self._learn("error", error.message)
            return
        if word in ("on", "off"):
            self._learn("on" if word == "on" else "off")
        elif word != "discard":
            self._learn("error", f'its state is {word[:40]!r}, not "on" or "off"')

    def _learn(self, state: PowerState, failure: str = "") -> None:
        if failure and failure != self._failure:
            log.warning("the power device %s failed: %s", self._name, failure)
        self._state, self._failure = state, failure
        self._answered.set()
        self._note(state)

    def _render(self, option: str, **context: Any) -> str:
        try:
            return self._templates[option].render(context).strip()
        except Exception as error:  # a template can raise anything on a payload it didn't expect
            raise CommandFailed(f"its {option} failed: {str(error)[:200]}") from None
