"""Users, named keys, applications that ask for a key, and the audit trail."""

from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import GRANTED, Reach
from hotbed_proto import audit, auth
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Forbidden, Invalid, NotFound, Unauthorized


class Me(Struct):
    user: str | None
    key: str | None
    role: auth.Role
    printers: auth.Scope
    may_make_keys: bool


class UserChange(Struct):
    """What is left out stays as it is. A new password ends the user's logins."""

    role: auth.Role | UnsetType = UNSET
    printers: auth.Scope | UnsetType = UNSET
    password: str | UnsetType = UNSET


class _PasswordChange(Struct):
    password: str  # the present one
    new_password: str


class WantedKey(Struct):
    """A request for a key. If `printers` is null, it covers all of its owner's printers."""

    name: str
    role: auth.Role = "operator"
    printers: auth.Scope = None


class Verdict(Struct):
    approve: bool


@api("GET", "/farm/me", needs=Permission.VIEW, anywhere=True)
async def me(call: Call) -> Me:
    """Who you are, and what you may do. `printers` is null for all."""
    caller = call.caller
    return Me(caller.user, caller.key, caller.role, caller.printers, caller.may_make_keys)


@api("POST", "/farm/me/password", needs=Permission.VIEW, anywhere=True)
async def change_own_password(call: Call, body: _PasswordChange) -> None:
    """Change your own password. Your other logins end."""
    caller = call.caller
    if caller.user is None:
        raise Invalid("A key or a trusted address has no password")
    proof = auth.LogIn(caller.user, body.password, call.address)
    try:
        await call.bus.call(
            auth.SET_PASSWORD, auth.NewPassword(proof, body.new_password, caller.session)
        )
    except Unauthorized:  # which would tell a client that its login has ended
        raise Invalid("That is not your present password") from None
    await call.gateway.credentials.review()


@api("GET", "/farm/users", needs=Permission.ADMIN)
async def list_users(call: Call) -> list[auth.User]:
    """Every user."""
    return (await call.bus.call(auth.LIST_USERS, Empty())).users


@api("POST", "/farm/users", needs=Permission.ADMIN, status=201)
async def add_user(call: Call, body: auth.NewUser) -> auth.User:
    """Add a user."""
    await call.gateway.directory._check_all_exist(body.printers)
    made = (await call.bus.call(auth.CREATE_USER, body)).identity
    return auth.User(made.user or "", made.role, made.created, made.printers)


@api("PATCH", "/farm/users/{name:path}", needs=Permission.ADMIN)
async def change_user(call: Call, name: str, body: UserChange) -> auth.User:
    """Change a user's role, printers or password.

    This takes effect at once, on open websockets too. Only the admin key may take away the rights
    of the last admin of all printers.
    """
    if body.printers is not UNSET:
        await call.gateway.directory._check_all_exist(body.printers)
    is_a_user = call.caller.user is not None
    change = auth.ChangeUser(name, body.role, body.printers, body.password, keep_an_admin=is_a_user)
    user = await call.bus.call(auth.CHANGE_USER, change)
    await call.gateway.credentials.review()
    return user


@api("DELETE", "/farm/users/{name:path}", needs=Permission.ADMIN)
async def remove_user(call: Call, name: str) -> None:
    """Remove a user, with their logins and keys."""
    if name == call.caller.user:
        raise Invalid("You cannot delete yourself; another admin, or the admin key, can")
    await call.bus.call(auth.DELETE_USER, auth.UserName(name))
    await call.gateway.credentials.review()


@api("GET", "/farm/keys", needs=Permission.VIEW, anywhere=True)
async def list_keys(call: Call) -> list[auth.Key]:
    """Your named keys, with the rights that they have now. An admin sees everyone's."""
    caller = call.caller
    keys = (await call.bus.call(auth.LIST_KEYS, Empty())).keys
    return [
        key
        for key in keys
        if caller.manages_access or (caller.may_make_keys and key.user == caller.user)
    ]


@api("POST", "/farm/keys", needs=Permission.VIEW, anywhere=True, status=201)
async def add_key(call: Call, body: WantedKey) -> auth.CreatedKey:
    """Make a key, with no more rights than you have. Its secret is shown only once."""
    if not call.caller.may_make_keys:
        raise Forbidden("Sign in as a user to make a key")
    for printer in body.printers or [Reach.ANYWHERE]:
        call.require(GRANTED[body.role], printer)
    await call.gateway.directory._check_all_exist(body.printers)
    new = auth.NewKey(body.name, body.role, body.printers, call.caller.user)
    return await call.bus.call(auth.CREATE_KEY, new)


@api("DELETE", "/farm/keys/{id}", needs=Permission.VIEW, anywhere=True)
async def revoke_key(call: Call, id: str) -> None:
    """Revoke a key, and close its websockets."""
    if all(key.id != id for key in await list_keys(call)):
        raise NotFound("You have no key with this id")
    await call.bus.call(auth.REVOKE_KEY, auth.KeyId(id))
    await call.gateway.credentials.review()


@api("GET", "/farm/key-requests", needs=Permission.VIEW, anywhere=True)
async def list_key_requests(call: Call) -> list[auth.KeyRequest]:
    """The applications that are waiting for you to approve a key."""
    return (await call.bus.call(auth.KEY_REQUESTS, call.caller)).requests


@api("POST", "/farm/key-requests/{id}", needs=Permission.OPERATE, anywhere=True)
async def decide(call: Call, id: str, body: Verdict) -> None:
    """Approve or deny a request.

    The key belongs to you, and has at most the operator role. It covers that one printer or, if it
    was asked for at `/queue/`, all of them.
    """
    await call.bus.call(auth.DECIDE, auth.Decision(id, body.approve, call.caller))


@api("GET", "/farm/audit", needs=Permission.ADMIN)
async def read_audit(
    call: Call,
    printer: str | None = None,
    user: str | None = None,
    action: str | None = None,
    before: audit.Number | None = None,
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100,
    search: audit.Words = "",
) -> list[audit.Entry]:
    """Who did what, newest first. Pass the last entry's `number` as `before` for more.

    With `search`, only the entries that have all of those words.
    """
    wanted = audit.Search((printer,) if printer else None, user, action, before, limit, search)
    return (await call.bus.call(audit.SEARCH, wanted)).entries
