"""The part of Moonraker's API that slicers use, under `/queue/`."""

import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from hotbed_gateway._queue_host import intake
from hotbed_gateway._queue_host.intake import NAME, ROOT, Wishes
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.downloads import download
from hotbed_gateway.kit.errors import status_response
from hotbed_gateway.kit.jsonrpc import Protocol
from hotbed_gateway.kit.methods import H, Method
from hotbed_gateway.kit.permissions import Reach
from hotbed_gateway.kit.sockets import Socket
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.moonraker import access, job_queue, metadata, places, server
from hotbed_gateway.moonraker.arguments import (
    QueryReader,
    named_values,
    object_names,
    read_arguments,
)
from hotbed_gateway.moonraker.rpc import CODE_FOR_STATUS
from hotbed_proto import farm_queue, files
from hotbed_proto._plates import Plate
from hotbed_proto.errors import Invalid
from hotbed_proto.printer import QueryResult, Selection
from hotbed_proto.roots import GCODES, ChecksumMismatch

MAX_LISTED = 1000

dialect = Dialect()
METHODS: dict[str, Method] = {}


def method(
    name: str, http: str, needs: Permission = Permission.VIEW, query: QueryReader = named_values
) -> Callable[[H], H]:
    """`http` is its verbs, then its path unless that follows from the name."""

    def declare(handler: H) -> H:
        declared = METHODS[name] = Method(handler, needs, Reach.FARM)

        async def over_http(call: Call, request: Request) -> Response:
            arguments = await read_arguments(request, query)
            return json_response({"result": await declared.run(call, arguments)})

        verbs, _, path = http.partition("/")
        path = f"{ROOT}/{path or name.replace('.', '/')}"
        if verbs:
            dialect.route(verbs, path, needs=needs, printer=False)(over_http)
        return handler

    return declare


method("server.websocket.id", "")(server.websocket_id)
method("access.oneshot_token", "GET")(access.one_shot_token)


@dialect.websocket(f"{ROOT}/websocket", printer=False)
async def converse(call: Call, socket: Socket) -> None:
    await Protocol(METHODS, CODE_FOR_STATUS).converse(call, socket)


@dialect.route("GET HEAD", f"{ROOT}/", needs=Permission.PUBLIC, printer=False, page=True)
@dialect.route("GET HEAD", ROOT, needs=Permission.PUBLIC, printer=False, page=True)
async def show_queue(_call: Call, _: Request) -> Response:
    """A slicer shows this address as its host's page."""
    return RedirectResponse("/farm/dashboard#/queue", 303)


@method("server.connection.identify", "", Permission.PUBLIC)
async def identify(
    call: Call, access_token: str | None = None, api_key: str | None = None
) -> dict[str, int]:
    return await server.identify(call, access_token, api_key)


@method("server.info", "GET")
async def server_info(_call: Call) -> dict[str, Any]:
    return {
        "klippy_connected": True,
        "klippy_state": "ready",
        "components": ["file_manager", "job_queue"],
        "failed_components": [],
        "registered_directories": [GCODES],
        "warnings": [],
        "moonraker_version": server.VERSION,
        "api_version": server.API_VERSION,
        "api_version_string": ".".join(map(str, server.API_VERSION)),
    }


@method("printer.info", "GET POST")
async def printer_info(_call: Call) -> dict[str, str]:
    return intake.STATUS["webhooks"] | {"hostname": NAME, "software_version": server.VERSION}


@method("printer.objects.list", "GET")
async def list_objects(_call: Call) -> dict[str, list[str]]:
    return {"objects": list(intake.STATUS)}


@method("printer.objects.query", "GET POST", query=object_names)
@method("printer.objects.subscribe", "", query=object_names)
async def query_objects(_call: Call, objects: Selection) -> QueryResult:
    """The status never changes, so a subscriber hears no more."""
    status = {
        name: {key: value for key, value in fields.items() if key in (objects[name] or fields)}
        for name, fields in intake.STATUS.items()
        if name in objects
    }
    return QueryResult(time.monotonic(), status)


@method("server.files.metadata", "GET")
async def get_metadata(call: Call, filename: str) -> dict[str, Any]:
    described = await call.bus.call(files.METADATA, files.GetMetadata(intake.place_of(filename)))
    return metadata.file_metadata(intake.renamed(described.entry), {})


@method("server.files.roots", "GET")
async def list_roots(call: Call) -> list[dict[str, str]]:
    permissions = places.permissions(call.may(Permission.OPERATE))
    return [{"name": GCODES, "path": f"/{GCODES}", "permissions": permissions}]


@method("server.files.list", "GET")
async def list_files(call: Call, root: str = GCODES) -> list[dict[str, Any]]:
    if root != GCODES:
        raise Invalid(f'The queue has no root "{root[:80]}"; it has only {GCODES}')
    entries, _free = await intake.listing(call)
    return [places.item(GCODES, intake.renamed(entry)) for entry in entries]


@dialect.route("POST", f"{ROOT}/server/files/upload", needs=Permission.OPERATE, printer=False)
async def upload(call: Call, request: Request) -> Response:
    try:
        entry, job = await intake.receive(call, request)
    except ChecksumMismatch as error:
        return status_response(422, error.message)
    item = places.item(GCODES, intake.renamed(entry))
    reply = {"item": item, "action": "create_file", "result": item["path"], "job": job}
    reply |= {"print_started": False, "print_queued": job is not None}
    location = f"{intake.url_of(call)}/server/files/{GCODES}/{quote(item['path'])}"
    return json_response(reply, 201, {"Location": location})


@dialect.route(
    "GET HEAD",
    f"{ROOT}/server/files/gcodes/{{path:any_path}}",
    needs=Permission.VIEW,
    printer=False,
)
async def download_file(call: Call, request: Request) -> Response:
    return await download(call.bus, request, intake.place_of(request.path_params["path"]))


@method("printer.print.start", "POST", Permission.OPERATE)
async def start(call: Call, filename: str, plate: Plate | None = None) -> str:
    await intake.queue(call, filename, Wishes(plate=plate))
    return "ok"


@method("server.job_queue.post_job", f"POST {job_queue.JOB}", Permission.OPERATE)
async def add_jobs(call: Call, filenames: job_queue.Names, reset: bool = False) -> dict[str, Any]:
    names = job_queue._listed(filenames)
    if reset or len(names) > MAX_LISTED:
        raise Invalid(f"The farm's queue takes {MAX_LISTED} files at a time, and cannot be reset")
    for name in names:  # so that a misspelt name queues nothing
        await call.bus.call(files.STAT, intake.place_of(name))
    for name in names:
        await intake.queue(call, name, Wishes())
    return await queue_status(call)


@method("server.job_queue.status", "GET")
async def queue_status(call: Call) -> dict[str, Any]:
    queue = await call.bus.call(farm_queue.JOBS, farm_queue.ListJobs(limit=MAX_LISTED))
    waiting = [
        {
            "filename": intake.name_of(job.path),
            "job_id": job.id,
            "time_added": job.added,
            "time_in_queue": max(time.time() - job.added, 0.0),
        }
        for job in queue.jobs
        if any(copy.state == "waiting" for copy in job.copies)
    ]
    return {"queued_jobs": waiting, "queue_state": "ready"}
