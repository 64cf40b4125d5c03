"""A real gateway, with auth and farm, on a real bus."""

from contextlib import AsyncExitStack

import pytest
from gateway_client import GatewayClient, free_ports

import hotbed_auth.service
import hotbed_farm.service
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
            farm = await start_service(hotbed_farm.service.run, "farm", printers=printers)
            service = await start_service(
                hotbed_gateway.service.run, "gateway", gateway=settings, printers=printers
            )
            client = GatewayClient(stack, settings["port"], admin_key(tmp_path))
            client.auth, client.farm, client.service = auth, farm, service
            return client

        yield start


@pytest.fixture
async def gateway(start_gateway):
    """With the printers `one` and `two`, whose nodes are not running."""
    return await start_gateway()
