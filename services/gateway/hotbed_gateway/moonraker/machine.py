"""`machine.*`: the computer that the printer's node runs on, which may not be the gateway's."""

from contextlib import suppress
from typing import Any

from msgspec.structs import asdict

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import Clients, broadcast, watched_printers
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import computer
from hotbed_proto._upkeep import ServiceState
from hotbed_proto.computer import ProcStats, StatsQuery, Throttling
from hotbed_proto.contract import Empty
from hotbed_proto.errors import HotbedError, Unavailable
from hotbed_proto.kit._beat import next_beat

STATS_INTERVAL_S = 1.0
_ASKED_AT_ONCE = 20
GATEWAY_SERVICE = "moonraker"  # what clients call it

component("machine")
component("proc_stats")


# Mainsail never finishes loading after an error from either of the next two. So while the node is
# away they answer that nothing is known.
@method("machine.system_info", http="GET", needs=Permission.VIEW)
async def system_info(call: Call) -> dict[str, Any]:
    try:
        info = await call.printer.call(computer.SYSTEM_INFO, Empty())
    except Unavailable:
        info = {"provider": "none", "service_state": {}}
    states = info["service_state"] | {GATEWAY_SERVICE: ServiceState("active", "running")}
    names = {"moonraker": GATEWAY_SERVICE, "klipper": "klipper" if "klipper" in states else ""}
    services = {"available_services": list(states), "service_state": states, "instance_ids": names}
    return {"system_info": info | services}


@method("machine.proc_stats", http="GET", needs=Permission.VIEW)
async def proc_stats(call: Call) -> dict[str, Any]:
    try:
        stats = await call.printer.call(computer.PROC_STATS, StatsQuery())
    except Unavailable:
        stats = ProcStats()
    return _with_connections(stats, call.gateway, call.printer_name)


@method("machine.shutdown", http="POST", needs=Permission.ADMIN)
async def shutdown(call: Call) -> str:
    await call.printer.call(computer.SHUTDOWN, Empty())
    return "ok"


@method("machine.reboot", http="POST", needs=Permission.ADMIN)
async def reboot(call: Call) -> str:
    await call.printer.call(computer.REBOOT, Empty())
    return "ok"


@background
async def report_load(gateway: Gateway) -> None:
    """Only the nodes that someone watches are asked, and a slow one delays no other."""
    throttling: dict[str, Throttling | None] = {}

    async def report(name: str) -> None:
        with suppress(HotbedError):
            query = StatsQuery(latest_only=True)
            stats = await gateway.printers[name].call(computer.PROC_STATS, query)
            update = _with_connections(stats, gateway, name)
            throttled = update.pop("throttled_state")
            if audience := gateway.part(Clients).audiences.get(name):
                for sample in stats.moonraker_stats:
                    update["moonraker_stats"] = sample
                    audience.notify_with_status("notify_proc_stat_update", update)
            if throttling.get(name) != throttled:
                throttling[name] = throttled
                broadcast(gateway, name, "notify_cpu_throttled", throttled or Throttling(0, []))

    while True:
        # A few at a time: all at once, they would hold up the status of every printer.
        names = watched_printers(gateway)
        turns = 1 + len(names) // _ASKED_AT_ONCE
        for turn in range(turns):
            await next_beat(STATS_INTERVAL_S / turns)
            for name in names[turn::turns] if turns > 1 else watched_printers(gateway):
                if gateway.printers[name].connected:
                    gateway.spawn(report(name))


def _with_connections(stats: ProcStats, gateway: Gateway, printer: str) -> dict[str, Any]:
    return {**asdict(stats), "websocket_connections": len(gateway.part(Clients).sockets(printer))}
