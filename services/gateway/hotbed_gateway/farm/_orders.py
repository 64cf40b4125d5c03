"""Orders. Any printer may print for one, so they need a role on all printers."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _orders
from hotbed_proto._orders import Good, NewOrder, Order, OrderChange, Orders, OrderState, WhichOrder

ORDER = "/farm/orders/{id}"


class Count(Struct):
    good: Good


@api("GET", "/farm/orders", needs=Permission.VIEW)
async def list_orders(
    call: Call, state: OrderState | None = None, limit: Annotated[int, Meta(ge=1, le=1000)] = 100
) -> Orders:
    """The open orders by due date, and then the others."""
    return await call.bus.call(_orders.ORDERS, _orders.ListOrders(state, limit))


@api("POST", "/farm/orders", needs=Permission.OPERATE, status=201)
async def add_order(call: Call, body: NewOrder) -> Order:
    """Place an order. The farm queues as many plates as it takes, and prints scrap again."""
    return await call.bus.call(_orders.ADD_ORDER, _orders.AddOrder(body, call.caller.user))


@api("GET", ORDER, needs=Permission.VIEW)
async def get_order(call: Call, id: str) -> Order:
    """One order, with its counts, its prints and its forecast."""
    return await call.bus.call(_orders.ORDER, WhichOrder(id))


@api("PATCH", ORDER, needs=Permission.OPERATE)
async def change_order(call: Call, id: str, body: OrderChange) -> Order:
    """Change an order. Plates that have begun go on."""
    return await call.bus.call(_orders.CHANGE_ORDER, _orders.ChangeOrder(id, body))


@api("DELETE", ORDER, needs=Permission.OPERATE)
async def cancel_order(call: Call, id: str) -> None:
    """Cancel an order. Plates that are printing go on, and the order stays on record."""
    await call.bus.call(_orders.CANCEL_ORDER, WhichOrder(id))


@api("PATCH", f"{ORDER}/prints/{{print}}", needs=Permission.OPERATE)
async def count_print(call: Call, id: str, print: str, body: Count) -> Order:
    """Correct how many parts of a plate were good. `print` is its id or its history number."""
    return await call.bus.call(_orders.COUNT_PRINT, _orders.CountPrint(id, print, body.good))
