"""The gateway's own routes: the dashboard, sign-in, web clients, health and metrics."""

import re
from contextlib import suppress
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import parse_qsl, quote

import prometheus_client
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.staticfiles import StaticFiles

from hotbed_gateway.kit import _codemirror
from hotbed_gateway.kit._node_cameras import has_local_camera
from hotbed_gateway.kit.call import Call, Permission
from hotbed_gateway.kit.dialect import Dialect
from hotbed_gateway.kit.errors import status_of
from hotbed_gateway.kit.wire import json_response, read_body
from hotbed_gateway.web_client import WebClient, WebClients
from hotbed_proto import auth
from hotbed_proto._links import LINKS
from hotbed_proto.contract import SERVER_SERVICES
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.farm import OfPrinter
from hotbed_proto.kit.service import why_not_ready

SIGN_IN = "/access/sign-in"  # the web clients' service workers leave /access alone
PAGE = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
DASHBOARD = Path(__file__).with_name("dashboard")
DASHBOARD_FILES = StaticFiles(directory=DASHBOARD)
DASHBOARD_POLICY = "default-src 'self'; img-src 'self' blob:; base-uri 'none'; form-action 'self'; "
API_ROOTS = (
    "access|api|downloads|farm|machine|plugin|printer|queue|server|sockjs|webcam[0-9]?|websocket|ws"
)

dialect = Dialect()


class PagePath(PathConvertor):
    """Any path outside the APIs, where a miss must be an error and not a page."""

    regex = rf"(?!(?:{API_ROOTS})(?:/|$)|rr_).*"


register_url_convertor("page", PagePath())


@dialect.route("GET HEAD", "/health", needs=Permission.PUBLIC, printer=False)
async def health(call: Call, _: Request) -> Response:
    waiting = await why_not_ready(call.bus, (name for name in SERVER_SERVICES if name != "gateway"))
    report: dict[str, object] = {"ready": not waiting, "waiting_for": list(waiting)}
    if problems := {name: problem for name, problem in waiting.items() if problem}:
        report["problems"] = problems
    return json_response(report, 503 if waiting else 200)


@dialect.route("GET", "/metrics", needs=Permission.VIEW, printer=False)
async def metrics(_call: Call, _: Request) -> Response:
    return Response(prometheus_client.generate_latest(), media_type="text/plain; version=0.0.4")


@dialect.route("GET HEAD", "/{path:page}", needs=Permission.PUBLIC, printer=False, page=True)
async def page(call: Call, request: Request) -> Response:
    path = request.path_params["path"]
    client = None if call.prefix else call.gateway.part(WebClients).get(request.scope["server"][1])
    if client is None:
        if path:
            raise NotFound("Not Found")
        if call.signed_in_as and (printer := request.scope["printer"]):
            await call.gateway.directory.resolve(printer)
        return _dashboard(call, f"{call.prefix}/")
    if path == "sw.js" and not await _may_sign_in_itself(call, client):
        # It displaces the client's own, which would go on answering in place of our form.
        return _guard(call, Response("skipWaiting()", media_type="text/javascript"))
    if file := await client.file(request, path):
        return _guard(call, file)
    if call.signed_in_as or await _may_sign_in_itself(call, client):
        return _guard(call, await client.index(request))
    return RedirectResponse(f"{SIGN_IN}?next={quote('/' + path)}", 303)


@dialect.route("GET", "/farm/dashboard", needs=Permission.PUBLIC, printer=False, page=True)
async def dashboard(call: Call, _: Request) -> Response:
    """Also on a port whose root is a web client's."""
    return _dashboard(call, "/farm/dashboard")


@dialect.route("GET", "/farm/dashboard/{path:path}", needs=Permission.PUBLIC, printer=False)
async def dashboard_file(call: Call, request: Request) -> Response:
    path = request.path_params["path"]
    files = _codemirror.files() if path.startswith(_codemirror.PREFIX) else DASHBOARD_FILES
    try:
        response = await files.get_response(path, request.scope)
    except (HTTPException, ValueError):  # ValueError: a NUL in the path
        raise NotFound("Not Found") from None
    response.headers["Cache-Control"] = "no-cache"
    return _guard(call, response, DASHBOARD_POLICY)


