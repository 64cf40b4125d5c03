"""The auth service on the bus."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path

from hotbed_auth import keys
from hotbed_auth.key_service import KeyService
from hotbed_auth.named_keys import NamedKeys
from hotbed_auth.node_service import NodeService
from hotbed_auth.passwords import Passwords
from hotbed_auth.rr_service import RrService
from hotbed_auth.sessions import Sessions
from hotbed_auth.settings import AuthSettings
from hotbed_auth.trail import Trail
from hotbed_auth.users import Users
from hotbed_proto import auth
from hotbed_proto._imports import IMPORT_USER, ImportUser
from hotbed_proto.contract import Empty
from hotbed_proto.enrolment import DROP_GRANTS
from hotbed_proto.errors import NoSpace, Unauthorized
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit._storage import WatchedDatabase
from hotbed_proto.kit.bus import Call
from hotbed_proto.kit.service import Context

MIGRATIONS = Path(__file__).parent / "migrations"

log = logging.getLogger(__name__)


async def run(context: Context) -> None:
    keys.ensure_admin_key(context.data_dir)
    store = context.data_dir / "auth" / "auth.db"
    async with WatchedDatabase(store, MIGRATIONS, context.problems) as database:
        sessions = await Sessions.open(database, context.data_dir)
        await Auth(context, Users(database), sessions).serve()
        named = NamedKeys(database)
        if file := context.settings.section("auth", AuthSettings).monitor_key_file:
            with suppress(NoSpace):  # the health check reports the full disk
                new = auth.NewKey("Prometheus", "viewer")
                await named.keep_in_file(context.data_dir / file, new)
        await KeyService(context.bus, named).serve()
        await Trail(database).serve(context.bus)
        nodes = NodeService(context)
        await nodes.serve()
        await asyncio.gather(nodes.keep_server_told(), context.serve_forever())


class Auth:
    """Users, and the ways to sign in."""

    def __init__(self, context: Context, users: Users, sessions: Sessions) -> None:
        self._bus = context.bus
        self._data_dir = context.data_dir
        self._users = users
        self._sessions = sessions
        self._passwords = Passwords(users)
        self._rr = RrService(sessions, self._passwords)

    async def serve(self) -> None:
        serve = self._bus.serve
        await serve(auth.CHECK, self.check)
        await serve(auth.ENDED_SESSIONS, self.ended_sessions)
        await serve(auth.IDENTIFY_SESSIONS, self.identify_sessions)
        await serve(auth.LOG_IN, self.log_in)
        await serve(auth.REDEEM_LINK, self.redeem_link)
        await serve(auth.REFRESH, self.refresh)
        await serve(auth.LOG_OUT, self.log_out)
        await serve(auth.ONE_SHOT, self.one_shot)
        await serve(auth.GET_KEY, self.get_key)
        await serve(auth.REPLACE_KEY, self.replace_key)
        await serve(auth.LIST_USERS, self.list_users)
        await serve(auth.CREATE_USER, self.create_user)
        await serve(IMPORT_USER, self._import_user)
        await serve(auth.DELETE_USER, self.delete_user)
        await serve(auth.SET_PASSWORD, self.set_password)
        await serve(auth.CHANGE_USER, self.change_user)
        await serve(DROP_GRANTS, self._drop_grants)
        await self._rr.serve(self._bus)

    async def check(self, credential: auth.Credential, _: Call) -> auth.Proof:
        if credential.kind == "rr_session":
            return await self._rr.check(credential)
        return await self._sessions.check(credential)

    async def identify_sessions(self, sessions: auth.SessionIds, _: Call) -> auth.Identities:
        found = {id: await self._sessions.identify(id) for id in sessions.ids}
        return auth.Identities({id: identity for id, identity in found.items() if identity})

    async def ended_sessions(self, sessions: auth.SessionIds, _: Call) -> auth.SessionIds:
        return auth.SessionIds([id for id in sessions.ids if not await self._sessions.identify(id)])

    async def log_in(self, login: auth.LogIn, _: Call) -> auth.Login:
        # A key is too long to guess, so it still works while passwords are locked out.
        if await self._sessions.holder_of(key := login.password.strip()):
            return await self._sessions.start(None, key)
        return await self._sessions.start(await self._passwords.verify(login))

    async def redeem_link(self, link: auth.Secret, _: Call) -> auth.Login:
        if not keys.redeem_link(self._data_dir, link.secret):
            raise Unauthorized("This sign-in link has been used, or has expired")
        return await self._sessions.start(None)

    async def refresh(self, token: auth.Secret, _: Call) -> auth.Login:
        return await self._sessions.refresh(token.secret)

    async def log_out(self, session: auth.SessionId, _: Call) -> Empty:
        await self._sessions.end(session.id)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return Empty()

    async def one_shot(self, identity: auth.Identity, _: Call) -> auth.Secret:
        return auth.Secret(self._sessions.one_shot(identity))

    async def get_key(self, _request: Empty, _: Call) -> auth.Secret:
        return auth.Secret(keys.admin_key(self._data_dir))

    async def replace_key(self, keep: auth.SessionId, _: Call) -> auth.Secret:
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

    async def _import_user(self, user: ImportUser, _: Call) -> Empty:
        name = await self._users._take_in(user)
        log.info("user %r was imported as %s", name, user.role)
        await self._bus.publish(auth.CHANGED, auth.Change("user_created", name))
        return Empty()

    async def delete_user(self, user: auth.UserName, _: Call) -> Empty:
        await self._users.delete(user.name)
        log.info("user %r was deleted", user.name)
        await self._bus.publish(auth.CHANGED, auth.Change("user_deleted", user.name))
        return Empty()

    async def set_password(self, new: auth.NewPassword, _: Call) -> Empty:
        await self._users.set_password(
            await self._passwords.verify(new.login), new.password, new.session
        )
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return Empty()

    async def change_user(self, change: auth.ChangeUser, _: Call) -> auth.User:
        user = await self._users.change(change)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return user

    async def _drop_grants(self, request: OfPrinter, _: Call) -> Empty:
        await self._users._drop_grants(request.printer)
        await self._bus.publish(auth.CHANGED, auth.Change("sessions_ended"))
        return Empty()
