"""Finds a protocol by its driver's name. A process imports only those that it speaks."""

import shlex
import sys
from importlib import import_module

from hotbed_motion.drivers.network._remote import Access, Remote
from hotbed_proto._network import tidy_driver, tidy_key
from hotbed_proto.errors import Unsupported


def access_to(driver: str, key: str) -> Access:
    return Access(tidy_driver(driver).partition(":")[2], tidy_key(key))


def remote_of(kind: str) -> type[Remote]:
    """The driver `duet` is the class `REMOTE` of the module or package `_duet`."""
    if sys.modules.get("aiohttp", True) is None:  # the command keeps it from all other processes
        del sys.modules["aiohttp"]
    try:
        found: type[Remote] = import_module(f"{__package__}._{kind}").REMOTE
    except ModuleNotFoundError as error:
        raise Unsupported(
            f"the driver {kind} needs {error.name}, which is not installed. Add it with: "
            f"{shlex.quote(sys.executable)} -m pip install 'hotbed[network]'"
        ) from None
    return found
