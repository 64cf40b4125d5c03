"""`printer.*`: a printer's state, its status objects, G-code and prints."""

from typing import Annotated, Any

from msgspec import Meta

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.sockets import Socket
from hotbed_gateway.moonraker import old_fields
from hotbed_gateway.moonraker.arguments import object_names
from hotbed_gateway.moonraker.clients import Clients
from hotbed_gateway.moonraker.registry import component, method
from hotbed_proto import printer
from hotbed_proto.contract import Empty
from hotbed_proto.errors import NotFound, TooLarge
from hotbed_proto.printer import QueryResult, Selection

MAX_SELECTED = 10_000  # objects and fields, added up

component("klippy_apis")
component("klippy_connection")


@method("printer.info", http="GET POST", needs=Permission.VIEW)
async def info(call: Call) -> printer.Info:
    return await call.printer.call(printer.INFO, Empty())


@method("printer.emergency_stop", http="POST", needs=Permission.OPERATE)
async def emergency_stop(call: Call) -> str:
    await call.printer.emergency_stop()
    return "ok"


@method("printer.restart", http="POST", needs=Permission.OPERATE)
@method("printer.gcode.restart", http="POST", needs=Permission.OPERATE)
async def restart(call: Call) -> str:
    await call.printer.call(printer.GCODE_RESTART, Empty())
    return "ok"


@method("printer.firmware_restart", http="POST", needs=Permission.OPERATE)
@method("printer.gcode.firmware_restart", http="POST", needs=Permission.OPERATE)
async def firmware_restart(call: Call) -> str:
    await call.printer.call(printer.FIRMWARE_RESTART, Empty())
    return "ok"


@method("printer.objects.list", http="GET POST", needs=Permission.VIEW)
async def list_objects(call: Call) -> printer.ObjectList:
    return await call.printer.call(printer.OBJECTS_LIST, Empty())


@method("printer.objects.query", http="GET POST", needs=Permission.VIEW, query=object_names)
async def query(call: Call, objects: Selection) -> QueryResult:
    selection = _selection(objects)
    asked = printer.Query(old_fields.with_sources(selection))
    reply = await call.printer.call(printer.OBJECTS_QUERY, asked)
    return QueryResult(reply.eventtime, old_fields.select(reply.status, selection))


@method("printer.objects.subscribe", http="GET POST", needs=Permission.VIEW, query=object_names)
async def subscribe(
    call: Call, objects: Selection, connection_id: int | None = None
) -> QueryResult:
    selection = _selection(objects)
    await call.printer.connect()
    # Nothing is awaited from here on, so the updates continue from exactly this status.
    audience = call.gateway.part(Clients).audiences.get(call.printer_name)
    own = [s for s in audience.sockets if _same_caller(call, s)] if audience else []
    named = [call.socket] if call.socket else [s for s in own if s.id == connection_id]
    if connection_id is not None and not named:
        raise NotFound(f"You have no websocket with the id {connection_id}")
    if audience and named:
        audience.subscribe(named[0], selection)
    # the first API had one subscription for all clients, which HTTP requests added to
    elif audience:
        for socket in own:
            audience.subscribe(socket, _selection(_union(audience.selection_of(socket), selection)))
    return QueryResult(call.printer.eventtime, old_fields.select(call.printer.status, selection))


@method("printer.query_endstops.status", http="GET POST", needs=Permission.VIEW)
async def query_endstops(call: Call) -> dict[str, Any]:
    return await call.printer.call(printer.QUERY_ENDSTOPS, {})


@method("printer.gcode.script", http="POST", needs=Permission.OPERATE)
async def run_script(call: Call, script: str) -> str:
    await call.printer.call(printer.GCODE_SCRIPT, printer.RunScript(script))
    return "ok"


@method("printer.gcode.help", http="GET POST", needs=Permission.VIEW)
async def gcode_help(call: Call) -> dict[str, str]:
    return await call.printer.call(printer.GCODE_HELP, Empty())


@method("printer.print.start", http="POST", needs=Permission.OPERATE)
async def start_print(
    call: Call, filename: Annotated[str, Meta(min_length=1)], force: bool = False
) -> str:
    # Mainsail names a file at the top of the root as "/name".
    start = printer.StartPrint(filename.removeprefix("/"), user=call.caller.user, force=force)
    await call.printer.call(printer.PRINT_START, start)
    return "ok"


@method("printer.print.pause", http="POST", needs=Permission.OPERATE)
@method("printer.pause_resume.pause", http="POST", needs=Permission.OPERATE)
async def pause(call: Call) -> str:
    await call.printer.call(printer.PAUSE, Empty())
    return "ok"


@method("printer.print.resume", http="POST", needs=Permission.OPERATE)
@method("printer.pause_resume.resume", http="POST", needs=Permission.OPERATE)
async def resume(call: Call) -> str:
    await call.printer.call(printer.RESUME, Empty())
    return "ok"


@method("printer.print.cancel", http="POST", needs=Permission.OPERATE)
@method("printer.pause_resume.cancel", http="POST", needs=Permission.OPERATE)
async def cancel(call: Call) -> str:
    await call.printer.call(printer.CANCEL, Empty())
    return "ok"


def _selection(objects: Selection) -> Selection:
    """An empty list asks for every field here, and for none in Klipper."""
    if sum(1 + len(names or ()) for names in objects.values()) > MAX_SELECTED:
        raise TooLarge(f"A query or a subscription may name {MAX_SELECTED} objects and fields")
    return {name: names or None for name, names in objects.items()}


def _union(first: Selection, second: Selection) -> Selection:
    union = first | second
    for name in first.keys() & second.keys():
        ours, theirs = first[name], second[name]
        union[name] = sorted({*ours, *theirs}) if ours and theirs else None
    return union


def _same_caller(call: Call, socket: Socket) -> bool:
    caller = call.caller
    return socket.caller == caller and (bool(caller.session) or socket.address == call.address)
