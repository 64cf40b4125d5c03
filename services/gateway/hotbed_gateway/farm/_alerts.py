"""Alerts, the addresses that get them, and the detector of failed prints."""

from typing import Annotated

from msgspec import Meta
from msgspec.structs import replace
from starlette.responses import Response

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import INERT
from hotbed_proto import _alerts
from hotbed_proto._alerts import (
    Address,
    AddressChange,
    Alert,
    Detector,
    DetectorSettings,
    NewAddress,
    OneAddress,
)
from hotbed_proto.contract import Empty
from hotbed_proto.records import Label

ADDRESSES = "/farm/alerts/addresses"


@api("GET", "/farm/alerts", needs=Permission.VIEW, anywhere=True)
async def list_alerts(call: Call, limit: Annotated[int, Meta(ge=1, le=1000)] = 50) -> list[Alert]:
    """The latest alerts, newest first."""
    return await call.bus.call(_alerts.ALERTS, _alerts.ListAlerts(call.scope, limit))


@api("GET", ADDRESSES, needs=Permission.ADMIN)
async def list_addresses(call: Call) -> list[Address]:
    """Where alerts go, and how their deliveries fare."""
    return await call.bus.call(_alerts.ADDRESSES, Empty())


@api("POST", ADDRESSES, needs=Permission.ADMIN, status=201)
async def add_address(call: Call, body: NewAddress) -> Address:
    """Send alerts to an address of Apprise's."""
    return await call.bus.call(_alerts.ADD_ADDRESS, body)


@api("PATCH", ADDRESSES + "/{id}", needs=Permission.ADMIN)
async def change_address(call: Call, id: Label, body: AddressChange) -> Address:
    """Choose what an address gets."""
    return await call.bus.call(_alerts.CHANGE_ADDRESS, OneAddress(id, body))


@api("POST", ADDRESSES + "/{id}/test", needs=Permission.ADMIN)
async def try_address(call: Call, id: Label) -> Address:
    """Send a test, with a picture if a printer has a camera. `last_error` has the result."""
    return await call.bus.call(_alerts.TEST_ADDRESS, OneAddress(id))


@api("DELETE", ADDRESSES + "/{id}", needs=Permission.ADMIN)
async def remove_address(call: Call, id: Label) -> None:
    """Remove an address and its undelivered alerts."""
    await call.bus.call(_alerts.REMOVE_ADDRESS, OneAddress(id))


@api("GET", "/farm/detector", needs=Permission.VIEW, anywhere=True)
async def get_detector(call: Call) -> Detector:
    """Whether the failure detector works, and what it sees. Only an admin gets its settings."""
    found = await call.bus.call(_alerts.DETECTOR, Empty())
    return replace(
        found,
        settings=found.settings if call.may(Permission.ADMIN) else None,
        watching=[each for each in found.watching if call.may(Permission.VIEW, each.printer)],
    )


@api("PUT", "/farm/detector", needs=Permission.ADMIN)
async def set_detector(call: Call, body: DetectorSettings) -> Detector:
    """Watch prints through Obico's detection service. The reply says whether that works."""
    here = body.hotbed_url or str(call.connection.base_url.replace(path=""))
    return await call.bus.call(_alerts.SET_DETECTOR, replace(body, hotbed_url=here))


@api("DELETE", "/farm/detector", needs=Permission.ADMIN)
async def remove_detector(call: Call) -> None:
    """Turn the failure detector off, and forget its settings."""
    await call.bus.call(_alerts.REMOVE_DETECTOR, Empty())


@api("GET", _alerts.PICTURES + "/{ticket}", needs=Permission.PUBLIC, media="image/*")
async def show_to_detector(call: Call, ticket: Label) -> Response:
    """For the detection service. A ticket is good only until the service has answered."""
    picture = await call.bus.call(_alerts.DETECTOR_PICTURE, _alerts.Ticket(ticket))
    headers = {**INERT, "Cache-Control": "no-store"}
    return Response(picture.data, headers=headers, media_type=picture.message.media_type)
