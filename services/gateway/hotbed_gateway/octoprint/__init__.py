"""OctoPrint's API, under `/api/`, and its push socket."""

from hotbed_gateway.kit.dialect import Dialect, import_modules
from hotbed_gateway.octoprint.registry import dialect


def load() -> Dialect:
    import_modules(__name__, __path__)
    return dialect
