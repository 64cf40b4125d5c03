"""A method of a JSON-RPC dialect: its permission, and its arguments by its signature."""

import inspect
import typing
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import msgspec

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import Reach
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import Invalid

Handler = Callable[..., Awaitable[Any]]
H = TypeVar("H", bound=Handler)


class Method:
    """A handler `(call, name: type = default, ...)`, whose signature says what it takes.

    With `**rest`, it gets the other arguments too, unchecked.
    """

    def __init__(self, handler: Handler, needs: Permission, reach: Reach = Reach.PRINTER) -> None:
        self.needs, self.reach = needs, reach
        self._handler = handler
        types = typing.get_type_hints(handler, include_extras=True)
        _call, *parameters = inspect.signature(handler).parameters.values()
        fields = [
            (p.name, types[p.name], msgspec.NODEFAULT if p.default is p.empty else p.default)
            for p in parameters
            if p.kind is not p.VAR_KEYWORD
        ]
        self.takes_arguments = bool(parameters)
        self._takes_rest = len(fields) < len(parameters)
        self._parameters = msgspec.defstruct("Parameters", fields, kw_only=True)

    async def run(self, call: Call, arguments: dict[str, Any]) -> Any:
        call.require(self.needs, self.reach)
        try:
            values = msgspec.convert(arguments, self._parameters, strict=False)
        except msgspec.ValidationError as error:
            raise Invalid(
                f"Invalid arguments: {what_is_invalid(error, self._parameters)}"
            ) from None
        rest = arguments if self._takes_rest else {}
        return await self._handler(call, **(rest | msgspec.structs.asdict(values)))
