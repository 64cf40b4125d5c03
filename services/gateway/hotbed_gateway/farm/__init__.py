"""hotbed's own REST API, under `/farm/`. Each module here declares its own routes."""

from hotbed_gateway.farm.registry import dialect
from hotbed_gateway.kit.dialect import Dialect, import_modules


def load() -> Dialect:
    import_modules(__name__, __path__)
    return dialect
