"""Applications that ask for a key, and wait for a person to approve. Anybody may ask."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

from hotbed_auth import keys
from hotbed_auth.rights import MAX_NAME_LENGTH, checked_name, lesser_role, normal
from hotbed_proto.auth import AskedForKey, AskForKey, Decision, Identity, KeyRequest, NewKey
from hotbed_proto.errors import NotFound, RateLimited

LIFETIME_S = 600.0
UNPOLLED_S = 60.0  # a request that is not polled for this long has been abandoned
MAX_WAITING = 200
MAX_PER_ADDRESS = 10


@dataclass
class _Waiting:
    request: KeyRequest
    asked: float
    polled: float
    granted: NewKey | None = None  # made only when it is fetched, so that no key lies unclaimed


class KeyRequests:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._waiting: dict[str, _Waiting] = {}  # by the fingerprint of the application's token

    def ask(self, ask: AskForKey) -> AskedForKey:
        app = checked_name(normal(ask.app).strip()[:MAX_NAME_LENGTH].strip(), "An app's name")
        user = checked_name(ask.user, "A user name") if ask.user else None
        self._drop_lapsed()
        from_there = sum(each.request.address == ask.address for each in self._waiting.values())
        if from_there >= MAX_PER_ADDRESS or len(self._waiting) >= MAX_WAITING:
            raise RateLimited("Too many requests for a key are waiting; try again in a minute")
        request = KeyRequest(secrets.token_hex(8), app, ask.printer, ask.address, user, time.time())
        token, now = keys.random_key(), self._clock()
        self._waiting[keys.fingerprint(token)] = _Waiting(request, now, now)
        return AskedForKey(request, token)

    def open_to(self, caller: Identity) -> list[KeyRequest]:
        self._drop_lapsed()
        undecided = (each.request for each in self._waiting.values() if each.granted is None)
        return [request for request in undecided if _may_decide(caller, request)]

    def decide(self, decision: Decision) -> KeyRequest:
        request = next((each for each in self.open_to(decision.by) if each.id == decision.id), None)
        if request is None:
            raise NotFound("This request has lapsed, has been decided, or is not yours to decide")
        [slot] = (slot for slot, each in self._waiting.items() if each.request is request)
        if decision.approve:
            role = lesser_role(decision.by.role, "operator")
            printers = (request.printer,) if request.printer else None
            granted = NewKey(request.app, role, printers, decision.by.user)
            self._waiting[slot].granted = granted
        else:
            del self._waiting[slot]
        return request

    def collect(self, token: str) -> NewKey | None:
        """The key to create, returned only once. None while the request is undecided."""
        self._drop_lapsed()
        slot = keys.fingerprint(token)
        if slot not in self._waiting:
            raise NotFound("This request for a key was denied, or has lapsed")
        waiting = self._waiting[slot]
        waiting.polled = self._clock()
        if waiting.granted:
            del self._waiting[slot]
        return waiting.granted

    def _drop_lapsed(self) -> None:
        now = self._clock()
        self._waiting = {
            slot: each
            for slot, each in self._waiting.items()
            if now - each.asked < LIFETIME_S and now - each.polled < UNPOLLED_S
        }


def _may_decide(caller: Identity, request: KeyRequest) -> bool:
    # A viewer could give only a key that cannot upload, and the request would be used up.
    if not caller.may_make_keys or caller.role == "viewer":
        return False
    if caller.printers is not None and request.printer not in caller.printers:
        return False
    return caller.manages_access or request.user in (None, caller.user)
