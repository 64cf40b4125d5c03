"""RepRapFirmware's sessions. They are in memory only: a client that gets 401 connects again."""

import secrets
import time
from collections.abc import Callable

from hotbed_proto.auth import RR_IDLE_S, RR_NOTE_S, Identity, RrCursor, RrSession
from hotbed_proto.errors import Unauthorized

MAX_PER_ADDRESS = 256
MAX_CURSORS = 10_000


class RrSessions:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._open: dict[RrSession, tuple[Identity, float]] = {}  # longest idle first
        self._cursors: dict[RrSession, str] = {}  # least recently used first

    def open(self, printer: str, address: str, wants_key: bool, identity: Identity) -> RrSession:
        self._drop_idle()
        from_there = [session for session in self._open if session.address == address]
        if len(from_there) >= MAX_PER_ADDRESS:
            self.close(from_there[0])
        # The key has only 32 bits and can be guessed, so it is valid only from its own address.
        session = RrSession(printer, address, 1 + secrets.randbelow(2**31 - 1) if wants_key else 0)
        self._open.pop(session, None)
        self._open[session] = (identity, self._clock())
        return session

    def use(self, session: RrSession) -> Identity:
        """Return who opened the session. Their own sign-in may have ended since."""
        self._drop_idle()
        if session not in self._open:
            raise Unauthorized("The session has ended; call rr_connect")
        identity, _ = self._open.pop(session)
        self._open[session] = (identity, self._clock())
        return identity

    def close(self, session: RrSession) -> None:
        self._open.pop(session, None)
        self._cursors.pop(session, None)

    def swap_cursor(self, swap: RrCursor) -> str:
        before = self._cursors.pop(swap.client, "")
        self._cursors[swap.client] = before if swap.cursor is None else swap.cursor
        if len(self._cursors) > MAX_CURSORS:
            del self._cursors[next(iter(self._cursors))]
        return before

    def _drop_idle(self) -> None:
        cutoff = self._clock() - RR_IDLE_S - RR_NOTE_S
        while self._open and self._open[oldest := next(iter(self._open))][1] < cutoff:
            self.close(oldest)
