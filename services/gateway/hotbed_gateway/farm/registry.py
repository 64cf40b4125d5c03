"""How a route of the REST API is declared. Its signature is its contract, and its documentation.

    @api("PATCH", "/farm/printers/{printer}/things/{number}", needs=Permission.OPERATE)
    async def change_thing(call: Call, number: int, body: Change, force: bool = False) -> Thing:
        '''One line for the list of routes. Further paragraphs are the description.'''

| Parameter | Filled from |
|---|---|
| one that the path names | the path |
| `body` | the JSON body |
| `query`, a Struct | the query, a value for each field |
| `request` | the request itself, for a body that is no JSON |
| any other | the query; repeat the name for a list |

`{printer}` becomes `call.printer_name`, and the permission then counts for that printer. The reply
is sent as JSON; None is status 204, and a Response goes out as it is.
"""

import inspect
import re
import typing
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct
from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.errors import status_of
from hotbed_gateway.kit.methods import H, Handler
from hotbed_gateway.kit.wire import NOT_ARGUMENTS, json_response, load_json, read_body
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import HotbedError, Invalid


class Problem(Struct):
    code: int  # the HTTP status
    message: str
    kind: str
    details: dict[str, Any]


class Failure(Struct):
    error: Problem


def _render(error: HotbedError) -> Response:
    status = status_of(error)
    return json_response(Failure(Problem(status, error.message, error.code, error.details)), status)


dialect = Dialect(_render)
background = dialect.background
websocket = dialect.websocket


class Operation:
    """One verb on one path: what its handler takes, and what it gives."""

    def __init__(
        self, handler: Handler, verb: str, path: str, needs: Permission, status: int, media: str
    ) -> None:
        self.handler, self.verb, self.needs, self.media = handler, verb, needs, media
        self.path = re.sub(r"\{(\w+):\w+\}", r"{\1}", path)
        types = typing.get_type_hints(handler, include_extras=True)
        _call, *parameters = inspect.signature(handler).parameters.values()
        self.reply = types["return"]
        self.status = 204 if self.reply is type(None) else status
        self.body = types.get("body")
        self.takes_request = "request" in types
        self._grouped: type[Struct] | None = types.get("query")
        self._own = [p.name for p in parameters if p.name not in ("body", "request", "query")]
        fields = [
            (p.name, types[p.name], msgspec.NODEFAULT if p.default is p.empty else p.default)
            for p in parameters
            if p.name in self._own
        ]
        bases = (self._grouped,) if self._grouped else ()
        self.arguments = msgspec.defstruct("Arguments", fields, bases=bases, kw_only=True)
        described = msgspec.structs.fields(self.arguments)
        self._is_list = {field.name: _is_list(field.type) for field in described}

    async def answer(self, call: Call, request: Request) -> Response:
        given = _convert(self._named_values(request), self.arguments, "arguments", strict=False)
        values = {name: getattr(given, name) for name in self._own}
        if grouped := self._grouped:
            values["query"] = grouped(**{n: getattr(given, n) for n in grouped.__struct_fields__})
        if self.takes_request:
            values["request"] = request
        if self.body is not None:
            values["body"] = await self._read_body(request)
        reply = await self.handler(call, **values)
        if isinstance(reply, Response):
            return reply
        return Response(None, 204) if self.status == 204 else json_response(reply, self.status)

    def _named_values(self, request: Request) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name in request.query_params:
            if name in self._is_list:
                texts = request.query_params.getlist(name)
                values[name] = texts if self._is_list[name] else texts[-1]
            elif name not in NOT_ARGUMENTS and self._is_list:
                raise _unknown("argument", name, list(self._is_list))
        return values | request.path_params

    async def _read_body(self, request: Request) -> Any:
        data = load_json(await read_body(request) or b"{}")
        # The bus ignores unknown fields. In a person's request, an unknown field is probably a
        # typo.
        known = getattr(self.body, "__struct_encode_fields__", None)
        if known is not None and isinstance(data, dict):
            for name in data:
                if name not in known:
                    raise _unknown("field", name, known)
        return _convert(data, self.body, "body", strict=True)


OPERATIONS: list[Operation] = []


def api(
    verb: str,
    path: str,
    *,
    needs: Permission,
    status: int = 200,
    media: str = "application/octet-stream",
    **options: Any,
) -> Callable[[H], H]:
    """Declare a route. `media` describes a Response; `options` go on to `Dialect.route`."""

    def declare(handler: H) -> H:
        operation = Operation(handler, verb, path, needs, status, media)
        taken = {(other.verb, other.path) for other in OPERATIONS}
        assert (verb, operation.path) not in taken, f"{verb} {path} is declared twice"
        OPERATIONS.append(operation)
        route = dialect.route(verb, path, needs=needs, printer="{printer}" in path, **options)
        route(operation.answer)
        return handler

    return declare


def _is_list(kind: Any) -> bool:
    return typing.get_origin(kind) is list or any(map(_is_list, typing.get_args(kind)))


def _convert(data: object, kind: Any, what: str, strict: bool) -> Any:
    try:
        return msgspec.convert(data, kind, strict=strict)
    except msgspec.ValidationError as error:
        raise Invalid(f"Invalid {what}: {what_is_invalid(error, kind)}") from None


def _unknown(what: str, name: str, known: typing.Iterable[str]) -> Invalid:
    return Invalid(f'Unknown {what} "{name[:80]}"; there are: {", ".join(known)}')
