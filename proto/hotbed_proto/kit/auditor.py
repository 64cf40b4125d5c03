"""Makes the audit trail from the bus calls of a process that acts for people.

Every change that a person asks for, in any dialect, ends as a bus call. It is recorded there, after
the call, and stored later, so no handler can forget it and no command waits for it.
"""

import asyncio
import logging
import re
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Self

import msgspec
from msgspec import UNSET

from hotbed_proto import audit, auth
from hotbed_proto._operations import Operate, for_klipper, is_move
from hotbed_proto.contract import Endpoint
from hotbed_proto.errors import HotbedError, OutcomeUnknown, RateLimited
from hotbed_proto.files import is_shared
from hotbed_proto.kit.bus import Bus
from hotbed_proto.printer import RunScript
from hotbed_proto.roots import GCODES, Place

MAX_WAITING = 20_000
MAX_DETAIL_LENGTH = 500
BATCH = 100
GATHER_S = 0.2
RETRY_S = 1.0

# A call that is not `repeatable` changes something, and is recorded under its own name. This table
# renames some calls, adds repeatable ones that change something, and omits those mapped to None.
ACTIONS: dict[str, str | None] = {
    "emergency_stop": "stop",
    "pause_resume.pause": "print.pause",
    "pause_resume.resume": "print.resume",
    "pause_resume.cancel": "print.cancel",
    "gcode.script": "gcode",
    "control": "gcode",
    "gcode.restart": "restart",
    "gcode.firmware_restart": "restart.firmware",
    "files.upload.commit": "files.write",
    "query_endstops.status": None,
    "power.get": None,
    **dict.fromkeys(("webcam.open", "webcam.read", "webcam.close")),
    "replies.add": None,
    "print.start_selected": "print.start",
    "auth.login": "login",
    "auth.link": "login.link",
    "auth.key.replace": "access.admin_key.replace",
    "farm.printers.add": "farm.printers.add",
    "farm.printers.join": "farm.printers.add",
    "farm.addresses.add": "farm.printers.add",
    "farm.printers.make_first": "farm.printers.make_first",
    "farm.queue.remove": "farm.queue.remove",
    "farm.queue.jump": "farm.queue.jump",
    "farm.queue.pause": "farm.queue.pause",
    "farm.printers.join_again": "farm.printers.show_join",
    "farm.settings.delete": None,
}
# G-code that does the same as a button is recorded under the button's action.
GCODE_ACTIONS = {
    action: re.compile(rf"(?im)(?:^|\r)[ \t]*(?:N\d+[ \t]*)?(?:{commands})(?![\w.])")
    for action, commands in {
        "config.write": "SAVE_CONFIG|RESTORE_CONFIG",
        "print.cancel": "CANCEL_PRINT|M0|M524",
        "print.start": "SDCARD_PRINT_FILE|M32",
        "print.resume": "RESUME|M24",
        "print.pause": "PAUSE|M25",
    }.items()
}
# Only these fields of a request are quoted, so a new one that holds a secret stays out.
QUOTED = (
    *("filename", "path", "paths", "place", "source", "destination", "force"),
    *("name", "app", "role", "printers", "approve", "device", "action", "id", "ids"),
    *("model", "gcode", "copies", "priority", "first", "before", "after"),
    *("rejoin", "end_print", "version", "method", "kind", "button"),
)
_ABOUT_A_FILE = ("print.", "farm.jobs.")  # the beginnings of actions
_NAMES_A_FILE = re.compile(r"(?i)\b(?:filename|path)[:=]|\bM32\b")
# RepRapFirmware's commands that carry a password.
_SECRET_GCODE = re.compile(r"(?i)(M0*(?:551|586|587|589))(?!\d)[^\n]*")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Actor:
    user: str | None
    key: str | None
    address: str
    via: str
    file: str = ""  # the one that is being printed or is queued, since such calls do not name it

    @classmethod
    def of(cls, identity: auth.Identity | None, address: str, via: str, file: str = "") -> Self:
        if identity is None:
            return cls(None, None, address, via, file)
        key = identity.key or ("admin" if identity.session and not identity.user else None)
        return cls(identity.user, key, address, via, file)


# Set it where a request enters. Like the request's id, it follows the task.
acting: ContextVar[Callable[[], Actor] | None] = ContextVar("acting", default=None)


