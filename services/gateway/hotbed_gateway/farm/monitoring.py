"""Lets Prometheus scrape every service and node: a list of targets, and each one's metrics."""

import asyncio
import time
from contextlib import AsyncExitStack
from functools import partial

from msgspec import Struct
from starlette.responses import Response

from hotbed_gateway.farm.registry import api, background
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_proto import monitoring
from hotbed_proto.contract import ALL_SERVICES, SERVER_SERVICES, Empty
from hotbed_proto.errors import Invalid, NotFound, Unavailable
from hotbed_proto.kit._roll_call import RunningVersion, roll_call

GONE_AFTER_S = 4 * monitoring.PRESENCE_EVERY_S
TEXT = "text/plain; version=0.0.4"
NO_COPY = "none"


class Target(Struct):
    targets: list[str]
    labels: dict[str, str]


class Processes:
    """The server's processes that have been heard lately."""

    def __init__(self, _gateway: Gateway) -> None:
        self._complete_at = time.monotonic() + 1.2 * monitoring.PRESENCE_EVERY_S
        self._heard: dict[tuple[str, str], tuple[float, list[str]]] = {}

    def hear(self, service: str, presence: monitoring.Presence) -> None:
        now = time.monotonic()
        self._heard = {key: old for key, old in self._heard.items() if old[0] > now}
        self._heard[service, presence.copy] = (now + GONE_AFTER_S, presence.services)

    async def listing(self) -> list[tuple[str, str, list[str]]]:
        """Each process's service, copy and list of services.

        A missing service is listed too, so that it shows as down.
        """
        await asyncio.sleep(max(0.0, self._complete_at - time.monotonic()))
        now = time.monotonic()
        found = [(*key, inside) for key, (end, inside) in self._heard.items() if end > now]
        running = {service for _, _, inside in found for service in inside}
        return found + [(name, NO_COPY, [name]) for name in SERVER_SERVICES if name not in running]


@background
async def hear_processes(gateway: Gateway) -> None:
    processes = gateway.part(Processes)
    async with AsyncExitStack() as stack:
        for service in ALL_SERVICES:
            hear = partial(processes.hear, service)
            subscription = await gateway.bus.subscribe(monitoring.presence_of(service), hear)
            stack.push_async_callback(subscription.close)
        await asyncio.Future()


@api("GET", "/farm/monitoring/targets", needs=Permission.VIEW)
async def targets(call: Call) -> list[Target]:
    """Every process and every printer, for Prometheus's `http_sd_configs`."""
    here = [call.connection.url.netloc]
    found = []
    for service, copy, inside in await call.gateway.part(Processes).listing():
        name = service if len(inside) == 1 else "server"
        path = f"/farm/monitoring/services/{service}/{copy}"
        found.append({"__metrics_path__": path, "service": name, "instance": f"{name}@{copy}"})
    for name in await call.gateway.directory.names():
        path = f"/farm/printers/{name}/metrics"
        found.append(
            {"__metrics_path__": path, "service": "motion", "instance": name, "printer": name}
        )
    return [Target(here, labels) for labels in found]


@api("GET", "/farm/monitoring/versions", needs=Permission.VIEW)
async def versions(call: Call) -> list[RunningVersion]:
    """The version that each service and each printer's node runs."""
    return await roll_call(call.bus, await call.gateway.directory.names())


@api("GET", "/farm/monitoring/services/{service}/{copy}", needs=Permission.VIEW, media=TEXT)
async def service_metrics(call: Call, service: str, copy: str) -> Response:
    """The metrics of one copy of a service."""
    if service not in ALL_SERVICES:
        raise NotFound(f"There is no service {service[:80]}")
    if copy == NO_COPY:
        raise Unavailable(f"the {service} service is not running")
    text = await call.bus.call(monitoring.metrics_of(service, copy), Empty())
    return Response(text, media_type=TEXT)


@api("GET", "/farm/printers/{printer}/metrics", needs=Permission.VIEW, media=TEXT)
async def node_metrics(call: Call) -> Response:
    """The metrics of a printer's node."""
    try:
        text = await call.bus.call(monitoring.NODE_METRICS.of(call.printer_name), Empty())
    except (Invalid, NotFound):  # it has answered, so it must not count as silent
        text = b"# This node is too old to send its metrics over the bus.\n"
    return Response(text, media_type=TEXT)
