"""The one check of credentials, for every dialect.

Auth is asked once about a key or a token, and its answer is kept for as long as the session lasts.
So a request needs no bus call, and signed-in users can still stop a printer while auth is down.
"""

import asyncio
import ipaddress
import time
from contextlib import suppress

from starlette.requests import HTTPConnection
from starlette.responses import Response

from hotbed_gateway.kit.origins import Provenance
from hotbed_gateway.kit.sockets import Sockets
from hotbed_gateway.settings import GatewaySettings
from hotbed_proto import auth
from hotbed_proto.auth import Credential, Identity
from hotbed_proto.errors import HotbedError, Unauthorized
from hotbed_proto.kit.bus import Bus

MAX_KEPT = 4096
MAX_SECRET_LENGTH = 2048
REVIEW_EVERY_S = 10.0  # in case the event of a revocation was lost
SESSIONS_PER_CALL = 1000


class Credentials:
    def __init__(self, bus: Bus, settings: GatewaySettings, sockets: Sockets) -> None:
        # Browsers share cookies among a host's ports, where another hotbed may be.
        self.cookie_name = f"hotbed_{settings.port}"
        self._bus = bus
        self._sockets = sockets
        self._kept: dict[Credential, auth.Proof] = {}  # least recently used first
        self._networks = sorted(
            (
                (ipaddress.ip_network(cidr), role)
                for cidr, role in settings.trusted_networks.items()
            ),
            key=lambda entry: -entry[0].prefixlen,
        )

    async def identify(self, request: HTTPConnection, *, page: bool = False) -> Identity | None:
        """Who is asking, or None.

        A wrong key or token raises Unauthorized; a stale cookie is ignored.

        Credentials that a browser adds by itself count only from our own pages, or to open a
        `page`.
        """
        if credential := _stated_credential(request):
            return await self.check(credential)
        provenance = Provenance.OURS if page else request.scope["provenance"]
        if provenance is Provenance.OURS and (cookie := request.cookies.get(self.cookie_name)):
            with suppress(Unauthorized):
                return await self.check(Credential("cookie", cookie))
        return None if provenance is Provenance.FOREIGN else self.trusted(request)

    def trusted(self, request: HTTPConnection) -> Identity | None:
        # Behind a proxy that isn't listed, everybody would have the proxy's address.
        if not self._networks or not request.client or request.scope["address_hidden"]:
            return None
        with suppress(ValueError):
            address = ipaddress.ip_address(request.client.host.removeprefix("::ffff:"))
            for network, role in self._networks:
                if address in network:
                    return Identity(role)
        return None

    async def check(self, credential: Credential) -> Identity:
        proof = self._kept.pop(credential, None)
        if proof is None or (proof.expires is not None and proof.expires <= time.time()):
            if len(credential.secret) > MAX_SECRET_LENGTH:
                raise Unauthorized("Invalid key or token")
            proof = await self._bus.call(auth.CHECK, credential)
        if credential.kind != "one_shot":
            self.remember(credential, proof)
        return proof.identity

    async def _as_of_now(self, request: HTTPConnection, then: Identity) -> Identity | None:
        """Who made a request that is still being answered, which a one-shot token can't tell."""
        stated = _stated_credential(request)
        if not (stated and stated.kind == "one_shot"):
            return await self.identify(request)
        if not then.session:
            return then
        found = await self._bus.call(auth.IDENTIFY_SESSIONS, auth.SessionIds([then.session]))
        return found.by_session.get(then.session)

    def set_cookie(self, response: Response, request: HTTPConnection, login: auth.Login) -> None:
        self.remember(
            Credential("cookie", login.cookie),
            auth.Proof(login.identity, time.time() + login.lifetime_s),
        )
        response.set_cookie(
            self.cookie_name,
            login.cookie,
            max_age=login.lifetime_s,
            secure=request.scope["scheme"] == "https",
            httponly=True,
            samesite="strict",
        )

    def knows(self, credential: Credential) -> bool:
        return credential in self._kept

    def forget(self, credential: Credential) -> None:
        self._kept.pop(credential, None)

    def remember(self, credential: Credential, proof: auth.Proof) -> None:
        self._kept[credential] = proof
        if len(self._kept) > MAX_KEPT:
            del self._kept[next(iter(self._kept))]

    async def review(self) -> None:
        """Follow changes of role, and drop the credentials and sockets of ended sessions."""
        callers = [proof.identity for proof in self._kept.values()]
        callers += [socket.caller for socket in self._sockets if socket.caller]
        sessions = list({caller.session for caller in callers if caller.session})
        now: dict[str, Identity | None] = {}
        with suppress(HotbedError):  # the next review asks again
            for start in range(0, len(sessions), SESSIONS_PER_CALL):
                batch = auth.SessionIds(sessions[start : start + SESSIONS_PER_CALL])
                found = (await self._bus.call(auth.IDENTIFY_SESSIONS, batch)).by_session
                now |= {session: found.get(session) for session in batch.ids}
        for credential, proof in list(self._kept.items()):
            if identity := now.get(proof.identity.session, proof.identity):
                self._kept[credential] = auth.Proof(identity, proof.expires)
            else:
                del self._kept[credential]
        for socket in self._sockets:
            if (
                socket.caller
                and (identity := now.get(socket.caller.session, socket.caller)) != socket.caller
            ):
                socket.caller = identity
                if not socket.may_hear:
                    socket.revoke()

    async def keep_reviewing(self) -> None:
        changed = asyncio.Event()
        subscription = await self._bus.subscribe(auth.CHANGED, lambda _: changed.set())
        try:
            while True:
                with suppress(TimeoutError):  # not wait_for: on 3.11 it can lose a cancellation
                    async with asyncio.timeout(REVIEW_EVERY_S):
                        await changed.wait()
                changed.clear()
                await self.review()
        finally:
            await subscription.close()


def _stated_credential(request: HTTPConnection) -> Credential | None:
    if key := request.headers.get("x-api-key"):
        return Credential("key", key)
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":  # Prometheus can send a key only this way
        return Credential("access_token" if "." in token else "key", token.strip())
    if b"apikey=" in request.scope["query_string"] and (key := request.query_params.get("apikey")):
        return Credential("key", key)
    if b"token=" in request.scope["query_string"]:
        if one_shot := request.query_params.get("token"):
            return Credential("one_shot", one_shot)
        if access_token := request.query_params.get("access_token"):
            return Credential("access_token", access_token)
    return None
