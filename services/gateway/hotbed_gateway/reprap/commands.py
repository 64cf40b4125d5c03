"""`rr_gcode` and `rr_reply`."""

import re
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.downloads import INERT
from hotbed_gateway.kit.queued_commands import promptly
from hotbed_gateway.kit.uploads import print_upload
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.reprap.codes import Step, translate
from hotbed_gateway.reprap.paths import job_path
from hotbed_gateway.reprap.registry import argument, route, session_of
from hotbed_proto import auth, printer, selection
from hotbed_proto._adjustments import SET_HEATER
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict, HotbedError, Unavailable
from hotbed_proto.manual_moves import MANUAL_MOVE, ManualMove
from hotbed_proto.preflight import MAX_WAIT_S, PREFLIGHT, CheckFile
from hotbed_proto.replies import ADD_REPLY, READ_REPLIES, Answer
from hotbed_proto.status_objects import PauseResume

BUFFER_BYTES = 16 * 1024  # the free space that clients are told; earlier requests never use it up
QUICK_S = 0.5  # programs read the reply straight after the command
_STARTS = re.compile(r"(?im)^\s*M0*32(?!\d)")


@route("GET", "/rr_gcode", needs=Permission.OPERATE)
async def run_gcode(call: Call, request: Request) -> Response:
    script = argument(request, "gcode")
    if (rest := printer.after_stop(script)) is not None:
        await call.printer.emergency_stop("M112")
        script = rest
    if script.strip():
        is_web_client, starts = bool(session_of(call).key), bool(_STARTS.search(script))
        await (call.printer._attend() if starts else call.printer.connect())
        # A slicer reads only the status code, and so must hear that its print did not start.
        # Duet Web Control sends a request again if the answer takes long, and reads the reply.
        must_know = starts and not is_web_client
        await promptly(
            call,
            _run(call, script, must_know),
            None if must_know else 0 if is_web_client else QUICK_S,
        )
    return json_response({"buff": BUFFER_BYTES})


@route("GET", "/rr_reply", needs=Permission.VIEW)
async def get_reply(call: Call, _: Request) -> Response:
    replies = []
    with suppress(Unavailable):  # a printer that is away has said nothing
        replies = await call.printer.call(READ_REPLIES, Empty())
    if replies:
        cursor = await call.bus.call(
            auth.SWAP_RR_CURSOR, auth.RrCursor(session_of(call), str(replies[-1].number))
        )
        seen = int(cursor) if cursor else None
        replies = [
            r for r in replies if (r.age < auth.RR_IDLE_S if seen is None else r.number > seen)
        ]
    text = "".join(
        f"{re.sub('(?m)^// ', '', re.sub('^!! ', 'Error: ', r.text))}\n" for r in replies
    )
    return Response(text, headers={**INERT, "Cache-Control": "no-store"}, media_type="text/plain")


async def _run(call: Call, script: str, raises: bool) -> None:
    """Every command ends in a numbered reply, even an empty one: clients wait for that."""
    said = []
    try:
        for step in translate(script, call.printer.status):
            said += [await _take(call, step)]
    except HotbedError as error:
        said = [f"!! {error.message}"]
        if raises:
            raise
    finally:
        with suppress(HotbedError):
            await call.printer.call(ADD_REPLY, Answer("\n".join(filter(None, said))[:4000]))


async def _take(call: Call, step: Step) -> str:
    node, user = call.printer, call.caller.user
    match step.verb:
        case "say":
            return step.text
        case "gcode":
            await node.call(printer.GCODE_SCRIPT, printer.RunScript(step.text))
        case "heat" if step._heater:
            await node.call(SET_HEATER, step._heater)
        case "by_hand":
            await node.call(MANUAL_MOVE, ManualMove(step.text))
        case "print":
            await print_upload(call, job_path(step.text))
        case "select":
            await node.call(
                selection.SELECT_FILE, selection.SelectFile(job_path(step.text), user=user)
            )
        case "simulate":
            return await _simulate(call, job_path(step.text))
        case "go":
            await _start_or_resume(call)
        case "pause":
            await node.call(printer.PAUSE, Empty())
        case "cancel":
            await node.call(printer.CANCEL, Empty())
        case "restart":
            await node.call(printer.FIRMWARE_RESTART, Empty())
    return ""


async def _start_or_resume(call: Call) -> None:
    query = printer.Query(dict.fromkeys(("pause_resume", selection.SELECTED_FILE)))
    status = (await call.printer.call(printer.OBJECTS_QUERY, query)).status
    if PauseResume(status).is_paused:
        await call.printer.call(printer.RESUME, Empty())
    elif selection.selected(status).is_fresh:  # a late "resume" must not print onto the last part
        await call.printer.call(
            selection.PRINT_SELECTED, selection.PrintSelected(user=call.caller.user)
        )
    else:
        raise Conflict("Nothing is paused, and no file is selected")


async def _simulate(call: Call, path: str) -> str:
    preflight = await call.printer.call(PREFLIGHT, CheckFile(path, MAX_WAIT_S))
    if preflight.estimate is None:
        raise Unavailable(f"{path} could not be simulated in {MAX_WAIT_S:.0f} s")
    hours, minutes = divmod(round(preflight.estimate.total / 60), 60)
    findings = (f"{'Error' if each.certain else 'Warning'}: {each}" for each in preflight.findings)
    return "\n".join(
        [f"File {path} will print in {hours}h {minutes}m, with its heating", *findings]
    )
