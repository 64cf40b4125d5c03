"""The dashboard in Chromium, before the real services and nodes that have no printers."""

import pytest
from fake_driver import FakeDriver

import hotbed_files.service
import hotbed_metadata.service
from harness.browser import open_page
from harness.dashboard import PASSWORD
from harness.waiting import until


class Farm:
    """What happens behind the page's back, with the admin key."""

    def __init__(self, gateway, start_service):
        self.http, self.key, self.url = gateway.http, gateway.key, gateway.url
        self._start_service = start_service

    async def call(self, verb, route, /, **body):
        reply = await self.http.request(verb, f"/farm{route}", json=body or None)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None

    async def get(self, route):
        return await self.call("GET", route)

    async def add_user(self, name, role):
        await self.call("POST", "/users", name=name, role=role, password=PASSWORD)

    async def upload(self, name, content=b"G28\n"):
        reply = await self.http.put(
            "/farm/files/content", params={"path": f"library/{name}"}, content=content
        )
        assert reply.is_success, reply.text

    async def queue(self, name, **fields):
        await self.upload(name)
        return (await self.call("POST", "/queue", path=f"library/{name}", **fields))["id"]

    async def start_node(self, name):
        driver = FakeDriver()
        await self._start_service(driver.serve, f"motion-{name}")
        await self.wait_for(name, "standby")
        return driver

    async def wait_for(self, printer, state):
        async def is_so():
            return (await self.get(f"/printers/{printer}"))["now"]["state"] == state

        await until(is_so)


@pytest.fixture
async def farm(gateway, start_service):
    await start_service(hotbed_files.service.run, "files")
    await start_service(hotbed_metadata.service.run, "metadata")
    return Farm(gateway, start_service)


@pytest.fixture
async def page(farm):
    """Any error in one of its scripts fails the test."""
    async with open_page(farm.url) as page:
        errors = []
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page
    assert errors == []
