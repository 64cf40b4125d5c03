"""What a caller may do: a role, for all printers or for some."""

import enum

from hotbed_proto.auth import Identity


class Permission(enum.IntEnum):
    """Permission levels. Each includes those before it."""

    PUBLIC = 0
    VIEW = 1
    OPERATE = 2
    ADMIN = 3


class Reach(enum.Enum):
    """Which printers a role must cover."""

    PRINTER = "this printer"
    FARM = "all printers"
    ANYWHERE = "any printer"  # the handler shows or changes only what is the caller's


GRANTED = {"viewer": Permission.VIEW, "operator": Permission.OPERATE, "admin": Permission.ADMIN}
ROLES = {permission: role for role, permission in GRANTED.items()}

Where = str | Reach  # a printer's name, FARM or ANYWHERE


def permits(caller: Identity | None, permission: Permission, where: Where = Reach.FARM) -> bool:
    if caller is None or permission is Permission.PUBLIC:
        return permission is Permission.PUBLIC
    if GRANTED[caller.role] < permission:
        return False
    return caller.printers is None or where is Reach.ANYWHERE or where in caller.printers


def reach_of(printer: bool, anywhere: bool) -> Reach:
    return Reach.PRINTER if printer else Reach.ANYWHERE if anywhere else Reach.FARM
