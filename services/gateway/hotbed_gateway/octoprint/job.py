"""`/api/job` and `/api/connection`."""

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.progress import progress
from hotbed_gateway.kit.queued_commands import promptly
from hotbed_gateway.kit.selected_metadata import Scanned
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint import _profiles, views
from hotbed_gateway.octoprint.registry import (
    done,
    is_true,
    operational,
    parse,
    read_object,
    route,
    unknown,
)
from hotbed_proto import printer, selection
from hotbed_proto._adjustments import DISCONNECT
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, Unsupported
from hotbed_proto.status_objects import MarlinLink


@route("GET", "/api/job", needs=Permission.VIEW)
async def get_job(call: Call, _: Request) -> Response:
    status = call.printer.status
    state, job = (
        views.state(status),
        views.job(status, call.gateway.part(Scanned).of_selected(status)),
    )
    reply = {"job": job, "progress": views.job_progress(status), "state": state["text"]}
    return json_response(reply | ({"error": state["error"]} if state["error"] else {}))


@route("POST", "/api/job", needs=Permission.OPERATE)
async def command_job(call: Call, request: Request) -> Response:
    data = await read_object(request)
    command, action = data.get("command"), data.get("action", "toggle")
    if command not in ("start", "restart", "pause", "cancel"):
        raise unknown(command, "start", "restart", "pause", "cancel")
    if command == "pause" and action not in ("pause", "resume", "toggle"):
        raise unknown(action, "pause", "resume", "toggle")
    await operational(call)
    # Ask the node, because the mirror may not yet show what this client did a moment ago.
    query = printer.Query(dict.fromkeys(("print_stats", printer.AVAILABILITY)))
    status = (await call.printer.call(printer.OBJECTS_QUERY, query)).status
    now, availability = progress(status), printer.availability_of(status)
    withdraws = command == "cancel" and availability and availability.reason == "printing"
    if command != "start" and not (
        withdraws or now.state == "paused" or (now.is_active and command != "restart")
    ):
        raise Conflict(f"There is no {'paused ' * (command == 'restart')}print to {command}")
    if command == "cancel":
        await promptly(call, call.printer.call(printer.CANCEL, Empty()))
    elif command == "restart":
        await call.printer.call(printer.CANCEL, Empty())
    if command in ("start", "restart"):
        start = selection.PrintSelected(user=call.caller.user, force=is_true(data.get("force")))
        await call.printer.call(selection.PRINT_SELECTED, start)
    elif command == "pause" and action != ("pause" if now.state == "paused" else "resume"):
        endpoint = printer.RESUME if now.state == "paused" else printer.PAUSE
        await promptly(call, call.printer.call(endpoint, Empty()))
    return done()


@route("GET", "/api/connection", needs=Permission.VIEW)
async def get_connection(call: Call, _: Request) -> Response:
    status = call.printer.status
    link, text = MarlinLink(status), views.state(status)["text"]
    port, baud = link.port or (call.printer_name if status else None), link.baud
    profiles = await _profiles.stored_if_up(call)
    current = {
        "state": "Closed" if text == "Offline" else text,
        "port": port,
        "baudrate": baud,
        "printerProfile": profiles.current,
    }
    options = {
        "ports": [port] if port else [],
        "baudrates": [baud] if baud else [],
        "printerProfiles": [
            {"id": id, "name": profiles.name_of(id, call.printer_name)} for id in profiles.ids
        ],
        "portPreference": port,
        "baudratePreference": baud,
        "printerProfilePreference": profiles.default,
        "autoconnect": True,
    }
    return json_response({"current": current, "options": options})


@route("POST", "/api/connection", needs=Permission.OPERATE)
async def command_connection(call: Call, request: Request) -> Response:
    data = await read_object(request)
    match data.get("command"):
        case "connect":
            if profile := data.get("printerProfile"):
                await _profiles.choose(call, parse(profile, str))
            await call.printer.connect()
            if call.printer.state in ("error", "shutdown"):
                await call.printer.call(printer.FIRMWARE_RESTART, Empty())
        case "disconnect":
            await call.printer.call(DISCONNECT, Empty())
        case "fake_ack":
            raise Unsupported("hotbed recovers from a lost acknowledgement by itself")
        case other:
            raise unknown(other, "connect", "disconnect")
    return done()
