"""The gateway's own routes: the list of printers, sign-in, web clients, health and metrics."""

import re
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import parse_qsl, quote

import prometheus_client
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from hotbed_gateway.call import Call, Permission
from hotbed_gateway.dialect import Dialect
from hotbed_gateway.errors import status_of
from hotbed_gateway.web_client import WebClients
from hotbed_gateway.wire import json_response, read_body
from hotbed_proto import auth
from hotbed_proto.contract import SERVER_SERVICES
from hotbed_proto.errors import HotbedError, NotFound
from hotbed_proto.service import not_ready

SIGN_IN = "/access/sign-in"  # the web clients' service workers leave /access alone
PAGE = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
REFRESH_S = 5

dialect = Dialect()


class PagePath(PathConvertor):
    """Any path outside the APIs, where a miss must be an error and not a page."""

    regex = r"(?!(?:access|api|farm|machine|printer|server|webcam\d?|websocket)(?:/|$)|rr_).*"


register_url_convertor("page", PagePath())


@dialect.route("GET HEAD", "/health", needs=Permission.PUBLIC, printer=False)
async def health(call: Call, _: Request) -> Response:
    waiting = await not_ready(call.bus, (name for name in SERVER_SERVICES if name != "gateway"))
    return json_response({"ready": not waiting, "waiting_for": waiting}, 503 if waiting else 200)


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
        return await _printer_list(call, request) if call.signed_in_as else _sign_in_form(call, "/")
    if file := await client.file(request, path):
        return _guard(call, file)
    if client.signs_in or call.signed_in_as:
        return _guard(call, await client.index(request))
    return RedirectResponse(f"{SIGN_IN}?next={quote('/' + path)}", 303)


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
        await call.bus.call(auth.LOG_OUT, auth.Session(call.caller.session))
        await call.gateway.credentials.review()
    response = _go_to("/")
    response.delete_cookie(call.gateway.credentials.cookie_name)
    return response


def _signed_in(call: Call, login: auth.Login, onward: str) -> Response:
    response = _go_to(onward)
    response.set_cookie(
        call.gateway.credentials.cookie_name,
        login.cookie,
        max_age=login.lifetime_s,
        secure=call.connection.scope["scheme"] == "https",
        httponly=True,
        samesite="strict",
    )
    return response


def _go_to(path: str) -> Response:
    """Only within this site: browsers read `//name` and `/\\name` as another."""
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


async def _printer_list(call: Call, request: Request) -> Response:
    try:
        await call.gateway.directory.resolve(request.scope["printer"])
        names = await call.gateway.directory.names()
    except HotbedError as error:
        table, status = _alert(error), status_of(error)
    else:
        rows = "".join(_printer_row(call, request, name) for name in names)
        head = "<tr><th>Printer<th>State<th>Print<th>Address for slicers</tr>"
        table, status = f"<table>{head}{rows}</table>", 200
    who = escape(call.caller.user or call.caller.role)
    body = f"""<header><h1>hotbed</h1>
<form method="post" action="/access/sign-out">{who} <button>Sign out</button></form></header>
<main>{table}</main>
<p class="note">To drive a printer from a browser, give it a <code>port</code> and a
<code>web_client</code> (Mainsail or Fluidd) in hotbed.toml.</p>"""
    response = _html(call, "hotbed", body, status)
    response.headers["Refresh"] = str(REFRESH_S)
    return response


def _printer_row(call: Call, request: Request, name: str) -> str:
    printer = call.gateway.printers[name]
    stats = printer.status.get("print_stats", {})
    state: str = printer.state
    job = ""
    if state == "ready" and stats.get("state", "standby") != "standby":
        state = str(stats["state"])
        progress = printer.status.get("virtual_sdcard", {}).get("progress") or 0
        job = f"{stats.get('filename')}, {progress:.0%}"
    label = escape(name)
    for port in call.gateway.part(WebClients):
        if call.gateway.printer_ports[port] == name:
            label = f'<a href="{escape(str(request.url.replace(port=port, path="/")))}">{label}</a>'
    address = request.url.replace(path=f"/printers/{name}/", query="")
    return (
        f'<tr><th>{label}<td class="{escape(state)}">{escape(state)}<td>{escape(job)}'
        f"<td><code>{escape(str(address))}</code></tr>"
    )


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
