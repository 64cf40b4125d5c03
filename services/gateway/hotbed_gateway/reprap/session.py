"""`rr_connect` and `rr_disconnect`."""

from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.reprap.registry import SessionCache, may_use_address, route, session_of
from hotbed_proto import auth
from hotbed_proto.errors import Forbidden, RateLimited, Unauthorized
from hotbed_proto.status_objects import Replies

BOARD = "hotbed"
API_LEVEL = 1


@route("GET", "/rr_connect", needs=Permission.PUBLIC)
async def connect(call: Call, request: Request) -> Response:
    """A refusal is status 200: on any other, PrusaSlicer goes on to try another kind of Duet."""
    wants_key = request.query_params.get("sessionKey") == "yes"
    if not (wants_key or may_use_address(call)):
        cause = "This address can't hold a session: ask for a sessionKey, or list the proxy"
        return json_response({"err": 1, "message": cause})
    password = request.query_params.get("password", "")[:2048]
    caller = None
    with suppress(Unauthorized):  # a session may not be used to open another session
        caller = await call.gateway.credentials.identify(request)
    try:
        opened = await call.bus.call(
            auth.OPEN_RR,
            auth.OpenRr(call.printer_name, call.address, password, wants_key, caller),
        )
    except (Unauthorized, Forbidden, RateLimited) as error:
        return json_response(
            {"err": 2 if isinstance(error, RateLimited) else 1, "message": error.message}
        )
    call.gateway.part(SessionCache).opened(opened)
    if (last := Replies(call.printer.status).last) is not None:
        await call.bus.call(auth.SWAP_RR_CURSOR, auth.RrCursor(opened.session, str(last)))
    reply = {
        "err": 0,
        "sessionTimeout": int(auth.RR_IDLE_S * 1000),
        "boardType": BOARD,
        "apiLevel": API_LEVEL,
    }
    return json_response(reply | ({"sessionKey": opened.session.key} if wants_key else {}))


@route("GET", "/rr_disconnect", needs=Permission.VIEW)
async def disconnect(call: Call, _: Request) -> Response:
    session = session_of(call)
    had_one = call.gateway.credentials.knows(session.credential)
    await call.bus.call(auth.CLOSE_RR, session)
    call.gateway.part(SessionCache).forget(session)
    return json_response({"err": int(not had_one)})
