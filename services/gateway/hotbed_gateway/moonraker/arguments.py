"""A method's arguments in an HTTP request: in its query, and in a form or JSON body."""

from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from hotbed_gateway.kit.wire import NOT_ARGUMENTS, load_json, read_body
from hotbed_proto.errors import Invalid

MAX_FIELDS = 2000
HINTS = {"int": int, "float": float, "bool": bool}

Arguments = dict[str, Any]
Fields = list[tuple[str, str]]
QueryReader = Callable[[Fields], Arguments]


async def read_arguments(request: Request, reader: QueryReader) -> Arguments:
    fields = _decode_fields(request.scope["query_string"])
    in_json: object = {}
    has_body = "content-length" in request.headers or "transfer-encoding" in request.headers
    if has_body and (body := await read_body(request)):
        kind = request.headers.get("content-type", "").lower()
        # `curl -d '{...}'` calls its JSON a form.
        if kind.startswith("application/json") or body.lstrip(b"\xef\xbb\xbf \r\n").startswith(
            b"{"
        ):
            in_json = load_json(body)
        elif kind.startswith("multipart/form-data"):
            fields += await _multipart_fields(request, body)
        else:
            fields += _decode_fields(body)
    if not isinstance(in_json, dict):
        raise Invalid("The body must be a JSON object")
    return reader([field for field in fields if field[0] not in NOT_ARGUMENTS]) | in_json


def named_values(fields: Fields) -> Arguments:
    """`name=text`, or with a type as in `value:int=5` and `value:json=[1]`."""
    arguments: Arguments = {}
    for key, text in fields:
        name, _, hint = key.rpartition(":")
        if hint == "json" and name:
            arguments[name] = load_json(text)
        elif hint in HINTS and name:
            try:
                arguments[name] = msgspec.convert(text, HINTS[hint], strict=False)
            except msgspec.ValidationError:
                raise Invalid(f"The argument {name[:80]} is not a valid {hint}") from None
        else:
            arguments[key] = text
    return arguments


def object_names(fields: Fields) -> Arguments:
    """`toolhead&extruder=target,temperature`."""
    objects = {name: text.split(",") if text else None for name, text in fields}
    connection = objects.pop("connection_id", None)
    return {"objects": objects, "connection_id": connection[0] if connection else None}


def _decode_fields(encoded: bytes) -> Fields:
    try:
        return parse_qsl(encoded.decode(), True, errors="strict", max_num_fields=MAX_FIELDS)
    except UnicodeDecodeError:
        raise Invalid("Arguments must be encoded as UTF-8") from None
    except ValueError:
        raise Invalid(f"A request may have {MAX_FIELDS} arguments") from None


async def _multipart_fields(request: Request, body: bytes) -> Fields:
    async def stream() -> Any:
        yield body

    try:
        parser = MultiPartParser(request.headers, stream(), max_files=0, max_fields=MAX_FIELDS)
        return [(name, str(value)) for name, value in (await parser.parse()).multi_items()]
    except (MultiPartException, ValueError) as error:
        raise Invalid(f"Invalid form: {error}") from None
