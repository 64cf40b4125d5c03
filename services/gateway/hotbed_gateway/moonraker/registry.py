"""Moonraker's methods. One declaration serves HTTP and JSON-RPC alike."""

from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.methods import H, Method
from hotbed_gateway.kit.permissions import reach_of
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.moonraker.arguments import QueryReader, named_values, read_arguments

dialect = Dialect()
route = dialect.route
background = dialect.background

METHODS: dict[str, Method] = {}
COMPONENTS: set[str] = set()


def method(
    name: str,
    *,
    http: str | None,
    needs: Permission,
    printer: bool = True,
    anywhere: bool = False,
    query: QueryReader = named_values,
) -> Callable[[H], H]:
    """Declare a method. `http` is its verbs, then its path unless that follows from the name."""

    def declare(handler: H) -> H:
        assert name not in METHODS, f"{name} is declared twice"
        declared = METHODS[name] = Method(handler, needs, reach_of(printer, anywhere))

        async def over_http(call: Call, request: Request) -> Response:
            # Nothing in a body that we don't need may delay or refuse an emergency stop.
            arguments = await read_arguments(request, query) if declared.takes_arguments else {}
            return json_response({"result": await declared.run(call, arguments)})

        if http is not None:
            verbs, _, path = http.partition("/")
            path = path or name.replace(".", "/")
            route(verbs, f"/{path}", needs=needs, printer=printer, anywhere=anywhere)(over_http)
        return handler

    return declare


def component(name: str) -> None:
    """Advertise a Moonraker component. Clients start using it as soon as they see it."""
    COMPONENTS.add(name)