class Auditor:
    """Use as `async with Auditor(bus)`. While auth is away, entries wait in memory."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._seen: deque[Callable[[], audit.Entry]] = deque()
        self._waiting: deque[audit.Entry] = deque()
        self._noted = asyncio.Event()
        # failed requests, which may be sent again
        self._failed: deque[object] = deque(maxlen=BATCH)

    async def __aenter__(self) -> Self:
        self._bus.witness = self._witness
        self._storing = asyncio.create_task(self._keep_storing())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._storing.cancel()
        self._note()
        with suppress(HotbedError, TimeoutError):
            async with asyncio.timeout(RETRY_S):
                await self._store()
        for entry in self._waiting:
            _log_instead(entry)

    def _witness(
        self, endpoint: Endpoint[Any, Any], request: object, result: object, started: float
    ) -> None:
        if (who := acting.get()) is None or action_of(endpoint) is None:
            return
        if isinstance(result, RateLimited):
            return  # otherwise a flood of logins would flood the audit trail
        if isinstance(result, BaseException):
            # A stop is sent ten times a second until its printer answers.
            if any(request is failed for failed in self._failed):
                return
            self._failed.append(request)
        self._seen.append(partial(entry_for, who(), endpoint, request, result, started))
        asyncio.get_running_loop().call_soon(self._note)  # the caller's reply goes out first

    def _note(self) -> None:
        while self._seen:
            entry = self._seen.popleft()()
            if len(self._waiting) < MAX_WAITING:
                self._waiting.append(entry)
                self._noted.set()
            else:
                _log_instead(entry)

    async def _keep_storing(self) -> None:
        while True:
            await self._noted.wait()
            await asyncio.sleep(GATHER_S)
            try:
                await self._store()
                self._noted.clear()
            except HotbedError:
                await asyncio.sleep(RETRY_S)

    async def _store(self) -> None:
        while batch := list(islice(self._waiting, BATCH)):
            await self._bus.call(audit.RECORD, audit.Entries(batch))
            for _ in batch:
                self._waiting.popleft()


def action_of(endpoint: Endpoint[Any, Any]) -> str | None:
    """The action that a call is recorded as, or None if it changes nothing."""
    name = endpoint.subject.split(".", 2)[2] if endpoint.printer else endpoint.subject
    if name in ACTIONS or endpoint.repeatable:
        return ACTIONS.get(name)
    return re.sub(r"^auth\.", "access.", name)


def entry_for(
    actor: Actor, endpoint: Endpoint[Any, Any], request: object, reply: object, started: float
) -> audit.Entry:
    """`reply` may be what the call raised."""
    outcome = "ok"
    if isinstance(reply, BaseException):
        outcome = reply.code if isinstance(reply, HotbedError) else OutcomeUnknown.code
    action = action_of(endpoint) or endpoint.subject
    printer = endpoint.printer or getattr(request, "printer", None)
    if isinstance(request, RunScript):
        found = (name for name, command in GCODE_ACTIONS.items() if command.search(request.script))
        action = next(found, action)
    if isinstance(request, Operate) and is_move(request.operation):
        action = "gcode.by_hand"
    if place := _place_of(request):
        shared = place.root == GCODES and is_shared(place.path)
        printer = None if shared else place.printer
        if place.root != GCODES:
            action = action.replace("files.", f"{place.root}.", 1)
    if isinstance(reply, auth.Login) and action.startswith("login"):
        actor = Actor.of(reply.identity, actor.address, actor.via)
    detail = _detail(request, reply)
    if actor.file and action.startswith(_ABOUT_A_FILE) and not _NAMES_A_FILE.search(detail):
        detail = ", ".join(filter(None, (f"path: {actor.file}", detail)))
    return audit.Entry(
        secrets.token_hex(8),
        started,
        action,
        printer if isinstance(printer, str) and printer else None,
        detail if len(detail) <= MAX_DETAIL_LENGTH else detail[: MAX_DETAIL_LENGTH - 1] + "…",
        outcome,
        actor.user,
        actor.key,
        actor.address,
        actor.via,
    )


def _place_of(request: object) -> Place | None:
    places = (request, getattr(request, "place", None), getattr(request, "destination", None))
    return next((place for place in places if isinstance(place, Place)), None)


def _detail(request: object, reply: object) -> str:
    if isinstance(request, Operate):
        return for_klipper(request.operation, {}).script
    if isinstance(request, RunScript):
        return _SECRET_GCODE.sub(r"\1 …", request.script.strip()[: 2 * MAX_DETAIL_LENGTH])
    # These requests name their subject only by its id.
    sources: list[object] = [reply] if isinstance(reply, auth.Key | auth.KeyRequest) else []
    sources += [getattr(request, "job", None), request, getattr(request, "change", None)]
    fields = {
        name: _text(value)
        for source in sources
        for name in QUOTED
        if (value := getattr(source, name, UNSET)) not in (UNSET, "")
        and (value is not None or name == "printers")
        and (value is not False or name == "approve")
    }
    if isinstance(request, auth.ChangeUser) and request.password is not UNSET:
        fields["password"] = "changed"
    return ", ".join(f"{name}: {text}" for name, text in fields.items())


def _text(value: object) -> str:
    match value:
        case None:
            return "all"
        case Place():
            return f"{value.root}/{value.path}"
        case list() | tuple():
            return " ".join(map(_text, value[:BATCH]))
    return str(value)


def _log_instead(entry: audit.Entry) -> None:
    log.warning(
        "not in the audit trail, because auth is unavailable: %s",
        msgspec.json.encode(entry).decode(),
    )
