"""`access.*`: logins, users, the admin key and one-shot tokens."""

from functools import partial
from typing import Any, Literal

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import Clients, broadcast, notify
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import auth
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, Invalid

SOURCE = "moonraker"  # Moonraker's name for users in its own database

access = partial(method, printer=False, anywhere=True)
manage = partial(method, printer=False, needs=Permission.ADMIN)
component("authorization")


@access("access.info", http="GET", needs=Permission.PUBLIC)
async def info(call: Call) -> dict[str, Any]:
    trusted = call.gateway.credentials.trusted(call.connection) is not None
    return {
        "default_source": SOURCE,
        "available_sources": [SOURCE],
        "login_required": not trusted,
        "trusted": trusted,
    }


@access("access.login", http="POST", needs=Permission.PUBLIC)
async def log_in(
    call: Call, username: str, password: str, source: Literal["moonraker"] = "moonraker"
) -> dict[str, str]:
    login = await call.bus.call(auth.LOG_IN, auth.LogIn(username, password, call.address))
    if call.socket:
        call.socket.caller = login.identity
    # Check it now, so that its first request, which may be an emergency stop, does not depend on
    # auth.
    proof = auth.Proof(login.identity, login.access_expires)
    call.gateway.credentials.remember(auth.Credential("access_token", login.access_token), proof)
    return _tokens(login, "user_logged_in")


@access("access.refresh_jwt", http="POST", needs=Permission.PUBLIC)
async def refresh(call: Call, refresh_token: str) -> dict[str, str]:
    login = await call.bus.call(auth.REFRESH, auth.Secret(refresh_token))
    return _done(_name(login.identity), "user_jwt_refresh") | {
        "token": login.access_token,
        "source": SOURCE,
    }


@access("access.logout", http="POST", needs=Permission.VIEW)
async def log_out(call: Call) -> dict[str, str]:
    caller = call.caller
    if not caller.session or caller.session.startswith(auth.KEY_SESSION):
        raise Invalid("A key or a trusted address has no login to end")
    sockets = [s for s in call.gateway.part(Clients).sockets() if s.caller == caller]
    notify(sockets, "notify_user_logged_out", {"username": _name(caller)})
    if call.socket:
        call.socket.caller = None  # it stays open, for the next login
    await call.bus.call(auth.LOG_OUT, auth.SessionId(caller.session))
    await call.gateway.credentials.review()
    return _done(_name(caller), "user_logged_out")


@access("access.get_user", http="GET /access/user", needs=Permission.VIEW)
async def get_user(call: Call) -> dict[str, Any]:
    return _describe(auth.User(_name(call.caller), call.caller.role, call.caller.created))


@access("access.users.list", http="GET", needs=Permission.VIEW)
async def list_users(call: Call) -> dict[str, Any]:
    """Fluidd calls this for every user, so users who are not admins see only themselves."""
    users = (await call.bus.call(auth.LIST_USERS, Empty())).users
    shown = [user for user in users if call.caller.manages_access or user.name == call.caller.user]
    return {"users": [_describe(user) for user in shown]}


@manage("access.post_user", http="POST /access/user")
async def create_user(
    call: Call,
    username: str,
    password: str,
    role: auth.Role = "operator",
    printers: auth.Scope = None,
) -> dict[str, str]:
    await call.gateway.directory._check_all_exist(printers)
    login = await call.bus.call(auth.CREATE_USER, auth.NewUser(username, password, role, printers))
    return _tokens(login, "user_created")


@manage("access.delete_user", http="DELETE /access/user")
async def delete_user(call: Call, username: str) -> dict[str, str]:
    if username == call.caller.user:
        raise Invalid("You cannot delete yourself; another admin, or the admin key, can")
    await call.bus.call(auth.DELETE_USER, auth.UserName(username))
    await call.gateway.credentials.review()
    return _done(username, "user_deleted")


@access("access.user.password", http="POST", needs=Permission.VIEW)
async def set_password(call: Call, password: str, new_password: str) -> dict[str, str]:
    caller = call.caller
    if caller.user is None:
        raise Invalid("A key or a trusted address has no password")
    proof = auth.LogIn(caller.user, password, call.address)
    await call.bus.call(auth.SET_PASSWORD, auth.NewPassword(proof, new_password, caller.session))
    await call.gateway.credentials.review()
    return _done(caller.user, "user_password_reset")


@access("access.oneshot_token", http="GET", needs=Permission.VIEW)
async def one_shot_token(call: Call) -> str:
    return (await call.bus.call(auth.ONE_SHOT, call.caller)).secret


@access("access.get_api_key", http="GET /access/api_key", needs=Permission.VIEW)
async def get_key(call: Call) -> str:
    """Fluidd calls this for every user too.

    A named key is never shown the admin key, which would outlive it.
    """
    if not call.caller.manages_access or call.caller.key:
        return ""
    return (await call.bus.call(auth.GET_KEY, Empty())).secret


@manage("access.post_api_key", http="POST /access/api_key")
async def replace_key(call: Call) -> str:
    if call.caller.key:
        raise Forbidden("A named key cannot replace the admin key")
    session = call.caller.session
    key = (await call.bus.call(auth.REPLACE_KEY, auth.SessionId(session))).secret
    await call.gateway.credentials.review()
    if call.socket and session.startswith(auth.KEY_SESSION):
        call.socket.caller = await call.gateway.credentials.check(auth.Credential("key", key))
    return key


@background
async def announce_users(gateway: Gateway) -> None:
    def announce(change: auth.Change) -> None:
        if change.action in ("user_created", "user_deleted"):
            user = {"username": change.user}
            broadcast(gateway, None, f"notify_{change.action}", user, needs=Permission.ADMIN)

    await relay(gateway, auth.CHANGED, announce)


def _name(identity: auth.Identity) -> str:
    """The caller's name. Callers who are not users get Moonraker's names, which Fluidd knows."""
    return identity.user or ("_API_KEY_USER_" if identity.session else "_TRUSTED_USER_")


def _describe(user: auth.User) -> dict[str, Any]:
    created = user.created or None
    return {"username": user.name, "source": SOURCE, "created_on": created, "role": user.role}


def _done(username: str, action: str) -> dict[str, str]:
    return {"username": username, "action": action}


def _tokens(login: auth.Login, action: str) -> dict[str, str]:
    return _done(_name(login.identity), action) | {
        "token": login.access_token,
        "refresh_token": login.refresh_token,
        "source": SOURCE,
    }
