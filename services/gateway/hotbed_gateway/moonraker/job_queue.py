"""A printer's waiting jobs."""

import time
from typing import Any

from hotbed_gateway.kit.bus_events import relay
from hotbed_gateway.kit.call import Call, Gateway, Permission
from hotbed_gateway.moonraker.clients import broadcast
from hotbed_gateway.moonraker.registry import background, component, method
from hotbed_proto import farm
from hotbed_proto.errors import Invalid
from hotbed_proto.farm import OfPrinter, Queue

Names = list[str] | str  # as text, with commas between
JOB = "/server/job_queue/job"

component("job_queue")


@method("server.job_queue.status", http="GET", needs=Permission.VIEW)
async def get_status(call: Call) -> dict[str, Any]:
    return _status(await call.bus.call(farm.QUEUE, OfPrinter(call.printer_name)))


@method("server.job_queue.post_job", http=f"POST {JOB}", needs=Permission.OPERATE)
async def add_jobs(call: Call, filenames: Names, reset: bool = False) -> dict[str, Any]:
    request = farm.AddJobs(call.printer_name, _listed(filenames), reset, call.caller.user)
    return _status(await call.bus.call(farm.ADD_JOBS, request))


@method("server.job_queue.delete_job", http=f"DELETE {JOB}", needs=Permission.OPERATE)
async def remove_jobs(call: Call, job_ids: Names | None = None, all: bool = False) -> Any:
    if job_ids is None and not all:
        raise Invalid('Give "job_ids", or "all"')
    request = farm.RemoveJobs(call.printer_name, None if all else _listed(job_ids or []))
    return _status(await call.bus.call(farm.REMOVE_JOBS, request))


@method("server.job_queue.start", http="POST", needs=Permission.OPERATE)
async def start(call: Call) -> dict[str, Any]:
    return _status(await call.bus.call(farm.START_QUEUE, OfPrinter(call.printer_name)))


@method("server.job_queue.pause", http="POST", needs=Permission.OPERATE)
async def _pause(call: Call) -> dict[str, Any]:
    return _status(await call.bus.call(farm.PAUSE_QUEUE, OfPrinter(call.printer_name)))


@method("server.job_queue.jump", http="POST", needs=Permission.OPERATE)
async def jump(call: Call, job_id: str) -> dict[str, Any]:
    return _status(await call.bus.call(farm.JUMP_QUEUE, farm.OneJob(call.printer_name, job_id)))


@background
async def announce_queues(gateway: Gateway) -> None:
    def tell(change: farm.QueueChange) -> None:
        queue = change.queue
        jobs = None if change.action == "state_changed" else _jobs(queue)
        report = {"action": change.action, "updated_queue": jobs, "queue_state": queue.state}
        broadcast(gateway, queue.printer, "notify_job_queue_changed", report)

    await relay(gateway, farm.QUEUE_CHANGED, tell)


def _listed(names: Names) -> list[str]:
    return names.split(",") if isinstance(names, str) else names


def _status(queue: Queue) -> dict[str, Any]:
    return {"queued_jobs": _jobs(queue), "queue_state": queue.state}


def _jobs(queue: Queue) -> list[dict[str, Any]]:
    now = time.time()
    return [
        {
            "filename": job.path,
            "job_id": job.id,
            "time_added": job.added,
            "time_in_queue": max(now - job.added, 0.0),
        }
        for job in queue.jobs
    ]
