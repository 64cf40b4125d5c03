"""Moonraker's API, over HTTP and JSON-RPC. Each module here declares its own methods."""

from hotbed_gateway.kit.dialect import Dialect, import_modules
from hotbed_gateway.moonraker.registry import dialect


def load() -> Dialect:
    import_modules(__name__, __path__)
    return dialect
