"""Services, sudo, peripherals and logs, of the computer that the printer's node runs on."""

import asyncio
from typing import Annotated, Any, Literal

from msgspec import Meta
from msgspec.structs import asdict

from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.permissions import Reach
from hotbed_gateway.moonraker import server
from hotbed_gateway.moonraker.clients import broadcast, notify
from hotbed_gateway.moonraker.machine import GATEWAY_SERVICE
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import _upkeep
from hotbed_proto._upkeep import PERIPHERALS, PeripheralQuery, ServiceAction, ServiceState
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError, Unsupported
from hotbed_proto.kit import logs

Service = Annotated[str, Meta(min_length=1, max_length=100)]


@method("machine.services.start", http="POST", needs=Permission.ADMIN)
async def start_service(call: Call, service: Service) -> str:
    return "ok" if service == GATEWAY_SERVICE else await _order(call, service, "start")


@method("machine.services.stop", http="POST", needs=Permission.ADMIN)
async def stop_service(call: Call, service: Service) -> str:
    if service == GATEWAY_SERVICE:
        raise Unsupported("The gateway serves every printer, so it can only be restarted from here")
    return await _order(call, service, "stop")


@method("machine.services.restart", http="POST", needs=Permission.ADMIN)
async def restart_service(call: Call, service: Service) -> str:
    if service == GATEWAY_SERVICE:
        call.require(Permission.ADMIN, Reach.FARM)
        return await server.restart(call)
    try:
        return await _order(call, service, "restart")
    except Conflict:
        # Fluidd has already forgotten the printer, and shows the print again only after these.
        if service == "klipper" and call.socket:
            notify([call.socket], "notify_klippy_disconnected")
            notify([call.socket], "notify_klippy_ready")
        raise


@background
async def report_services(gateway: Gateway) -> None:
    def tell(printer: str, changes: dict[str, ServiceState]) -> None:
        broadcast(gateway, printer, "notify_service_state_changed", changes)

    subscription = await gateway.bus.subscribe_all(_upkeep.SERVICES_CHANGED, tell)
    try:
        await asyncio.Future()
    finally:
        await subscription.close()


@method("machine.sudo.info", http="GET", needs=Permission.VIEW)
async def sudo_info(call: Call, check_access: bool = False) -> dict[str, Any]:
    found = await call.printer.call(_upkeep.SUDO_INFO, _upkeep.SudoQuery(check_access))
    return {**asdict(found), "sudo_requested": False, "request_messages": []}


@method("machine.sudo.password", http="POST", needs=Permission.ADMIN)
async def sudo_password(call: Call) -> None:
    raise Unsupported(
        "hotbed never takes the system's password. Allow the commands that it needs in sudoers, "
        "and set services_use_sudo under [node]"
    )


@method("machine.peripherals.usb", http="GET", needs=Permission.VIEW)
async def usb_devices(call: Call) -> dict[str, Any]:
    return await call.printer.call(PERIPHERALS, PeripheralQuery("usb"))


@method("machine.peripherals.serial", http="GET", needs=Permission.VIEW)
async def serial_devices(call: Call) -> dict[str, Any]:
    return await call.printer.call(PERIPHERALS, PeripheralQuery("serial"))


@method("machine.peripherals.video", http="GET", needs=Permission.VIEW)
async def video_devices(call: Call) -> dict[str, Any]:
    return await call.printer.call(PERIPHERALS, PeripheralQuery("video"))


# This one sends a frame, and boards that answer it at once can knock each other off the bus.
@method("machine.peripherals.canbus", http="GET", needs=Permission.OPERATE)
async def can_boards(call: Call, interface: _upkeep.Interface = "can0") -> dict[str, Any]:
    return await call.printer.call(PERIPHERALS, PeripheralQuery("canbus", interface))


@method("server.logs.rollover", http="POST", needs=Permission.ADMIN)
async def roll_logs_over(
    call: Call, application: Literal["moonraker", "klipper"] | None = None
) -> dict[str, Any]:
    rolled_over, failed = [], {}
    for name in [application] if application else ["moonraker", "klipper"]:
        try:
            if name == "klipper":
                await call.printer.call(_upkeep.ROLL_LOG, Empty())
            else:
                call.require(Permission.ADMIN, Reach.FARM)
                await asyncio.to_thread(logs._roll_over)
            rolled_over.append(name)
        except HotbedError as error:
            failed[name] = error.message
    return {"rolled_over": rolled_over, "failed": failed}


async def _order(call: Call, service: str, action: ServiceAction) -> str:
    await call.printer.call(_upkeep.ORDER_SERVICE, _upkeep.ServiceOrder(service, action))
    return "ok"
