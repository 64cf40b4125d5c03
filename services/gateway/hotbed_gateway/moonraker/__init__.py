"""Moonraker's API, over HTTP and JSON-RPC. Each module here declares its own methods."""

import importlib
import pkgutil

from hotbed_gateway.dialect import Dialect
from hotbed_gateway.moonraker.registry import dialect


def load() -> Dialect:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dialect
