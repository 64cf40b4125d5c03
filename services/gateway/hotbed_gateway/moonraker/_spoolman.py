"""`server.spoolman.*`: a printer's active spool, and the way through to Spoolman."""

from http.client import responses
from typing import Annotated, Any

from msgspec import Meta

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.kit.errors import STATUS, status_of
from hotbed_gateway.moonraker._links import tell_printers
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import background, method
from hotbed_proto import _links, _spools
from hotbed_proto.errors import HotbedError, Invalid, NotFound, OutcomeUnknown, Unavailable
from hotbed_proto.farm import OfPrinter

SPOOL_ID = "/server/spoolman/spool_id"


@method("server.spoolman.status", http="GET", needs=Permission.VIEW)
async def status(call: Call) -> dict[str, Any]:
    links = await _require_spoolman(call)
    state = await call.bus.call(_spools.SPOOL, OfPrinter(call.printer_name))
    return {
        "spoolman_connected": links.spoolman_connected,
        "pending_reports": [
            {"spool_id": spool, "filament_used": mm} for spool, mm in state.unreported_mm.items()
        ],
        "spool_id": _in_spoolman(state.spool),
    }


@method("server.spoolman.get_spool_id", http=f"GET {SPOOL_ID}", needs=Permission.VIEW)
async def get_spool(call: Call) -> dict[str, Any]:
    return {"spool_id": (await status(call))["spool_id"]}


@method("server.spoolman.post_spool_id", http=f"POST {SPOOL_ID}", needs=Permission.OPERATE)
async def set_spool(call: Call, spool_id: _spools.SpoolId | None = None) -> dict[str, Any]:
    await _require_spoolman(call)
    await call.bus.call(_spools.SET_SPOOL, _spools.ActiveSpool(call.printer_name, spool_id))
    return {"spool_id": spool_id}


@method("server.spoolman.proxy", http="POST", needs=Permission.VIEW)
async def proxy(
    call: Call,
    request_method: _links.Verb,
    path: Annotated[str, Meta(max_length=2000)],
    query: Annotated[str, Meta(max_length=8000)] | None = None,
    body: Any = None,
    use_v2_response: bool = False,
) -> Any:
    endpoint = _links.READ_SPOOLMAN
    if request_method != "GET":
        call.require(Permission.OPERATE)
        endpoint = _links.CHANGE_SPOOLMAN
    elif body is not None:
        raise Invalid("A GET has no body")
    request = _links.SpoolmanRequest(call.printer_name, request_method, path, query or "", body)
    try:
        answer = await call.bus.call(endpoint, request)
    except (Unavailable, OutcomeUnknown) as error:
        if use_v2_response:
            return _failure(status_of(error), error.message)
        raise
    if 200 <= answer.status < 300:
        whole = {"response": answer.body, "response_headers": answer.headers, "error": None}
        return whole if use_v2_response else answer.body
    said = answer.body.get("message") if isinstance(answer.body, dict) else None
    message = str(said or responses.get(answer.status, f"Status {answer.status}"))[:1000]
    if use_v2_response:
        return _failure(answer.status, message)
    raise _error_for(answer.status)(f"Spoolman answered: {message}")


@background
async def announce_spools(gateway: Gateway) -> None:
    def tell(now: _spools.ActiveSpool) -> None:
        news = {"spool_id": _in_spoolman(now.spool)}
        broadcast(gateway, now.printer, "notify_active_spool_set", news)

    await relay(gateway, _spools.SPOOL_CHANGED, tell)


@background
async def announce_spoolman(gateway: Gateway) -> None:
    def tell(now: _links.SpoolmanStatus) -> None:
        news = {"spoolman_connected": now.connected}
        tell_printers(gateway, now.printers, "notify_spoolman_status_changed", news)

    await relay(gateway, _links.SPOOLMAN_CHANGED, tell)


async def _require_spoolman(call: Call) -> _links.Links:
    links = await call.bus.call(_links.LINKS, OfPrinter(call.printer_name), timeout_s=10)
    if "spoolman" not in links.components:
        raise NotFound("This printer has no [spoolman] in hotbed.toml")
    return links


def _in_spoolman(spool: int | None) -> int | None:
    """Clients look the id up in Spoolman, which does not have the spools that are kept here."""
    return spool if spool is not None and spool < _spools.FIRST_OWN_ID else None


def _failure(status: int, message: str) -> dict[str, Any]:
    return {"response": None, "error": {"status_code": status, "message": message}}


def _error_for(status: int) -> type[HotbedError]:
    """A client would take Spoolman's 401 for the end of its own login."""
    if status in (401, 403) or not 400 <= status < 500:
        return Unavailable
    return next((kind for kind, code in STATUS.items() if code == status), Invalid)
