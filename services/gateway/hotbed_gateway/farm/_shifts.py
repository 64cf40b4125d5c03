"""Shifts, what to do before leaving, and the circuits' power budgets."""

from msgspec.structs import asdict

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _shifts
from hotbed_proto._shifts import Circuit, CircuitName, CircuitState, Shifts, ShiftsChange, Todo
from hotbed_proto.contract import Empty

CIRCUIT = "/farm/circuits/{name}"


@api("GET", "/farm/shifts", needs=Permission.VIEW, anywhere=True)
async def get_shifts(call: Call) -> Shifts:
    """When people are there."""
    return await call.bus.call(_shifts.SHIFTS, Empty())


@api("PUT", "/farm/shifts", needs=Permission.OPERATE)
async def set_shifts(call: Call, body: Shifts) -> Shifts:
    """Say when people are there. An empty object means that someone always is."""
    return await call.bus.call(_shifts.CHANGE_SHIFTS, ShiftsChange(**asdict(body)))


@api("PATCH", "/farm/shifts", needs=Permission.OPERATE)
async def change_shifts(call: Call, body: ShiftsChange) -> Shifts:
    """Change the hours, the time zone, the days off, or the time that clearing a bed takes."""
    return await call.bus.call(_shifts.CHANGE_SHIFTS, body)


@api("GET", "/farm/shifts/todo", needs=Permission.VIEW, anywhere=True)
async def get_todo(call: Call) -> Todo:
    """Which beds to clear and which spools to load before leaving, and which jobs will be late."""
    return await call.bus.call(_shifts.TODO, _shifts.AskTodo(call.scope))


@api("GET", "/farm/circuits", needs=Permission.VIEW)
async def list_circuits(call: Call) -> list[CircuitState]:
    """The circuits, with their loads and the printers that wait for power."""
    return (await call.bus.call(_shifts.CIRCUITS, Empty())).circuits


@api("PUT", CIRCUIT, needs=Permission.ADMIN)
async def set_circuit(call: Call, name: CircuitName, body: Circuit) -> CircuitState:
    """Add or replace a circuit. The queue then starts no heat-up that would exceed its watts."""
    return await call.bus.call(_shifts.SET_CIRCUIT, _shifts.SetCircuit(name, body))


@api("DELETE", CIRCUIT, needs=Permission.ADMIN)
async def remove_circuit(call: Call, name: str) -> None:
    """Remove a circuit. Its printers no longer wait for power."""
    await call.bus.call(_shifts.REMOVE_CIRCUIT, _shifts.WhichCircuit(name))
