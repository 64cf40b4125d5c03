"""What OctoPrint's routes share: its errors, and its commands in JSON."""

from contextlib import suppress
from typing import Any, TypeVar

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.errors import status_of
from hotbed_gateway.kit.wire import json_response, load_json, read_body
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import (
    CommandFailed,
    Conflict,
    HotbedError,
    Invalid,
    NotReady,
    Unauthorized,
    Unavailable,
)
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import Host

T = TypeVar("T")


class WrongType(Invalid):
    """A file is of a kind that the request can't take."""


# OctoPrint's clients recognise a bad key only by 403, and a printer that is not ready only by 409.
STATUS = {Unauthorized: 403, NotReady: 409, CommandFailed: 409, WrongType: 415}


def _render(error: HotbedError) -> Response:
    status = next((STATUS[kind] for kind in STATUS if isinstance(error, kind)), status_of(error))
    return json_response({"error": error.message}, status)


dialect = Dialect(_render)
route = dialect.route


def done() -> Response:
    return Response(None, 204)


async def read_object(request: Request) -> dict[str, Any]:
    data = load_json(await read_body(request) or b"{}")
    if not isinstance(data, dict):
        raise Invalid("The body must be a JSON object")
    return data


def parse(data: object, kind: type[T]) -> T:
    try:
        return msgspec.convert(data, kind, strict=False)
    except msgspec.ValidationError as error:
        raise Invalid(f"Invalid request: {what_is_invalid(error, kind)}") from None


def unknown(command: object, *known: str) -> Invalid:
    return Invalid(f"Unknown command {command!r:.80}; there are: {', '.join(known)}")


def is_true(text: object) -> bool:
    return str(text).strip().lower() in ("true", "yes", "y", "1", "on")


async def operational(call: Call) -> Status:
    """The mirrored status of a printer that is operational. Reading it costs the node nothing."""
    printer = call.printer
    with suppress(Unavailable):
        await printer.connect()
    if printer.state != "ready":
        cause = Host(printer.status).state_message or "its node is not connected"
        raise Conflict(f"Printer is not operational: {cause}")
    return printer.status


def base_url(call: Call) -> str:
    # Cura cuts a URL at its first "api/", which a printer's name may end in.
    prefix = f"{call.prefix}/".replace("api/", "ap%69/").removesuffix("/")
    url = call.connection.base_url
    return f"{url.scheme.replace('ws', 'http')}://{url.netloc}{prefix}"
