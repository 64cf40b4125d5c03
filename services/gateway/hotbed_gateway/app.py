"""The ASGI application, with the checks that every request passes before a dialect sees it."""

import ipaddress
import re

from fastapi import FastAPI
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from hotbed_gateway import (
    _discovery,
    _queue_host,
    farm,
    moonraker,
    octoprint,
    opengb,
    pages,
    reprap,
)
from hotbed_gateway.kit.call import Gateway
from hotbed_gateway.kit.errors import status_response
from hotbed_gateway.kit.origins import Provenance

DIALECTS = (
    moonraker.load(),
    octoprint.load(),
    reprap.load(),
    opengb.load(),
    farm.load(),
    *_queue_host.DIALECTS,
    _discovery.dialect,
    pages.dialect,  # last: a web client takes all other paths
)

_PREFIX = re.compile(r"/printers/([^/]+)(?=/|\Z)")
_DOUBLED = re.compile(r"\A(/printers/[^/]+|/queue|)//api/")
_PROXY_HEADERS = ("x-forwarded-for", "x-real-ip", "forwarded")


def build_app() -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.router.routes.extend(route for dialect in DIALECTS for route in dialect.routes)
    app.add_exception_handler(HTTPException, _no_route)
    return app


async def _no_route(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = status_response(error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return response


class Front:
    """Checks Host and Origin, finds the client's address, and reads which printer is meant."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        proxies = gateway.settings.trusted_proxies
        self._proxies = [ipaddress.ip_network(proxy) for proxy in proxies]
        self._app: ASGIApp = build_app()
        if gateway.origins.listed:
            self._app = CORSMiddleware(
                self._app, gateway.origins.listed, ["*"], ["*"], allow_credentials=True
            )
        if proxies:
            self._app = ProxyHeadersMiddleware(self._app, list(proxies))  # type: ignore[arg-type,assignment]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        provenance = self._gateway.origins.provenance(headers)
        if refusal := self._refusal(headers, provenance):
            await status_response(403, refusal)(scope, receive, send)
            return
        scope["gateway"] = self._gateway
        scope["provenance"] = provenance
        scope["address_hidden"] = self._is_address_hidden(scope, headers)
        if "//api/" in scope["path"]:  # as Home Assistant's library writes some
            scope["path"] = _DOUBLED.sub(r"\1/api/", scope["path"])
        if prefix := _PREFIX.match(scope["path"]):
            scope["root_path"], scope["printer"] = prefix[0], prefix[1]
            if scope["path"] == prefix[0]:
                scope["path"] += "/"
        else:
            scope["printer"] = self._gateway.printer_ports.get(scope["server"][1])
        await self._app(scope, receive, send)

    def _refusal(self, headers: Headers, provenance: Provenance) -> str | None:
        host = headers.get("host")
        if host is not None and not self._gateway.origins.knows_host(host):
            return f"Unknown host {host[:200]}: add its name to allowed_hosts under [gateway]"
        if provenance is Provenance.FOREIGN and (origin := headers.get("origin")):
            return f"Unknown origin {origin[:200]}: add it to allowed_origins under [gateway]"
        return None

    def _is_address_hidden(self, scope: Scope, headers: Headers) -> bool:
        if not scope["client"]:
            return True
        if self._proxies:
            peer = ipaddress.ip_address(scope["client"][0])
            if any(peer in proxy for proxy in self._proxies):
                # A listed proxy hides the client only if it does not forward the client's address.
                return "x-forwarded-for" not in headers
        return any(name in headers for name in _PROXY_HEADERS)
