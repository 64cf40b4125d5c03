"""OctoPrint's socket, for the firmware's replies and for news that is worth a poll."""

import asyncio
import re
from collections.abc import Callable
from typing import Any

import aiohttp
import msgspec
from msgspec import Struct

from hotbed_motion.drivers.network._faults import WrongKind
from hotbed_motion.drivers.network._http import ANSWER_S, MAX_ANSWER_BYTES, Http
from hotbed_motion.drivers.network._octoprint.answers import Login
from hotbed_motion.drivers.network._remote import Access

PING_S = 20.0
MAX_LINES = 200  # of one message
MAX_LINE_LENGTH = 1000

_ROUTINE = (
    r"ok\b|wait\b|\s*[TB]\d?:|echo:busy|Not SD print|SD printing"
    r"|Resend|rs |Error:.*(?:Line|expected line|[Cc]hecksum)"  # OctoPrint mends these itself
)
_REPLY = re.compile(rf"^Recv: (?!{_ROUTINE})(.+)")
# OctoPrint does not report the fan and the factors, but its log shows each line that sets them.
_SETTING = re.compile(r"^Send: (?:N\d+ )?M(106|107|220|221)\b([^*]*)")
_VALUE = re.compile(r"S(\d{1,4}(?:\.\d{1,9})?)")
_EVENTS = [
    *("PrinterStateChanged", "PrinterProfileModified", "SettingsUpdated", "Connected"),
    "MetadataStatisticsUpdated",
]


class _Current(Struct):
    logs: list[str] = []


class _Event(Struct):
    type: str


class _Message(Struct, rename="camel"):
    current: _Current | None = None
    event: _Event | None = None
    reauth_required: Any = None


_decode = msgspec.json.Decoder(_Message).decode


class Terminal:
    def __init__(self, access: Access) -> None:
        self.settings: dict[str, float] = {}  # `fan`, `speed` and `flow`, once they have been seen
        self._http = Http(access)  # the socket needs no key
        self._socket: aiohttp.ClientWebSocketResponse[bool] | None = None

    async def close(self) -> None:
        await self._http.close()

    async def open(self, login: Login) -> None:
        url = self._http.url("/sockjs/websocket")
        with self._http.faults():
            async with asyncio.timeout(ANSWER_S):
                self._socket = socket = await self._http.session.ws_connect(
                    url, heartbeat=PING_S, max_msg_size=MAX_ANSWER_BYTES
                )
            state = {"logs": f"{_REPLY.pattern}|{_SETTING.pattern}", "messages": False}
            await socket.send_json({"subscribe": {"state": state, "events": _EVENTS}})
            await socket.send_json({"throttle": 2})  # a message a second, at most
            await socket.send_json({"auth": f"{login.name}:{login.session}"})

    async def listen(self, respond: Callable[[str], None], on_event: Callable[[str], None]) -> None:
        """Returns when the socket closes, or its session is no longer valid."""
        assert self._socket
        async for frame in self._socket:
            if frame.type is not aiohttp.WSMsgType.TEXT:
                return
            try:
                message = _decode(frame.data)
            except msgspec.DecodeError:
                raise WrongKind("OctoPrint's socket can't be understood") from None
            if message.reauth_required:
                return
            if message.event and message.event.type in _EVENTS:
                if message.event.type == "Connected":
                    self.settings.clear()
                on_event(message.event.type)
            for line in message.current.logs[-MAX_LINES:] if message.current else ():
                if said := self.read(line):
                    respond(said)

    def read(self, line: str) -> str:
        """What the console shows of a line of the log. Versions before 1.8 send every line."""
        if reply := _REPLY.match(line):
            text = reply[1][:MAX_LINE_LENGTH]
            return f"!! {text[6:].strip()}" if text.startswith("Error:") else text
        if sent := _SETTING.match(line):
            code, value = sent[1], _VALUE.search(sent[2])
            if code in ("106", "107") and not re.search(r"P[1-9]", sent[2]):
                level = 0.0 if code == "107" else float(value[1]) if value else 255.0
                self.settings["fan"] = min(level / 255, 1.0)
            elif code in ("220", "221") and value:
                self.settings["speed" if code == "220" else "flow"] = float(value[1]) / 100
        return ""
