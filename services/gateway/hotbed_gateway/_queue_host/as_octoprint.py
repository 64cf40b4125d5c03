"""The part of OctoPrint's API that slicers use, under `/queue/`."""

import uuid
from collections.abc import Callable
from functools import partial

from starlette.requests import Request
from starlette.responses import Response

from hotbed_gateway._queue_host import intake
from hotbed_gateway._queue_host.intake import NAME, ROOT, STATUS, url_of
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.dialect import Dialect, HttpHandler
from hotbed_gateway.kit.downloads import download
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint import access, registry, server, views
from hotbed_gateway.octoprint.listing import _described, abridged
from hotbed_gateway.octoprint.registry import done, is_true, read_object, unknown
from hotbed_proto import farm, files
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Conflict
from hotbed_proto.roots import Entry

FILE = "/api/files/local/{path:any_path}"

dialect = Dialect(registry._render)


def route(verbs: str, path: str, needs: Permission) -> Callable[[HttpHandler], HttpHandler]:
    return dialect.route(verbs, ROOT + path, needs=needs, printer=False)


view = partial(route, "GET", needs=Permission.VIEW)

view("/api/version")(server.get_version)
view("/api/server")(server.get_server)
view("/api/currentuser")(access.get_user)
route("POST", "/api/login", Permission.PUBLIC)(access.log_in)
route("GET", "/plugin/appkeys/probe", Permission.PUBLIC)(access.probe)
route("GET", "/plugin/appkeys/request/{token}", Permission.PUBLIC)(access.collect_key)
dialect.route(
    "GET", f"{ROOT}/plugin/appkeys/auth", needs=Permission.PUBLIC, printer=False, page=True
)(access.show_dialog)


@route("POST", "/plugin/appkeys/request", Permission.PUBLIC)
async def ask_for_key(call: Call, request: Request) -> Response:
    return await access._ask_for_key(call, request, "", url_of(call))


@view("/api/settings")
async def get_settings(call: Call, _: Request) -> Response:
    farm_id = uuid.UUID((await call.bus.call(farm.IDENTITY, Empty())).id)
    return json_response(
        {
            "api": {"allowCrossOrigin": False},
            "appearance": {"name": NAME, "color": "default"},
            "feature": {"sdSupport": False, "temperatureGraph": False},
            "plugins": {"discovery": {"upnpUuid": str(uuid.uuid5(farm_id, ROOT))}},
            "temperature": {"profiles": []},
            "webcam": {"webcamEnabled": False, "streamUrl": "", "snapshotUrl": ""},
        }
    )


@view("/api/printer")
async def get_printer(_call: Call, _: Request) -> Response:
    return json_response({"state": views.state(STATUS), "temperature": {}, "sd": {"ready": False}})


@view("/api/printerprofiles")
async def list_profiles(_call: Call, _: Request) -> Response:
    """The queue has no shape of its own."""
    profile = {"id": "_default", "name": NAME, "model": "hotbed", "default": True, "current": True}
    return json_response({"profiles": {"_default": profile}})


@view("/api/connection")
async def get_connection(_call: Call, _: Request) -> Response:
    current = {"state": "Operational", "port": None, "baudrate": None, "printerProfile": "_default"}
    options = {"ports": [], "baudrates": [], "printerProfiles": [{"id": "_default", "name": NAME}]}
    return json_response({"current": current, "options": options})


@view("/api/job")
async def get_job(_call: Call, _: Request) -> Response:
    job, progress = views.job(STATUS, {}), views.job_progress(STATUS)
    return json_response({"job": job, "progress": progress, "state": "Operational"})


@route("POST", "/api/job", Permission.OPERATE)
async def command_job(_call: Call, _: Request) -> Response:
    raise Conflict('The queue has no current file. Upload or select one with "print" to queue it')


@view("/api/files")
@view("/api/files/local")
async def list_files(call: Call, _: Request) -> Response:
    entries, free = await intake.listing(call)
    return json_response({"files": [_shown(call, entry) for entry in entries], "free": free})


@route("POST", "/api/files/local", Permission.OPERATE)
async def upload(call: Call, request: Request) -> Response:
    entry, job = await intake.receive(call, request)
    item = abridged(url_of(call), "local", intake.name_of(entry.path))
    reply = {"files": {"local": item}, "done": True, "job": job}
    reply |= dict.fromkeys(("effectiveSelect", "effectivePrint"), job is not None)
    return json_response(reply, 201, {"Location": item["refs"]["resource"]})


@view(FILE)
async def describe(call: Call, request: Request) -> Response:
    asked = files.GetMetadata(intake.place_of(request.path_params["path"]))
    return json_response(_shown(call, (await call.bus.call(files.METADATA, asked)).entry))


@route("POST", FILE, Permission.OPERATE)
async def select(call: Call, request: Request) -> Response:
    name, data = request.path_params["path"], await read_object(request)
    if data.get("command") != "select":
        raise unknown(data.get("command"), "select")
    if is_true(data.get("print")):
        await intake.queue(call, name, intake.wishes_of(data))
    else:
        await call.bus.call(files.STAT, intake.place_of(name))
    return done()


@route("GET HEAD", "/downloads/files/local/{path:any_path}", Permission.VIEW)
async def download_file(call: Call, request: Request) -> Response:
    return await download(call.bus, request, intake.place_of(request.path_params["path"]))


def _shown(call: Call, entry: Entry) -> views.Json:
    return _described(url_of(call), intake.renamed(entry), None)
