"""Checks of who is calling. They apply even if the bus server enforces no permissions."""

from collections.abc import Awaitable, Callable

from hotbed_proto.contract import Endpoint, Reply, Request
from hotbed_proto.errors import Forbidden
from hotbed_proto.kit.bus import Bus, Call


async def serve_to_services(
    bus: Bus,
    endpoint: Endpoint[Request, Reply],
    handler: Callable[[Request, Call], Awaitable[Reply]],
) -> None:
    """Answer everyone but nodes, which must not see or change what belongs to other printers."""

    def unless_a_node(request: Request, call: Call) -> Awaitable[Reply]:
        if call.printer:
            raise Forbidden(f"a node may not call {endpoint.subject}")
        return handler(request, call)

    await bus.serve(endpoint, unless_a_node)
