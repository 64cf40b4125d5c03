"""A real gateway, with auth, on a real bus."""

from contextlib import AsyncExitStack

import pytest
from gateway_client import GatewayClient, free_ports

import hotbed_auth.service
import hotbed_gateway.service
from hotbed_auth.keys import admin_key


@pytest.fixture
async def start_gateway(start_service, tmp_path):
    """`await start_gateway(printers={"one": {}}, **gateway_settings)` gives a GatewayClient."""
    async with AsyncExitStack() as stack:

        async def start(printers=None, **settings):
            printers = {"one": {}, "two": {}} if printers is None else printers
            settings.setdefault("port", free_ports(1)[0])
            auth = await start_service(hotbed_auth.service.run, "auth")
            service = await start_service(
                hotbed_gateway.service.run, "gateway", gateway=settings, printers=printers
            )
            client = GatewayClient(stack, settings["port"], admin_key(tmp_path))
            client.auth, client.service = auth, service
            return client

        yield start


@pytest.fixture
async def gateway(start_gateway):
    """With the printers `one` and `two`, whose nodes are not running."""
    return await start_gateway()