@dialect.route("GET", SIGN_IN, needs=Permission.PUBLIC, printer=False, page=True)
async def sign_in_page(call: Call, request: Request) -> Response:
    onward = request.query_params.get("next", "/")
    link = request.query_params.get("link")
    if link is None:
        return _sign_in_form(call, onward)
    try:
        return _signed_in(call, await call.bus.call(auth.REDEEM_LINK, auth.Secret(link)), onward)
    except HotbedError as error:
        return _go_to(onward) if call.signed_in_as else _sign_in_form(call, onward, error)


@dialect.route("POST", SIGN_IN, needs=Permission.PUBLIC, printer=False)
async def sign_in(call: Call, request: Request) -> Response:
    form = dict(parse_qsl((await read_body(request)).decode(errors="replace")))
    onward = form.get("next", "/")
    attempt = auth.LogIn(form.get("username", "").strip(), form.get("password", ""), call.address)
    try:
        return _signed_in(call, await call.bus.call(auth.LOG_IN, attempt), onward)
    except HotbedError as error:
        return _sign_in_form(call, onward, error)


@dialect.route("POST", "/access/sign-out", needs=Permission.PUBLIC, printer=False)
async def sign_out(call: Call, _: Request) -> Response:
    if call.signed_in_as:
        await call.bus.call(auth.LOG_OUT, auth.SessionId(call.caller.session))
        await call.gateway.credentials.review()
    response = _go_to("/")
    response.delete_cookie(call.gateway.credentials.cookie_name)
    return response


async def _may_sign_in_itself(call: Call, client: WebClient) -> bool:
    """A client's own login sets no cookie, and it sends no token for a picture.

    So it cannot show `/webcam/`, nor the frames of a timelapse.
    """
    printer = call.connection.scope["printer"]
    if not client.signs_in or await has_local_camera(call.gateway, printer):
        return False
    with suppress(HotbedError):
        return "timelapse" not in (await call.bus.call(LINKS, OfPrinter(printer))).components
    return True


def _signed_in(call: Call, login: auth.Login, onward: str) -> Response:
    response = _go_to(onward)
    call.gateway.credentials.set_cookie(response, call.connection, login)
    return response


def _go_to(path: str) -> Response:
    """Redirect only within this site. Browsers read `//name` and `/\\name` as another site."""
    return RedirectResponse(path if re.fullmatch(r"(/[\w.-]+)+/?", path) else "/", 303)


def _sign_in_form(call: Call, onward: str, error: HotbedError | None = None) -> Response:
    body = f"""<h1>hotbed</h1>{_alert(error) if error else ""}
<form class="sign-in" method="post" action="{SIGN_IN}">
<input type="hidden" name="next" value="{escape(onward)}">
<label>User name <input name="username" autocomplete="username" autocapitalize="none"></label>
<label>Password or admin key
<input name="password" type="password" autocomplete="current-password" required></label>
<button>Sign in</button>
<p class="note">No user yet? Run <code>hotbed key</code> on the server, and paste the key here.</p>
</form>"""
    return _html(call, "Sign in to hotbed", body, status_of(error) if error else 200)


def _dashboard(call: Call, onward: str) -> Response:
    if not call.signed_in_as:
        return _sign_in_form(call, onward)
    response = HTMLResponse(
        (DASHBOARD / "index.html").read_bytes(), headers={"Cache-Control": "no-store"}
    )
    return _guard(call, response, DASHBOARD_POLICY)


def _alert(error: HotbedError) -> str:
    return f'<p role="alert">{escape(error.message)}</p>'


def _html(call: Call, title: str, body: str, status: int) -> Response:
    response = HTMLResponse(PAGE.substitute(title=title, body=body), status)
    response.headers["Cache-Control"] = "no-store"
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    return _guard(call, response, policy)


def _guard(call: Call, response: Response, policy: str = "") -> Response:
    """Keep other sites from framing the page, and have its requests say where they come from."""
    framers = " ".join(["'self'", *call.gateway.origins.listed])
    response.headers["Content-Security-Policy"] = f"{policy}frame-ancestors {framers}"
    response.headers["Referrer-Policy"] = "same-origin"
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response
