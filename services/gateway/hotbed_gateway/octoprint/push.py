"""The push socket, as a plain websocket and in SockJS's framing."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.selected_metadata import Scanned
from hotbed_gateway.kit.sockets import Socket, text_frame
from hotbed_gateway.kit.wire import dump_json, json_response, load_json
from hotbed_gateway.octoprint import views
from hotbed_gateway.octoprint.printer import history
from hotbed_gateway.octoprint.registry import dialect, route
from hotbed_gateway.octoprint.server import API_OF
from hotbed_gateway.octoprint.views import Json
from hotbed_proto import files, slicer
from hotbed_proto._timelapse import state_apart_from_parking
from hotbed_proto.auth import Credential, CredentialKind
from hotbed_proto.errors import HotbedError
from hotbed_proto.kit.printer_client import ConsoleLine, Event
from hotbed_proto.roots import Change
from hotbed_proto.status_objects import GcodeMove, MarlinLink

INTERVAL_S = 0.5
MAX_THROTTLE = 120
HEARTBEAT_S = 25.0
KEPT_LINES = 300
SECRETS: tuple[CredentialKind, ...] = ("one_shot", "access_token", "key")
STAGES = {"started": "Started", "done": "Done", "failed": "Failed", "cancelled": "Cancelled"}
ENDINGS = {"complete": ["PrintDone"], "cancelled": ["PrintCancelled", "PrintFailed"]}


class Listener:
    """One socket, and what it has been sent so far."""

    def __init__(self, call: Call, socket: Socket, is_sockjs: bool) -> None:
        self.interval_s = INTERVAL_S
        self._call, self._socket, self._is_sockjs = call, socket, is_sockjs
        self._lines: deque[str] = deque(maxlen=KEPT_LINES)
        self._state = views.state(call.printer.status)
        self._job_state = state_apart_from_parking(call.printer.status)
        self._awaits_history = False

    def send(self, kind: str, payload: Json) -> None:
        if self._socket.may_hear or kind in ("connected", "reauthRequired"):
            message = {kind: payload}
            self._socket.send(
                text_frame(b"a" + dump_json([message]) if self._is_sockjs else dump_json(message))
            )

    def event(self, name: str, payload: Json) -> None:
        self.send("event", {"type": name, "payload": payload})

    def hear(self, event: Event) -> None:
        if isinstance(event, ConsoleLine):
            if self._socket.may_hear:
                self._lines.append(event.response)
            return
        status = self._call.printer.status
        state, job_state = views.state(status), state_apart_from_parking(status)
        if state != self._state:
            self._state, text = state, state["text"]
            self.event(
                "PrinterStateChanged", {"state_id": text.upper().split()[0], "state_string": text}
            )
            self._send_current()
        if job_state and job_state != self._job_state:
            about = views.job(status, {})["file"] | {"time": progress(status).total_s}
            for name in _print_events(self._job_state, job_state):
                self.event(name, about)
            self._job_state = job_state

    async def send_history(self) -> None:
        temperatures: list[Json] = []
        self._awaits_history = True
        with suppress(HotbedError):
            temperatures = await history(
                self._call, list(views.heater_names(self._call.printer.status))
            )
        self._awaits_history = False
        self.send("history", self._current() | {"temps": temperatures})

    async def keep_sending(self) -> None:
        while True:
            await asyncio.sleep(self.interval_s)
            if self._socket.may_hear:
                self._send_current()
            elif self._is_sockjs and self._socket.last_sent < time.monotonic() - HEARTBEAT_S:
                self._socket.send(text_frame(b"h"))

    def _send_current(self) -> None:
        # clients expect the history first, and it includes all of this
        if not self._awaits_history:
            self.send("current", self._current())

    def _current(self) -> Json:
        status, lines = self._call.printer.status, list(self._lines)
        self._lines.clear()
        job = views.job(status, self._call.gateway.part(Scanned).of_selected(status))
        busy = {name: job["file"][name] for name in ("origin", "path")}
        heat = views.temperatures(status)
        return {
            "state": views.state(status),
            "job": job,
            "progress": views.job_progress(status),
            "currentZ": moves.gcode_position[2] if (moves := GcodeMove(status)) else None,
            "offsets": {key: now["offset"] for key, now in heat.items() if now["offset"]},
            "resends": {"count": MarlinLink(status).resends},
            "temps": [{"time": int(time.time()), **heat}] if status else [],
            "logs": [f"Recv: {line}" for line in lines],
            "messages": lines,
            "busyFiles": [busy] if progress(status).is_active else [],
            "serverTime": time.time(),
        }


def _print_events(before: str, now: str) -> list[str]:
    if not before:  # this is the printer's first known state, not a change
        return []
    if now == "printing":
        return ["PrintResumed" if before == "paused" else "PrintStarted"]
    if now == "paused":
        return ["PrintPaused"]
    return ENDINGS.get(now, ["PrintFailed"]) if before in ("printing", "paused") else []


class Listeners(dict[Listener, str]):
    """The open sockets, each with its printer."""

    def __init__(self, _gateway: Gateway) -> None:
        super().__init__()

    @contextmanager
    def holding(self, listener: Listener, call: Call) -> Iterator[None]:
        self[listener] = call.printer_name
        unwatch, sending = (
            call.printer.watch(listener.hear),
            call.gateway.spawn(listener.keep_sending()),
        )
        try:
            yield
        finally:
            unwatch()
            sending.cancel()
            del self[listener]

    def of(self, printer: str) -> list[Listener]:
        return [listener for listener, its in self.items() if printer in ("", its)]


@route("GET", "/sockjs/info", needs=Permission.PUBLIC, printer=False)
async def sockjs_info(_call: Call, _: Request) -> Response:
    return json_response(
        {
            "websocket": True,
            "cookie_needed": False,
            "origins": ["*:*"],
            "entropy": secrets.randbits(32),
        }
    )


async def _converse(call: Call, socket: Socket, is_sockjs: bool) -> None:
    listener = Listener(call, socket, is_sockjs)
    if is_sockjs:
        socket.send(text_frame(b"o"))
    hashes = {
        "plugin_hash": "",
        "config_hash": "",
        "debug": False,
        "safe_mode": None,
        "online": True,
    }
    listener.send("connected", {"version": API_OF, "display_version": API_OF, **hashes})
    with call.gateway.part(Listeners).holding(listener, call):
        if socket.may_hear:
            await listener.send_history()
        async for text in socket.messages():
            with suppress(HotbedError):  # the protocol has no way to refuse a message
                message = load_json(text)
                for each in message if isinstance(message, list) else [message]:
                    await _obey(
                        call, socket, listener, load_json(each) if isinstance(each, str) else each
                    )


async def _obey(call: Call, socket: Socket, listener: Listener, message: object) -> None:
    match message:
        case {"throttle": int(factor)}:
            listener.interval_s = INTERVAL_S * min(max(factor, 1), MAX_THROTTLE)
        case {"auth": str(proof)}:
            secret = proof.rpartition(":")[2]
            for kind in SECRETS:
                with suppress(HotbedError):
                    socket.caller = await call.gateway.credentials.check(Credential(kind, secret))
                    break
            if socket.may_hear:
                await listener.send_history()
            else:
                listener.send("reauthRequired", {"reason": "stale"})


dialect.websocket("/sockjs/websocket")(partial(_converse, is_sockjs=False))
dialect.websocket("/sockjs/{server}/{session}/websocket")(partial(_converse, is_sockjs=True))


@dialect.background
async def announce_files(gateway: Gateway) -> None:
    def tell(change: Change) -> None:
        for listener in gateway.part(Listeners).of(change.printer):
            listener.event("UpdatedFiles", {"type": "printables"})

    await relay(gateway, files.CHANGED, tell)


@dialect.background
async def announce_slicing(gateway: Gateway) -> None:
    def tell(job: slicer.Slicing) -> None:
        for listener in gateway.part(Listeners).of(job.printer):
            if job.stage in STAGES:
                ends = {
                    "stl": job.model,
                    "stl_location": "local",
                    "gcode": job.gcode,
                    "gcode_location": "local",
                }
                listener.event(
                    f"Slicing{STAGES[job.stage]}",
                    ends | {"slicer": job.slicer, "time": job.seconds, "reason": job.reason},
                )
            elif job.stage == "slicing":
                ends = {
                    "source_location": "local",
                    "source_path": job.model,
                    "dest_location": "local",
                    "dest_path": job.gcode,
                }
                listener.send(
                    "slicingProgress", ends | {"slicer": job.slicer, "progress": 100 * job.progress}
                )

    await relay(gateway, slicer.SLICING, tell)
