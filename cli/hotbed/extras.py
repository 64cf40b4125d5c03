"""Each service's libraries are an extra, so that a printer's board installs only its own."""

import re
import shlex
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from hotbed_proto.errors import Unsupported


def module_of(service: str) -> str:
    """The network service runs nodes, so it lives beside them."""
    package = "motion._network_service" if service == "network" else service
    return f"hotbed_{package}.service"


def needed_by(services: Collection[str]) -> list[str]:
    """A farm works without the network's libraries until it has a printer that needs them."""
    return ["motion", *(name for name in services if name != "network")]


def require(extras: Collection[str]) -> None:
    """Raise an error that gives the pip command to run, unless the extras are installed."""
    from importlib import metadata  # slow to import

    missing = set()
    for requirement in metadata.requires("hotbed") or []:
        match = re.match(r"([\w.-]+).*extra == ['\"](\w+)", requirement)
        if match and match[2] in extras and not list(metadata.distributions(name=match[1])):
            missing.add(match[2])
    if missing:
        names = ",".join(sorted(missing))
        raise Unsupported(
            f"this needs libraries that are not installed. Add them with:\n"
            f"  {shlex.quote(sys.executable)} -m pip install 'hotbed[{names}]'"
        )


@contextmanager
def importing(*extras: str) -> Iterator[None]:
    """Explain an import that fails because an extra is missing. Successful imports cost nothing."""
    try:
        yield
    except ModuleNotFoundError:
        require(extras)
        raise
