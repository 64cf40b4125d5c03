"""The upkeep of the node's computer on the bus: its services, its peripherals and its log."""

import asyncio
from functools import partial
from typing import Any

import msgspec

from hotbed_motion.node._processes import run_module
from hotbed_motion.node.computer._services import PrinterHost, Services
from hotbed_motion.node.doors.bus_door import BusDoor
from hotbed_motion.node.doors.endpoints import Endpoints
from hotbed_motion.node.settings import NodeSettings
from hotbed_proto import _upkeep
from hotbed_proto._adjustments import DISCONNECTED
from hotbed_proto.contract import Empty
from hotbed_proto.errors import CommandFailed, Unavailable, Unsupported
from hotbed_proto.kit import logs

LIST_WITHIN_S = 20.0


class UpkeepDoor:
    def __init__(self, settings: NodeSettings, endpoints: Endpoints, door: BusDoor) -> None:
        self._endpoints = endpoints
        self._door = door
        self._own_log = endpoints.log_file
        self._listing = asyncio.Lock()
        host = PrinterHost(
            self._is_printing, self._is_stopped, self._restart, endpoints._disconnect
        )
        self.services = Services(settings, host, partial(door.publish, _upkeep.SERVICES_CHANGED))

    async def serve(self) -> None:
        await self._door.serve(_upkeep.ORDER_SERVICE, self.services.obey)
        await self._door.serve(_upkeep.SUDO_INFO, self.services.sudo_info)
        await self._door.serve(_upkeep.PERIPHERALS, self._peripherals)
        await self._door.serve(_upkeep.ROLL_LOG, self._roll_log)

    def _is_printing(self) -> bool:
        return self._endpoints.prints.busy or self._endpoints.prints.is_starting

    def _is_stopped(self) -> bool:
        host = self._endpoints.driver.status("webhooks") or {}
        return str(host.get("state_message")).startswith(DISCONNECTED)

    async def _restart(self) -> None:
        with self._endpoints._typed_errors():
            await self._endpoints._controls.restart(firmware=True)

    async def _peripherals(self, query: _upkeep.PeripheralQuery) -> dict[str, Any]:
        module = "hotbed_motion.node.computer._peripherals"
        try:
            async with asyncio.timeout(LIST_WITHIN_S), self._listing:
                status, output, complaint = await run_module(module, msgspec.json.encode(query))
        except TimeoutError:
            raise Unavailable(f"the devices were not listed within {LIST_WITHIN_S:g} s") from None
        if status:
            raise CommandFailed(complaint.decode(errors="replace").strip()[-500:])
        return msgspec.json.decode(output, type=dict[str, Any])

    async def _roll_log(self, _request: Empty) -> Empty:
        if self._endpoints.log_file != self._own_log:
            raise Unsupported("this log belongs to Klipper, which rolls it over by itself")
        await asyncio.to_thread(logs._roll_over)
        return Empty()
