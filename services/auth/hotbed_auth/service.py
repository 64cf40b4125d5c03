"""The auth service on the bus."""

import logging
import math
from pathlib import Path

from hotbed_auth import keys
from hotbed_auth.sessions import Sessions
from hotbed_auth.throttle import Throttle
from hotbed_auth.users import MAX_NAME_LENGTH, Users
from hotbed_proto import auth
from hotbed_proto.bus import Call
from hotbed_proto.contract import Empty
from hotbed_proto.database import Database
from hotbed_proto.errors import RateLimited, Unauthorized
from hotbed_proto.service import Context

MIGRATIONS = Path(__file__).parent / "migrations"
FAILURES_PER_ADDRESS = 10
FAILURES_PER_USER = 50  # more than one address can cause, so that one can't lock a user out

log = logging.getLogger(__name__)


async def run(context: Context) -> None:
    keys.ensure_admin_key(context.data_dir)
    async with Database(context.data_dir / "auth" / "auth.db", MIGRATIONS) as database:
        service = Auth(context, Users(database), await Sessions.open(database, context.data_dir))
        await service.serve()
        await context.serve_forever()


class Auth:
    def __init__(self, context: Context, users: Users, sessions: Sessions) -> None:
        self._bus = context.bus
        self._data_dir = context.data_dir
        self._users = users
        self._sessions = sessions
        self._by_address = Throttle(FAILURES_PER_ADDRESS)
        self._by_user = Throttle(FAILURES_PER_USER)

    async def serve(self) -> None:
        serve = self._bus.serve
        await serve(auth.CHECK, self.check)
        await serve(auth.ENDED_SESSIONS, self.ended_sessions)
        await serve(auth.LOG_IN, self.log_in)
        await serve(auth.REDEEM_LINK, self.redeem_link)
        await serve(auth.REFRESH, self.refresh)
        await serve(auth.LOG_OUT, self.log_out)
        await serve(auth.ONE_SHOT, self.one_shot)
        await serve(auth.GET_KEY, self.get_key)
        await serve(auth.REPLACE_KEY, self.replace_key)
        await serve(auth.LIST_USERS, self.list_users)
        await serve(auth.CREATE_USER, self.create_user)
        await serve(auth.DELETE_USER, self.delete_user)
        await serve(auth.SET_PASSWORD, self.set_password)

    async def check(self, credential: auth.Credential, _: Call) -> auth.Proof:
        return await self._sessions.check(credential)

    async def ended_sessions(self, sessions: auth.Sessions, _: Call) -> auth.Sessions:
        return auth.Sessions([id for id in sessions.ids if not await self._sessions.identify(id)])

    async def log_in(self, login: auth.LogIn, _: Call) -> auth.Login:
        # The key is too long to guess, so it stays a way in while passwords are locked out.
        if self._sessions.is_admin_key(login.password.strip()):
            return await self._sessions.start(None)
        return await self._sessions.start(await self._verify(login))

    async def redeem_link(self, link: auth.Secret, _: Call) -> auth.Login:
        if not keys.redeem_link(self._data_dir, link.secret):
            raise Unauthorized("This sign-in link has been used, or has expired")
        return await self._sessions.start(None)

    async def refresh(self, token: auth.Secret, _: Call) -> auth.Login:
        return await self._sessions.refresh(token.secret)

    async def log_out(self, session: auth.Session, _: Call) -> Empty:
        await self._sessions.end(session.id)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return Empty()

    async def one_shot(self, identity: auth.Identity, _: Call) -> auth.Secret:
        return auth.Secret(self._sessions.one_shot(identity))

    async def get_key(self, _request: Empty, _: Call) -> auth.Secret:
        return auth.Secret(keys.admin_key(self._data_dir))

    async def replace_key(self, keep: auth.Session, _: Call) -> auth.Secret:
        key = await self._sessions.replace_key(keep.id)
        log.info("the admin key was replaced")
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return auth.Secret(key)

    async def list_users(self, _request: Empty, _: Call) -> auth.Users:
        return auth.Users(await self._users.all())

    async def create_user(self, new: auth.NewUser, _: Call) -> auth.Login:
        name = await self._users.create(new)
        log.info("user %r was created as %s", name, new.role)
        await self._bus.publish(auth.CHANGED, auth.Change("user_created", name))
        return await self._sessions.start(name)

    async def delete_user(self, user: auth.UserName, _: Call) -> Empty:
        await self._users.delete(user.name)
        log.info("user %r was deleted", user.name)
        await self._bus.publish(auth.CHANGED, auth.Change("user_deleted", user.name))
        return Empty()

    async def set_password(self, new: auth.NewPassword, _: Call) -> Empty:
        await self._users.set_password(await self._verify(new.login), new.password, new.session)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return Empty()

    async def _verify(self, login: auth.LogIn) -> str:
        limits = [(self._by_address, login.address), (self._by_user, login.user[:MAX_NAME_LENGTH])]
        if wait_s := max(throttle.wait_s(subject) for throttle, subject in limits):
            raise RateLimited(f"Too many failed logins; try again in {math.ceil(wait_s)} s")
        # Counted before the slow hash, or a burst of attempts would all get past the limit.
        for throttle, subject in limits:
            throttle.count(subject)
        name = await self._users.verify(login.user, login.password)
        if name is None:
            # Without the name: people type their password there.
            log.warning("a login from %r failed", login.address)
            raise Unauthorized("Wrong user name or password")
        for throttle, subject in limits:
            throttle.forgive(subject)
        return name
