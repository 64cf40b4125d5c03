"""OpenGB's JSON-RPC, on the websocket `/ws`."""

from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.opengb.socket import dialect


def load() -> Dialect:
    return dialect
