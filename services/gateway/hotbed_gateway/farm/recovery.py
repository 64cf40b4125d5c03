"""Resuming a print that was cut off."""

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, NotFound
from hotbed_proto.printer import PrintStarted
from hotbed_proto.recovery import DISCARD_RECOVERY, RECOVER, RECOVERY, Offer, Recover

_PATH = "/farm/printers/{printer}/recovery"


@api("GET", _PATH, needs=Permission.VIEW)
async def get_recovery(call: Call) -> Offer:
    """The print that was cut off, and the safe ways to resume it. With none, the answer is 404."""
    if offer := (await call.printer.call(RECOVERY, Empty())).offer:
        return offer
    raise NotFound("there is no print to resume")


@api("POST", _PATH, needs=Permission.OPERATE)
async def recover(call: Call, body: Recover) -> PrintStarted:
    """Resume it. `z` says how the nozzle's height is found. The reply comes as heating begins."""
    return await call.printer.call(RECOVER, body)


@api("DELETE", _PATH, needs=Permission.OPERATE)
async def discard_recovery(call: Call, id: str | None = None) -> None:
    """Give the print up, or with `id`, only that print. Its part stays on the bed."""
    if id is not None and (await get_recovery(call)).id != id:
        raise Conflict("the offer is now for another print")
    await call.printer.call(DISCARD_RECOVERY, Empty())
