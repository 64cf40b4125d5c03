"""Every route and method of the gateway, against the table in docs/guides/security.md."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
from gateway_client import PASSWORD

from hotbed_gateway.app import build_app
from hotbed_gateway.kit.call import Permission
from hotbed_gateway.kit.dialect import HttpRoute, SocketRoute
from hotbed_gateway.moonraker.registry import METHODS
from hotbed_gateway.opengb.methods import METHODS as OPENGB

ROUTES = build_app().routes
RANKS = ["anyone", "viewer", "operator", "admin"]
DOCUMENT = (Path(__file__).parents[3] / "docs/guides/security.md").read_text()
TABLE = [
    (pattern, role, where)
    for patterns, role, where in re.findall(
        rf"(?m)^\| (`.*`) \| ({'|'.join(RANKS)}) \| (.*) \|$", DOCUMENT
    )
    for pattern in re.findall("`(.*?)`", patterns)
]
CALLERS = {
    "nobody": ("anyone", None),
    "viewer": ("viewer", None),
    "operator": ("operator", None),
    "operator of this printer": ("operator", ["one"]),
    "operator of another printer": ("operator", ["two"]),
    "admin of this printer": ("admin", ["one"]),
    "admin": ("admin", None),
}
# These end the walk's own login, gateway or printer, so only those who may not try them.
DISRUPTIVE = re.compile(
    r"log.?out|sign-out|server.restart|(POST .*|post_)api_key|DELETE .*printer.$"
)
# With no node to confirm them, these go on for seconds.
SLOW = re.compile(r"emergency.stop|monitoring/targets")


def is_allowed(name, role, printers):
    needed, where = next(row[1:] for row in TABLE if fnmatchcase(name, row[0]))
    if needed == "anyone" or RANKS.index(role) < RANKS.index(needed):
        return needed == "anyone"
    return (
        printers is None
        or where == "any printer"
        or (where == "this printer" and "one" in printers)
    )


def test_every_route_declares_its_permission():
    assert all(isinstance(route, HttpRoute | SocketRoute) for route in ROUTES)
    assert all(isinstance(route.needs, Permission) for route in ROUTES)
    sockets = {route.path for route in ROUTES if isinstance(route, SocketRoute)}
    assert sockets == {
        "/websocket",
        "/ws",
        "/farm/live",
        "/queue/websocket",
        "/sockjs/websocket",
        "/sockjs/{server}/{session}/websocket",
    }


@pytest.mark.parametrize("caller", CALLERS)
async def test_each_caller_is_refused_just_what_the_table_says(gateway, caller):
    role, printers = CALLERS[caller]
    headers, wrong = {}, []
    if role != "anyone":
        user = {"username": "ada", "password": PASSWORD, "role": role, "printers": printers}
        token = (await gateway.http.post("/access/user", json=user)).json()["result"]["token"]
        headers = {"Authorization": f"Bearer {token}"}

    def is_tried(name):
        return not (
            is_allowed(name, role, printers) and (DISRUPTIVE.search(name) or SLOW.search(name))
        )

    client = gateway.client(headers)
    for route in (route for route in ROUTES if isinstance(route, HttpRoute)):
        path = route.path.replace("{printer}", "one").replace(
            "{path:thumbnail_path}", f".thumbs/{'0' * 32}.png"
        )
        path = re.sub(r"\{.*?\}", "gcodes", path)
        for verb in route.methods:
            # A passive login is no way in, and is refused by the route itself.
            if is_tried(name := f"{verb} {route.path}") and not route.path.endswith("/api/login"):
                reply = await client.request(verb, f"/printers/one{path}")
                is_refused = reply.status_code in (401, 403) and "html" not in reply.headers.get(
                    "content-type", ""
                )
                if is_refused == is_allowed(name, role, printers):
                    wrong.append(f"{name}: {reply.status_code}")

    for prefix, path, methods in (("RPC", "websocket", METHODS), ("GB", "ws", OPENGB)):
        socket = await gateway.socket(f"/printers/one/{path}", {})
        if headers:  # from within, since the upgrade of another printer's operator is refused
            await (await socket.send("server.connection.identify", access_token=token))
        for method in methods:
            if is_tried(name := f"{prefix} {method}") and method != "server.connection.identify":
                error = (await (await socket.send(method))).get("error", {})
                is_refused = error.get("code") == 403 or error.get("message") == "Unauthorized"
                if is_refused == is_allowed(name, role, printers):
                    wrong.append(f"{name}: {error}")
    assert wrong == []
