"""Names, roles and lists of printers, as users and keys both have them."""

import unicodedata
from typing import get_args

import msgspec

from hotbed_proto.auth import Role, Scope
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Invalid

MAX_NAME_LENGTH = 64


def normal(text: str) -> str:
    """Normalise Unicode, because some keyboards send an accent as a separate character."""
    return unicodedata.normalize("NFC", text)


def checked_name(name: str, what: str) -> str:
    name = normal(name)
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise Invalid(
            f"{what} has 1 to {MAX_NAME_LENGTH} printable characters, with no space at either end"
        )
    return name


def lesser_role(first: Role, second: Role) -> Role:
    return min(first, second, key=get_args(Role).index)


def common_scope(first: Scope, second: Scope) -> Scope:
    if first is None or second is None:
        return second if first is None else first
    return tuple(name for name in first if name in second)


def store_scope(printers: Scope) -> str | None:
    if printers is None:
        return None
    if not printers:
        raise Invalid("Name at least one printer, or give null for all printers")
    return msgspec.json.encode(sorted({check_name(name) for name in printers})).decode()


def load_scope(stored: str | None) -> Scope:
    return None if stored is None else msgspec.json.decode(stored, type=tuple[str, ...])
