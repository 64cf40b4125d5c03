"""`rr_connect` on the bus: its password is a key, or `user:password`."""

from hotbed_auth.passwords import Passwords
from hotbed_auth.rr_sessions import RrSessions
from hotbed_auth.sessions import Sessions
from hotbed_proto import auth
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, Unauthorized
from hotbed_proto.kit.bus import Bus, Call


class RrService:
    def __init__(self, sessions: Sessions, passwords: Passwords) -> None:
        self._sessions = sessions
        self._passwords = passwords
        self._open = RrSessions()

    async def serve(self, bus: Bus) -> None:
        await bus.serve(auth.OPEN_RR, self.open)
        await bus.serve(auth.CLOSE_RR, self.close)
        await bus.serve(auth.SWAP_RR_CURSOR, self.swap_cursor)

    async def open(self, request: auth.OpenRr, _: Call) -> auth.OpenedRr:
        identity = await self._identify(request)
        if identity.printers is not None and request.printer not in identity.printers:
            raise Forbidden("This password is not for this printer")
        session = self._open.open(request.printer, request.address, request.wants_key, identity)
        return auth.OpenedRr(session, identity)

    async def check(self, credential: auth.Credential) -> auth.Proof:
        opened_by = self._open.use(auth.RrSession.of(credential))
        return auth.Proof(await self._sessions.as_of_now(opened_by))

    async def close(self, session: auth.RrSession, _: Call) -> Empty:
        self._open.close(session)
        return Empty()

    async def swap_cursor(self, swap: auth.RrCursor, _: Call) -> str:
        return self._open.swap_cursor(swap)

    async def _identify(self, request: auth.OpenRr) -> auth.Identity:
        if holder := await self._sessions.holder_of(request.password.strip()):
            return holder
        user, colon, password = request.password.partition(":")
        if colon:
            name = await self._passwords.verify(auth.LogIn(user, password, request.address))
            return await self._sessions.by_password(name)
        # This does not count as a failed login: clients try the password `reprap` by themselves,
        # and a key can't be guessed.
        if request.caller is None:
            raise Unauthorized("The password is a key, or user:password")
        return await self._sessions.as_of_now(request.caller)
