"""`machine.device_power.*`: the power switches that a printer's node controls."""

import asyncio
from collections.abc import Callable
from typing import Any

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.methods import H, Method
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.moonraker.arguments import Arguments, read_arguments
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import (
    METHODS,
    background,
    component,
    method,
    route,
)
from hotbed_proto import computer
from hotbed_proto.computer import PowerAction, PowerDevice, PowerDevices, PowerQuery, SetPower
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid, Unavailable

MAX_BATCH = 64
States = dict[str, str]

component("power")


class _Batch(Method):
    """A method whose arguments are the names of devices, with no values."""

    async def run(self, call: Call, arguments: Arguments) -> Any:
        call.require(self.needs)
        if not 0 < len(arguments) <= MAX_BATCH:
            raise Invalid(f"Name from 1 to {MAX_BATCH} power devices")
        return await super().run(call, {"devices": list(arguments)})


def _batch(name: str, verb: str, needs: Permission) -> Callable[[H], H]:
    def declare(handler: H) -> H:
        batch = METHODS[f"machine.device_power.{name}"] = _Batch(handler, needs)

        @route(verb, f"/machine/device_power/{name}", needs=needs)
        async def over_http(call: Call, request: Request) -> Response:
            arguments = await read_arguments(request, dict)
            return json_response({"result": await batch.run(call, arguments)})

        return handler

    return declare


@method("machine.device_power.devices", http="GET", needs=Permission.VIEW)
async def list_devices(call: Call) -> PowerDevices:
    try:
        return await call.printer.call(computer.POWER_DEVICES, Empty())
    except Unavailable:  # no switch can be used now, and an error would keep Mainsail from loading
        return PowerDevices([])


@method(
    "machine.device_power.get_device",
    http="GET /machine/device_power/device",
    needs=Permission.VIEW,
)
async def get_device(call: Call, device: str) -> States:
    return await get_devices(call, [device])


@method(
    "machine.device_power.post_device",
    http="POST /machine/device_power/device",
    needs=Permission.OPERATE,
)
async def set_device(call: Call, device: str, action: PowerAction) -> States:
    return await _set_devices(call, [device], action)


@_batch("status", "GET", Permission.VIEW)
async def get_devices(call: Call, devices: list[str]) -> States:
    return {
        name: (await call.printer.call(computer.POWER_STATE, PowerQuery(name))).status
        for name in devices
    }


@_batch("on", "POST", Permission.OPERATE)
async def switch_on(call: Call, devices: list[str]) -> States:
    return await _set_devices(call, devices, "on")


@_batch("off", "POST", Permission.OPERATE)
async def switch_off(call: Call, devices: list[str]) -> States:
    return await _set_devices(call, devices, "off")


async def _set_devices(call: Call, devices: list[str], action: PowerAction) -> States:
    return {
        name: (await call.printer.call(computer.SET_POWER, SetPower(name, action))).status
        for name in devices
    }


@background
async def report_switches(gateway: Gateway) -> None:
    def report(printer: str, device: PowerDevice) -> None:
        broadcast(gateway, printer, "notify_power_changed", device)

    subscription = await gateway.bus.subscribe_all(computer.POWER_CHANGED, report)
    try:
        await asyncio.Future()
    finally:
        await subscription.close()
