"""`hotbed user`, `hotbed key` and `hotbed audit`: access, from the server's shell."""

import getpass
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from msgspec import UNSET
from typer import Argument, Context, Option, Typer

from hotbed import data_folder
from hotbed.commands.options import Data, call
from hotbed.display import moment, printable, show_table
from hotbed.supervision import greeting
from hotbed_auth import keys
from hotbed_proto import audit, auth, farm
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Invalid, NotFound


class Role(StrEnum):
    viewer = "viewer"
    operator = "operator"
    admin = "admin"


ROLES: dict[Role, auth.Role] = {
    Role.viewer: "viewer",
    Role.operator: "operator",
    Role.admin: "admin",
}
Name = Annotated[str, Argument(metavar="NAME")]
Printers = Annotated[
    list[str] | None,
    Option("--printer", metavar="NAME", help="May be repeated.  [default: all printers]"),
]

app = Typer()
users = Typer(
    help="Manage users. A password is asked for, or read from standard input.", no_args_is_help=True
)
named_keys = Typer()
app.add_typer(users, name="user")
app.add_typer(named_keys, name="key")


@users.command("list")
def list_users(data: Data = None) -> None:
    """Show every user."""
    found = call(data, auth.LIST_USERS, Empty()).users
    show_table(("User", "Role", "Printers"), [(u.name, u.role, _scope(u.printers)) for u in found])


@users.command("add")
def add_user(
    name: Name, role: Role = Role.operator, printer: Printers = None, data: Data = None
) -> None:
    """Add a user."""
    new = auth.NewUser(name, _password(), ROLES[role], tuple(printer) if printer else None)
    call(data, auth.CREATE_USER, new)
    _warn_of_unknown(data, printer)


@users.command("password")
def set_password(name: Name, data: Data = None) -> None:
    """Replace a password, such as a lost one. It ends the user's logins."""
    call(data, auth.CHANGE_USER, auth.ChangeUser(name, UNSET, UNSET, _password()))


@users.command("role")
def set_role(name: Name, role: Role, printer: Printers = None, data: Data = None) -> None:
    """Give a user another role, for all printers or for some."""
    change = auth.ChangeUser(name, ROLES[role], tuple(printer) if printer else None)
    call(data, auth.CHANGE_USER, change)
    _warn_of_unknown(data, printer)


@users.command("remove")
def remove_user(name: Name, data: Data = None) -> None:
    """Remove a user, with their logins and keys."""
    call(data, auth.DELETE_USER, auth.UserName(name))


@named_keys.callback(invoke_without_command=True)
def admin_key(
    context: Context,
    data: Data = None,
    link: Annotated[
        bool, Option("--link", help="Print a one-time link that signs a browser in.")
    ] = False,
) -> None:
    """Print the admin key, or manage named keys."""
    context.obj = data
    if not context.invoked_subcommand:
        key(data, link)


def key(data: Data = None, link: bool = False) -> None:
    data_dir = data_folder.locate(data)
    if link:
        print(greeting.sign_in_link(data_dir))
        return
    try:
        print(keys.admin_key(data_dir))
    except FileNotFoundError:
        raise NotFound(f"{data_dir} has no key yet; run `hotbed init` or `hotbed up`") from None


@named_keys.command("add")
def add_key(
    context: Context,
    name: Name,
    role: Role = Role.operator,
    printer: Printers = None,
    user: Annotated[str | None, Option(metavar="NAME", help="Its owner, if any.")] = None,
    data: Data = None,
) -> None:
    """Make a named key, and print it. It is never shown again."""
    new = auth.NewKey(name, ROLES[role], tuple(printer) if printer else None, user)
    print(call(data or context.obj, auth.CREATE_KEY, new).secret)
    _warn_of_unknown(data or context.obj, printer)


@named_keys.command("list")
def list_keys(context: Context, data: Data = None) -> None:
    """Show the named keys."""
    rows = [
        (key.id, key.name, key.role, _scope(key.printers), key.user or "", moment(key.last_used))
        for key in call(data or context.obj, auth.LIST_KEYS, Empty()).keys
    ]
    show_table(("Id", "Name", "Role", "Printers", "Owner", "Last used"), rows)


@named_keys.command("revoke")
def revoke_key(
    context: Context, name: Annotated[str, Argument(metavar="NAME_OR_ID")], data: Data = None
) -> None:
    """Revoke a named key, and close its websockets."""
    data = data or context.obj
    found = [key for key in call(data, auth.LIST_KEYS, Empty()).keys if name in (key.id, key.name)]
    if len(found) != 1:
        raise NotFound(f"{len(found)} keys have this name or id; see `hotbed key list`")
    call(data, auth.REVOKE_KEY, auth.KeyId(found[0].id))


@named_keys.command("replace")
def replace_key(context: Context, data: Data = None) -> None:
    """Make a new admin key, and print it. The old one stops working."""
    print(call(data or context.obj, auth.REPLACE_KEY, auth.SessionId("")).secret)


@app.command("audit")
def show_audit(
    printer: Printers = None,
    user: Annotated[
        str | None, Option(metavar="NAME", help="A user's name, or a key's name.")
    ] = None,
    action: Annotated[str | None, Option(metavar="WORD", help="Such as print or access.")] = None,
    limit: Annotated[int, Option(min=1, max=1000)] = 50,
    data: Data = None,
) -> None:
    """Show who did what, oldest first."""
    search = audit.Search(tuple(printer) if printer else None, user, action, None, limit)
    rows = [
        (
            moment(e.time),
            e.user or e.key or "",
            e.address,
            e.action,
            e.printer or "",
            e.outcome,
            e.detail,
        )
        for e in reversed(call(data, audit.SEARCH, search).entries)
    ]
    show_table(("Time", "Who", "From", "Action", "Printer", "Outcome", "Detail"), rows)


def _warn_of_unknown(data: Path | None, printers: list[str] | None) -> None:
    """It is no error, since a script may give a role before it adds the printer."""
    if not printers:
        return
    with suppress(HotbedError):  # roles do not need the farm service
        known = {each.name for each in call(data, farm.PRINTERS, Empty()).printers}
        for name in sorted(set(printers) - known):
            print(f'warning: the farm has no printer "{printable(name)}" yet', file=sys.stderr)


def _password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass()
    if getpass.getpass("Again: ") != password:
        raise Invalid("the passwords differ")
    return password


def _scope(printers: auth.Scope) -> str:
    return "all" if printers is None else ", ".join(printers) or "none"
