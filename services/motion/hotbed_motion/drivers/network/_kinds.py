"""Finds a protocol by its driver's name. A process imports only those that it speaks."""

from importlib import import_module

from hotbed_motion.drivers.network._remote import Remote
from hotbed_proto.errors import Unsupported


def remote_of(kind: str) -> type[Remote]:
    """The driver `duet` is the class `REMOTE` of the module or package `_duet`."""
    try:
        found: type[Remote] = import_module(f"{__package__}._{kind}").REMOTE
    except ModuleNotFoundError as error:
        raise Unsupported(
            f"the driver {kind} needs the module {error.name}: install hotbed[network]"
        ) from None
    return found
