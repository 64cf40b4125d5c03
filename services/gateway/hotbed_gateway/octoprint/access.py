"""`/api/login`, and the application keys by which a program asks for a key of its own."""

from msgspec import Struct
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.permissions import GRANTED
from hotbed_gateway.kit.wire import json_response
from hotbed_gateway.octoprint.registry import base_url, done, parse, read_object, route
from hotbed_gateway.octoprint.views import Json
from hotbed_proto import auth

GROUPS = {"viewer": ["readonly"], "operator": ["users"], "admin": ["admins", "users"]}
RIGHTS = {
    Permission.VIEW: (
        "STATUS",
        "WEBCAM",
        "FILES_LIST",
        "FILES_DOWNLOAD",
        "SETTINGS_READ",
        "MONITOR_TERMINAL",
    ),
    Permission.OPERATE: (
        "CONNECTION",
        "CONTROL",
        "PRINT",
        "SLICE",
        "FILES_UPLOAD",
        "FILES_DELETE",
        "FILES_SELECT",
    ),
    Permission.ADMIN: ("ADMIN",),
}


class Login(Struct, rename={"password": "pass"}):
    user: str | None = None
    password: str = ""


class KeyWanted(Struct):
    app: str
    user: str | None = None


@route("POST", "/api/login", needs=Permission.PUBLIC)
async def log_in(call: Call, request: Request) -> Response:
    """`session` is what signs the push socket in."""
    is_json = "json" in request.headers.get("content-type", "")
    login = parse(await read_object(request), Login) if is_json else Login()
    if login.user is None:
        call.require(Permission.VIEW)
        session = (await call.bus.call(auth.ONE_SHOT, call.caller)).secret
        return json_response(_user(call.caller) | {"session": session})
    made = await call.bus.call(auth.LOG_IN, auth.LogIn(login.user, login.password, call.address))
    response = json_response(_user(made.identity) | {"session": made.access_token})
    call.gateway.credentials.set_cookie(response, call.connection, made)
    return response


@route("POST", "/api/logout", needs=Permission.VIEW)
async def log_out(call: Call, _: Request) -> Response:
    await call.bus.call(auth.LOG_OUT, auth.SessionId(call.caller.session))
    await call.gateway.credentials.review()
    return done()


@route("GET", "/api/currentuser", needs=Permission.VIEW)
async def get_user(call: Call, _: Request) -> Response:
    return json_response(_user(call.caller))


@route("GET", "/plugin/appkeys/probe", needs=Permission.PUBLIC)
async def probe(_call: Call, _: Request) -> Response:
    return done()


@route("POST", "/plugin/appkeys/request", needs=Permission.PUBLIC)
async def ask_for_key(call: Call, request: Request) -> Response:
    return await _ask_for_key(call, request, call.printer_name, base_url(call))


async def _ask_for_key(call: Call, request: Request, printer: str, url: str) -> Response:
    wanted = parse(await read_object(request), KeyWanted)
    ask = auth.AskForKey(wanted.app, printer, call.address, wanted.user)
    token = (await call.bus.call(auth.ASK_FOR_KEY, ask)).token
    reply = {"app_token": token, "auth_dialog": f"{url}/plugin/appkeys/auth"}
    return json_response(reply, 201, {"Location": f"{url}/plugin/appkeys/request/{token}"})


@route("GET", "/plugin/appkeys/request/{token}", needs=Permission.PUBLIC)
async def collect_key(call: Call, request: Request) -> Response:
    if key := (
        await call.bus.call(auth.COLLECT_KEY, auth.Secret(request.path_params["token"]))
    ).secret:
        return json_response({"api_key": key})
    return json_response({"message": "Awaiting decision, in hotbed's dashboard"}, 202)


@route("GET", "/plugin/appkeys/auth", needs=Permission.PUBLIC, printer=False, page=True)
async def show_dialog(_call: Call, _: Request) -> Response:
    return RedirectResponse("/farm/dashboard", 303)


def _user(identity: auth.Identity) -> Json:
    rights = [
        name for needs, names in RIGHTS.items() if needs <= GRANTED[identity.role] for name in names
    ]
    return {
        "name": identity.user or "_api",
        "active": True,
        "user": True,
        "admin": identity.role == "admin",
        "apikey": None,
        "settings": {},
        "groups": GROUPS[identity.role],
        "permissions": rights,
        "needs": {"role": [name.lower() for name in rights]},
        "_is_external_client": False,
    }
