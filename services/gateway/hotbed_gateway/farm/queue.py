"""The farm's queue.

A job for one printer needs a role on that printer, and any other job needs it on all printers.
"""

from msgspec import UNSET

from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import Reach
from hotbed_proto import farm_queue as queue
from hotbed_proto.farm_queue import FarmJob, FarmQueue, JobChange, Limit, Needs, NewJob, WhichJob

JOB = "/farm/queue/{id}"


@api("GET", "/farm/queue", needs=Permission.VIEW, anywhere=True)
async def list_jobs(call: Call, finished: bool = False, limit: Limit | None = None) -> FarmQueue:
    """The jobs in their order, with when each should finish and why it waits."""
    return await call.bus.call(queue.JOBS, queue.ListJobs(call.scope, finished, limit))


@api("POST", "/farm/queue", needs=Permission.OPERATE, anywhere=True, status=201)
async def add_job(call: Call, body: NewJob) -> FarmJob:
    """Queue a file. It goes to an idle printer that fits, and whose bed is confirmed clear."""
    _require_for(call, body.needs)
    return await call.bus.call(queue.ADD_JOB, queue.AddJob(body, call.caller.user))


@api("GET", JOB, needs=Permission.VIEW, anywhere=True)
async def get_job(call: Call, id: str) -> FarmJob:
    """One job."""
    return await call.bus.call(queue.JOB, WhichJob(id, call.scope))


@api("PATCH", JOB, needs=Permission.OPERATE, anywhere=True)
async def change_job(call: Call, id: str, body: JobChange) -> FarmJob:
    """Change a job. Copies that have begun stay as they are."""
    for neighbour in (body.before, body.after):
        if neighbour is not UNSET:
            await call.bus.call(queue.JOB, WhichJob(neighbour, call.scope, forecast=False))
    await _find(call, id)
    if body.needs is not UNSET:
        _require_for(call, body.needs)
    return await call.bus.call(queue.CHANGE_JOB, queue.ChangeJob(id, body))


@api("POST", f"{JOB}/retry", needs=Permission.OPERATE, anywhere=True)
async def retry_job(call: Call, id: str) -> FarmJob:
    """Queue the failed and cancelled copies again."""
    return await call.bus.call(queue.RETRY_JOB, await _find(call, id))


@api("POST", f"{JOB}/close", needs=Permission.OPERATE, anywhere=True)
async def close_job(call: Call, id: str) -> FarmJob:
    """Give up on the failed and cancelled copies. Waiting copies still print."""
    return await call.bus.call(queue.CLOSE_JOB, await _find(call, id))


@api("DELETE", JOB, needs=Permission.OPERATE, anywhere=True)
async def remove_job(call: Call, id: str) -> None:
    """Remove a job. A copy that has already started keeps printing."""
    await call.bus.call(queue.REMOVE_JOB, await _find(call, id))


async def _find(call: Call, id: str) -> WhichJob:
    job = await call.bus.call(queue.JOB, WhichJob(id, call.scope, forecast=False))
    call.connection.scope["job_file"] = job.path  # for the audit trail
    return WhichJob(id, call.scope)


def _require_for(call: Call, needs: Needs) -> None:
    call.require(Permission.OPERATE, needs.printer or Reach.FARM)
