"""Checks passwords, and limits failed attempts."""

import logging
import math

from hotbed_auth.rights import MAX_NAME_LENGTH, normal
from hotbed_auth.throttle import Throttle
from hotbed_auth.users import Users
from hotbed_proto.auth import LogIn
from hotbed_proto.errors import RateLimited, Unauthorized

FAILURES_PER_ADDRESS = 10
# more than one address is allowed, so that a single address can't lock a user out
FAILURES_PER_USER = 50

log = logging.getLogger(__name__)


class Passwords:
    def __init__(self, users: Users) -> None:
        self._users = users
        self._by_address = Throttle(FAILURES_PER_ADDRESS)
        self._by_user = Throttle(FAILURES_PER_USER)

    async def verify(self, login: LogIn) -> str:
        """Check a password, and return the user's name as it is stored."""
        user = normal(login.user)[:MAX_NAME_LENGTH]
        limits = [(self._by_address, login.address), (self._by_user, user)]
        if wait_s := max(throttle.wait_s(subject) for throttle, subject in limits):
            raise RateLimited(f"Too many failed logins; try again in {math.ceil(wait_s)} s")
        # Counted before the slow hash, or a burst of attempts would all get past the limit.
        for throttle, subject in limits:
            throttle.count(subject)
        name = await self._users.verify(login.user, login.password)
        if name is None:
            # The name is not logged, because people sometimes type their password there.
            log.warning("a login from %r failed", login.address)
            raise Unauthorized("Wrong user name or password")
        for throttle, subject in limits:
            throttle.forgive(subject)
        return name
