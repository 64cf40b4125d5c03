"""The node's side of the guarantee that a command runs at most once, and never late."""

import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from hotbed_proto.errors import Conflict, Invalid, RateLimited, Unavailable
from hotbed_proto.printer import BOOT_HEADER, COMMAND_HEADER, EXPIRY_HEADER

MAX_RUNNING = 1000
MAX_VALID_S = 60.0  # bounds how long an id has to be remembered
MAX_ID_LENGTH = 64


class CommandGate:
    def __init__(self) -> None:
        self.boot = secrets.token_hex(8)
        self.running: set[str] = set()
        self._expiries: dict[str, float] = {}  # of the ids seen, oldest first
        self._unfinished = 0

    @contextmanager
    def admit(self, headers: Mapping[str, str]) -> Iterator[None]:
        """List a command as running, or raise.

        A command with no id (sent by hand) is not checked.
        """
        if self._unfinished >= MAX_RUNNING:
            raise RateLimited(f"{MAX_RUNNING} commands are already waiting for this printer")
        command = headers.get(COMMAND_HEADER, "")
        if command:
            self._check(command, headers)
            self.running.add(command)
        self._unfinished += 1
        try:
            yield
        finally:
            self._unfinished -= 1
            self.running.discard(command)

    def _check(self, command: str, headers: Mapping[str, str]) -> None:
        now = time.monotonic()
        while self._expiries and self._expiries[oldest := next(iter(self._expiries))] < now:
            del self._expiries[oldest]
        if command in self._expiries or command in self.running:
            raise Conflict("this command was received before, and is not run again")
        if headers.get(BOOT_HEADER) != self.boot:
            raise Unavailable("the printer's node has restarted, so the command was not run")
        try:
            expiry = float(headers.get(EXPIRY_HEADER, ""))
        except ValueError:
            raise Invalid(f"{EXPIRY_HEADER} must be a time in seconds") from None
        if not expiry <= now + MAX_VALID_S or len(command) > MAX_ID_LENGTH:
            raise Invalid(
                f"a command expires within {MAX_VALID_S:.0f} s, "
                f"and its id has up to {MAX_ID_LENGTH} characters"
            )
        if expiry < now:
            raise Unavailable("the command reached the printer too late, so it was not run")
        self._expiries[command] = expiry
