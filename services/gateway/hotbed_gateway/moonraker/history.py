"""A printer's past prints, and their totals."""

import re
from contextlib import suppress
from typing import Any, Literal

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import broadcast, watched_printers
from hotbed_gateway.moonraker.metadata import content_id, job_id
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import farm, files
from hotbed_proto._spools import FIRST_OWN_ID
from hotbed_proto.errors import Invalid, NotFound, Unavailable
from hotbed_proto.farm import OfPrinter, Print

PATHS_PER_CALL = 100  # whatever their length, they fit in a message

component("history")


@method("server.history.list", http="GET", needs=Permission.VIEW)
async def list_jobs(
    call: Call,
    limit: int = 50,
    start: int = 0,
    since: float = -1,
    before: float = -1,
    order: Literal["asc", "desc", "ASC", "DESC"] = "desc",
) -> dict[str, Any]:
    request = farm.ListPrints(
        call.printer_name,
        max(limit, 0),
        max(start, 0),
        since if since >= 0 else None,
        before if before >= 0 else None,
        newest_first=order.lower() == "desc",
    )
    jobs = await _jobs(call.gateway, await call.bus.call(farm.PRINTS, request))
    return {"count": len(jobs), "jobs": jobs}


@method("server.history.get_job", http="GET /server/history/job", needs=Permission.VIEW)
async def get_job(call: Call, uid: str) -> dict[str, Any]:
    found = await call.bus.call(farm.PRINT, farm.OnePrint(call.printer_name, _number(uid)))
    return {"job": (await _jobs(call.gateway, [found]))[0]}


@method("server.history.delete_job", http="DELETE /server/history/job", needs=Permission.OPERATE)
async def delete_job(call: Call, uid: str = "", all: bool = False) -> dict[str, Any]:
    if not (uid or all):
        raise Invalid('Give the "uid" of a job, or "all"')
    request = farm.DeletePrints(call.printer_name, None if all else _number(uid))
    return {"deleted_jobs": list(map(job_id, await call.bus.call(farm.DELETE_PRINTS, request)))}


@method("server.history.totals", http="GET", needs=Permission.VIEW)
async def get_totals(call: Call) -> dict[str, Any]:
    totals = await call.bus.call(farm.TOTALS, OfPrinter(call.printer_name))
    return {"job_totals": totals, "auxiliary_totals": []}


@method("server.history.reset_totals", http="POST", needs=Permission.OPERATE)
async def reset_totals(call: Call) -> dict[str, Any]:
    totals = await call.bus.call(farm.RESET_TOTALS, OfPrinter(call.printer_name))
    return {"last_totals": totals, "last_auxiliary_totals": []}


@background
async def announce_prints(gateway: Gateway) -> None:
    async def tell(change: farm.PrintChange) -> None:
        if (printer := change.print.printer) in watched_printers(gateway):
            (job,) = await _jobs(gateway, [change.print])
            report = {"action": change.action, "job": job}
            broadcast(gateway, printer, "notify_history_changed", report)

    await relay(gateway, farm.PRINT_CHANGED, tell)


def _number(uid: str) -> int:
    if not re.fullmatch("[0-9A-Fa-f]{1,15}", uid):
        raise NotFound(f'The history has no job "{uid[:80]}"')
    return int(uid, 16)


async def _jobs(gateway: Gateway, prints: list[Print]) -> list[dict[str, Any]]:
    paths = list({past.file.path for past in prints if past.file.sha256})
    contents: dict[str, str] = {}
    with suppress(Unavailable):  # with the files service away, no file can be printed again
        for start in range(0, len(paths), PATHS_PER_CALL):
            request = files.Find(prints[0].printer, paths[start : start + PATHS_PER_CALL])
            found = await gateway.bus.call(files.FIND, request)
            contents |= {entry.path: entry.version for entry in found}
    return [_job(past, contents.get(past.file.path) == past.file.sha256) for past in prints]


def _job(past: Print, exists: bool) -> dict[str, Any]:
    file, end = past.file, past.end
    metadata = {**past.metadata, "size": file.size, "modified": file.modified}
    if file.sha256:
        metadata["uuid"] = content_id(file.sha256)
    return {
        "job_id": job_id(past.number),
        "user": past.user,
        "filename": file.path,
        "exists": exists,
        "status": end.outcome if end else "in_progress",
        "start_time": past.start_time,
        "end_time": end.end_time if end else None,
        "print_duration": end.print_duration if end else 0.0,
        "total_duration": end.total_duration if end else 0.0,
        "filament_used": end.filament_used if end else 0.0,
        "metadata": metadata,
        "auxiliary_data": _spools_used(past),
    }


def _spools_used(past: Print) -> list[dict[str, Any]]:
    """Spoolman's spools are where Moonraker puts them, and the farm's own are beside them."""
    ids = dict.fromkeys(use.spool_id for use in past.spools if use.spool_id is not None)
    by_provider = {
        "spoolman": [id for id in ids if id < FIRST_OWN_ID],
        "hotbed": [id for id in ids if id >= FIRST_OWN_ID],
    }
    field = {"name": "spool_ids", "description": "Spool IDs used", "units": None}
    return [{"provider": who, "value": used, **field} for who, used in by_provider.items() if used]
