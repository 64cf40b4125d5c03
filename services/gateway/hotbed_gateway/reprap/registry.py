"""What RepRapFirmware's routes share: sessions, and `err` codes."""

import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Gateway
from hotbed_gateway.kit.dialect import Dialect, HttpHandler
from hotbed_gateway.kit.origins import Provenance
from hotbed_gateway.kit.wire import json_response
from hotbed_proto import auth
from hotbed_proto.auth import RR_IDLE_S, RR_NOTE_S, Identity, RrSession
from hotbed_proto.errors import HotbedError, Invalid, Unauthorized

MAX_KEPT = 4096

Json = dict[str, Any]


@dataclass
class _Use:
    last: float
    noted: float = field(default_factory=time.monotonic)


class SessionCache:
    """A cache of auth's sessions.

    One that is in use is answered from here, even while auth is down.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._uses: dict[RrSession, _Use] = {}  # least recently used first

    def opened(self, opened: auth.OpenedRr) -> None:
        self._gateway.credentials.remember(opened.session.credential, auth.Proof(opened.identity))
        self._uses.pop(opened.session, None)
        self._uses[opened.session] = _Use(time.monotonic())
        if len(self._uses) > MAX_KEPT:
            del self._uses[next(iter(self._uses))]

    def forget(self, session: RrSession) -> None:
        self._uses.pop(session, None)
        self._gateway.credentials.forget(session.credential)

    async def identify(self, session: RrSession) -> Identity:
        use = self._uses.get(session)
        if use is None or time.monotonic() - use.last > RR_IDLE_S:
            self.forget(session)
            identity = await self._gateway.credentials.check(session.credential)
            self.opened(auth.OpenedRr(session, identity))
            return identity
        self.touch(session)
        return await self._gateway.credentials.check(session.credential)

    def touch(self, session: RrSession) -> None:
        if use := self._uses.pop(session, None):
            self._uses[session], use.last = use, time.monotonic()
            if use.last - use.noted > RR_NOTE_S:
                use.noted = use.last
                self._gateway.spawn(self._note(session))

    async def _note(self, session: RrSession) -> None:
        with suppress(HotbedError):
            try:
                await self._gateway.bus.call(auth.CHECK, session.credential)
            except Unauthorized:
                self.forget(session)


def session_of(call: Call, printer: str | None = None) -> RrSession:
    key = call.connection.headers.get("x-session-key", "")
    number = int(key) if key.isascii() and key.isdigit() and len(key) < 12 else 0
    return RrSession(printer or call.printer_name, call.address, number)


def may_use_address(call: Call) -> bool:
    """A session without a key belongs to an address, so all pages in its browsers share it."""
    scope = call.connection.scope
    return not scope["address_hidden"] and scope["provenance"] is not Provenance.FOREIGN


async def _identify(call: Call) -> Identity | None:
    scope, headers = call.connection.scope, call.connection.headers
    # These routes change things by GET, so a browser must show that the page is ours. It always
    # names itself Mozilla, and no page can change that for an image or a form.
    is_browser = headers.get("user-agent", "").startswith("Mozilla/")
    if is_browser and scope["provenance"] is Provenance.UNSTATED:
        scope["provenance"] = Provenance.FOREIGN
    if "x-api-key" in headers or headers.get("authorization", "").lower().startswith("bearer"):
        return None
    with suppress(HotbedError):  # the usual credentials are tried next
        session = session_of(
            call, await call.gateway.directory.resolve(call.connection.scope["printer"])
        )
        if session.key or may_use_address(call):
            return await call.gateway.part(SessionCache).identify(session)
    return None


dialect = Dialect(identify=_identify)
route = dialect.route


def with_err(handler: Callable[[Call, Request], Awaitable[Json | None]]) -> HttpHandler:
    """Success is `err` 0. A refusal is `err` 1, with a `message` that is ours."""

    @wraps(handler)
    async def answer(call: Call, request: Request) -> Response:
        try:
            return json_response({"err": 0, **(await handler(call, request) or {})})
        except HotbedError as error:
            return json_response({"err": 1, "message": error.message})

    return answer


def argument(request: Request, name: str) -> str:
    if (value := request.query_params.get(name)) is None:
        raise Invalid(f'The parameter "{name}" is missing')
    return value


def number(request: Request, name: str, default: int = 0) -> int:
    text = request.query_params.get(name) or str(default)
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise Invalid(f'The parameter "{name}" must be a whole number')
    return int(text)


def date(seconds: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(seconds))
