"""JSON as clients send and see it, within limits."""

import asyncio
from collections.abc import Mapping
from typing import Any

import msgspec
import orjson
from starlette.requests import Request
from starlette.responses import Response

from hotbed_proto.errors import Invalid, TooLarge

MAX_MESSAGE_BYTES = 1024 * 1024
MAX_NESTING = 64
BODY_TIMEOUT_S = 30.0
NOT_ARGUMENTS = {"token", "access_token", "apikey", "_"}  # credentials, and jQuery's cache buster


def dump_json(data: object) -> bytes:
    try:
        return orjson.dumps(data, default=msgspec.to_builtins, option=orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError:  # a macro's variable may be an integer of over 64 bits
        return msgspec.json.encode(data)


def load_json(text: str | bytes) -> Any:
    if isinstance(text, bytes):
        text = text.removeprefix(b"\xef\xbb\xbf")  # PowerShell and Notepad add one
    try:
        data = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise Invalid(f"Invalid JSON: {error}") from None
    if len(text) <= 2 * MAX_NESTING:  # too short for that many brackets
        return data
    level = [data]
    for _ in range(MAX_NESTING + 1):
        containers = [value for value in level if isinstance(value, dict | list)]
        if not containers:
            return data
        level = [
            item
            for container in containers
            for item in (container.values() if isinstance(container, dict) else container)
        ]
    raise Invalid(f"JSON may be nested {MAX_NESTING} deep")


def json_response(
    data: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    headers = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store", **(headers or {})}
    return Response(dump_json(data), status, headers, "application/json")


async def read_body(request: Request) -> bytes:
    """The body of a request that is no upload."""
    too_large = TooLarge(f"A request's body may have {MAX_MESSAGE_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_MESSAGE_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    raise too_large
    except TimeoutError:
        raise Invalid(f"The request's body did not arrive in {BODY_TIMEOUT_S:.0f} s") from None
    return bytes(body)
