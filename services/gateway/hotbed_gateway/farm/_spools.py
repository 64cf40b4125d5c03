"""The spools, their labels, and the address that a label leads to."""

import asyncio
from typing import Annotated, Literal

from msgspec import Meta, Struct
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from hotbed_gateway.farm.registry import api, dialect
from hotbed_gateway.kit import _labels
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import INERT
from hotbed_proto import _spools
from hotbed_proto._spools import NewSpool, Spool, SpoolEdit, SpoolId, WhichSpool
from hotbed_proto.errors import NotFound
from hotbed_proto.records import CHANGE_RECORD, ChangeRecord, Label, RecordChange

SPOOL = "/farm/spools/{id}"

Site = Annotated[str, Meta(max_length=200, description="Where a phone reaches hotbed.")]


class Loading(Struct):
    printer: Label


@api("GET", "/farm/spools", needs=Permission.VIEW, anywhere=True)
async def list_spools(call: Call, archived: bool = False) -> list[Spool]:
    """Every spool, whether it is kept here or in Spoolman."""
    spools = await call.bus.call(_spools.LIST_SPOOLS, _spools.ListSpools(archived))
    return [spool for spool in spools if _may_see(call, spool)]


@api("POST", "/farm/spools", needs=Permission.OPERATE, status=201)
async def add_spool(call: Call, body: NewSpool) -> Spool:
    """Add a spool. Weights are in grams, and the price is that of the full spool."""
    return await call.bus.call(_spools.ADD_SPOOL, body)


@api("GET", "/farm/spools/labels", needs=Permission.VIEW, anywhere=True, media="text/html")
async def get_labels(call: Call, id: list[SpoolId] | None = None, site: Site = "") -> Response:
    """A page of labels to print, for the spools that you name or else for all."""
    spools = await list_spools(call, archived=bool(id))
    page = await asyncio.to_thread(_labels.sheet, _labels.chosen(spools, id), _site(call, site))
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    headers = {**INERT, "Content-Security-Policy": policy}
    return Response(page, headers=headers, media_type="text/html")


@api("GET", SPOOL, needs=Permission.VIEW, anywhere=True)
async def get_spool(call: Call, id: SpoolId) -> Spool:
    """One spool."""
    spool = await call.bus.call(_spools.ONE_SPOOL, WhichSpool(id))
    if not _may_see(call, spool):
        raise NotFound(f"spool {id} is on a printer that you may not see")
    return spool


@api("PATCH", SPOOL, needs=Permission.OPERATE)
async def change_spool(call: Call, id: SpoolId, body: SpoolEdit) -> Spool:
    """Change a spool that is kept here, for example after weighing it."""
    return await call.bus.call(_spools.EDIT_SPOOL, _spools.EditSpool(id, body))


@api("DELETE", SPOOL, needs=Permission.OPERATE)
async def remove_spool(call: Call, id: SpoolId) -> None:
    """Remove a spool that is kept here. The history keeps what was printed with it."""
    await call.bus.call(_spools.REMOVE_SPOOL, WhichSpool(id))


@api("POST", f"{SPOOL}/load", needs=Permission.OPERATE, anywhere=True)
async def load_spool(call: Call, id: SpoolId, body: Loading) -> Spool:
    """Record that the spool is on a printer, which may be printing or offline."""
    call.require(Permission.OPERATE, body.printer)
    await call.bus.call(
        CHANGE_RECORD, ChangeRecord(body.printer, RecordChange(spool_id=id), call.scope)
    )
    return await get_spool(call, id)


@api("POST", f"{SPOOL}/unload", needs=Permission.OPERATE, anywhere=True)
async def unload_spool(call: Call, id: SpoolId) -> Spool:
    """Record that the spool has been taken off its printer."""
    if (printer := (await get_spool(call, id)).printer) is not None:
        call.require(Permission.OPERATE, printer)
        await call.bus.call(CHANGE_RECORD, ChangeRecord(printer, RecordChange(spool_id=None)))
    return await get_spool(call, id)


@api("GET", f"{SPOOL}/label", needs=Permission.VIEW, anywhere=True, media="image/*")
async def get_label(
    call: Call, id: SpoolId, format: Literal["svg", "png"] = "svg", site: Site = ""
) -> Response:
    """Its label, 62 by 29 mm. The PNG has only the QR code."""
    spool, site = await get_spool(call, id), _site(call, site)
    if format == "png":
        return Response(_labels.png(spool, site), headers=INERT, media_type="image/png")
    return Response(_labels.svg(spool, site), headers=INERT, media_type="image/svg+xml")


@dialect.route("GET", _labels.SCAN + "/{id:int}", needs=Permission.PUBLIC, printer=False, page=True)
async def scan(call: Call, request: Request) -> Response:
    """It only opens the spool's page. A browser would lose a `#` on its way through signing in."""
    spool = request.path_params["id"]
    if call.signed_in_as:
        return RedirectResponse(f"/farm/dashboard#/spools/{spool}", 303)
    return RedirectResponse(f"/access/sign-in?next={_labels.SCAN}/{spool}", 303)


def _may_see(call: Call, spool: Spool) -> bool:
    return spool.printer is None or call.may(Permission.VIEW, spool.printer)


def _site(call: Call, given: str) -> str:
    return _labels.check_site(given or str(call.connection.base_url.replace(path="")))
