"""RepRapFirmware's `rr_*` requests."""

from hotbed_gateway.kit.dialect import Dialect, import_modules
from hotbed_gateway.reprap.registry import dialect


def load() -> Dialect:
    import_modules(__name__, __path__)
    return dialect
