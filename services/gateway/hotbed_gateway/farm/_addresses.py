"""A printer on the network: its address, its key and its certificate. No key is ever sent back."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _network
from hotbed_proto._network import AddressChange, Found, ShownAddress
from hotbed_proto.contract import Empty
from hotbed_proto.farm import OfPrinter

ADDRESS = "/farm/printers/{printer}/address"


class NewAddress(Struct, forbid_unknown_fields=True):
    """What you leave out stays as it is."""

    driver: Annotated[str, Meta(max_length=1000)] | None = None
    key: Annotated[str, Meta(max_length=2 * _network.MAX_KEY)] | None = None


@api("GET", ADDRESS, needs=Permission.ADMIN)
async def get_address(call: Call) -> ShownAddress:
    """The driver and address of a printer on the network, and whether it has a key."""
    return await call.bus.call(_network.ADDRESS, OfPrinter(call.printer_name))


@api("PATCH", ADDRESS, needs=Permission.ADMIN)
async def change_address(call: Call, body: NewAddress) -> Found:
    """Change its address or its key. They are tested first, and a running print goes on."""
    change = AddressChange(call.printer_name, body.driver, body.key)
    return await call.bus.call(_network.CHANGE_ADDRESS, change)


@api("POST", "/farm/printers/{printer}/certificate", needs=Permission.ADMIN)
async def accept_certificate(call: Call) -> None:
    """Trust the changed certificate that the printer's state names."""
    await call.printer.call(_network.ACCEPT_CERTIFICATE, Empty())
