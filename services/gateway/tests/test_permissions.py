"""Every route and method that the gateway really has, against what it declares."""

import re

import pytest
from gateway_client import RpcError

from hotbed_gateway.app import build_app
from hotbed_gateway.call import Permission
from hotbed_gateway.dialect import HttpRoute
from hotbed_gateway.moonraker.registry import METHODS

ROUTES = build_app().routes
CALLERS = {None: Permission.PUBLIC, "viewer": Permission.VIEW, "operator": Permission.OPERATE}


def test_every_route_declares_its_permission():
    assert ROUTES
    for route in ROUTES:
        assert isinstance(getattr(route, "needs", None), Permission), route


def test_only_signing_in_is_open_to_a_socket_with_no_credentials():
    assert {name for name, method in METHODS.items() if method.needs is Permission.PUBLIC} == {
        "server.connection.identify",
        "access.info",
        "access.login",
        "access.refresh_jwt",
    }


@pytest.mark.parametrize("role", CALLERS)
async def test_whatever_needs_more_than_a_role_has_is_refused(gateway, role):
    headers = await gateway.add_user("ada", role) if role else {}
    client = gateway.client(headers)
    for route in ROUTES:
        if isinstance(route, HttpRoute) and route.needs > CALLERS[role]:
            for verb in route.methods:
                path = re.sub(r"\{.*?\}", "gcodes", route.path)
                reply = await client.request(verb, f"/printers/one{path}")
                assert reply.status_code == (403 if role else 401), f"{verb} {path}"
    socket = await gateway.socket("/printers/one/websocket", headers)
    for name, method in METHODS.items():
        if method.needs > CALLERS[role]:
            with pytest.raises(RpcError) as refusal:
                await socket.call(name)
            assert refusal.value.code == (403 if role else -32602), name
