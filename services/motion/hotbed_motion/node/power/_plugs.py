"""Switches with an HTTP API of their own: Tasmota, Shelly, and Home Assistant's entities."""

import time
from typing import Any
from urllib.parse import quote, urlencode

from hotbed_motion.node.power.http_switch import Request
from hotbed_motion.node.settings import (
    _HomeAssistantSettings,
    _PlugSettings,
    _ShellySettings,
    _TasmotaSettings,
)
from hotbed_proto.errors import CommandFailed


def _url(settings: _PlugSettings, path: str, login: str = "") -> str:
    host, slash, prefix = settings.address.strip("/").partition("/")
    port = f":{settings.port}" if settings.port and ":" not in host.rpartition("]")[2] else ""
    return f"{settings.protocol}://{login}{host}{port}{slash}{quote(prefix)}/{path}"


def _fields(request: Request, causes: dict[int, str] | None = None) -> dict[str, Any]:
    """`causes` tells what an HTTP status means in answer to this request."""
    response = request.send()
    if causes and response.status_code in causes:
        raise CommandFailed(causes[response.status_code])
    if response.status_code in (401, 403):
        raise CommandFailed("it refused the password or the token")
    response.raise_for_status()
    try:
        answer = response.json()
    except (ValueError, RecursionError):
        raise CommandFailed("its answer is not JSON; is its type right?") from None
    return answer if isinstance(answer, dict) else {}


def _is_on(state: object, missing: str) -> bool:
    if state is None:
        raise CommandFailed(missing)
    if (word := str(state).lower()) not in ("on", "off"):
        raise CommandFailed(f"its state is {word[:40]!r}")
    return word == "on"


class Tasmota:
    def __init__(self, settings: _TasmotaSettings) -> None:
        self._settings = settings

    def send(self, command: str) -> bool:
        relay = f"Power{self._settings.output_id}"
        if command == "off" and self._settings.timer:
            self._run(f"Backlog Delay {self._settings.timer * 10}; {relay} off")  # in tenths
            return False
        answer = self._run(relay if command == "status" else f"{relay} {command}")
        # A plug with one relay leaves the number out.
        state = answer.get(relay.upper(), answer.get("POWER") if relay == "Power1" else None)
        return _is_on(state, f"it has no output {self._settings.output_id}")

    def _run(self, command: str) -> dict[str, Any]:
        settings = self._settings
        query = urlencode({"user": settings.user, "password": settings.password, "cmnd": command})
        answer = _fields(Request(_url(settings, f"cm?{query}")))
        if "WARNING" in answer:  # old firmware says this with status 200
            raise CommandFailed("it refused the password")
        return answer


class Shelly:
    def __init__(self, settings: _ShellySettings) -> None:
        self._settings = settings

    def send(self, command: str) -> bool:
        settings = self._settings
        query = "" if command == "status" else f"?turn={command}"
        if command == "off" and settings.timer and self.send("status"):
            query = f"?turn=on&timer={settings.timer}"  # it flips back when the time is up
        login = f"{quote(settings.user, safe='')}:{quote(settings.password, safe='')}@"
        url = _url(settings, f"relay/{settings.output_id}{query}", login * bool(settings.password))
        answer = _fields(Request(url))
        if not isinstance(answer.get("ison"), bool):
            raise CommandFailed(f"it has no output {settings.output_id}")
        return answer["ison"] and not (settings.timer and answer.get("timer_remaining"))


class HomeAssistant:
    def __init__(self, settings: _HomeAssistantSettings) -> None:
        self._settings = settings

    def send(self, command: str) -> bool:
        settings = self._settings
        if command != "status":
            request = self._request(f"services/{settings.domain}/turn_{command}")
            request.set_method("POST")
            request.set_body({"entity_id": settings.device})
            _fields(request, {400: f"Home Assistant refused {settings.domain}.turn_{command}"})
            time.sleep(settings.status_delay)  # an entity learns its new state a moment later
        missing = {404: f"Home Assistant has no entity {settings.device}"}
        state = _fields(self._request(f"states/{settings.device}"), missing).get("state")
        return _is_on(state, f"it gave no state for {settings.device}")

    def _request(self, path: str) -> Request:
        request = Request(_url(self._settings, f"api/{path}"))
        request.add_header("Authorization", f"Bearer {self._settings.token}")
        return request
