"""The gateway before the real files, farm and metadata services, and a real node."""

import pytest
from fake_driver import FakeDriver

import hotbed_files.service
import hotbed_metadata.service
from harness.waiting import until


class Client:
    """Moonraker's HTTP API of printer `two`, which is not the first."""

    def __init__(self, gateway):
        self.gateway = gateway
        self.http = gateway.client({"X-Api-Key": gateway.key})
        self.http.base_url = f"{gateway.url}/printers/two"

    async def upload(self, name, content=b"G28\n", **fields):
        return await self.http.post(
            "/server/files/upload", files={"file": (name, content)}, data=fields
        )

    async def call(self, verb, url, /, **params):
        response = await self.http.request(verb, url, params=params)
        assert response.status_code == 200, response.text
        return response.json()["result"]

    async def names(self, root="gcodes"):
        return {file["path"] for file in await self.call("GET", "/server/files/list", root=root)}

    async def socket(self, identify=True, printer="two"):
        socket = await self.gateway.socket(f"/printers/{printer}/websocket")
        if identify:
            who = {"client_name": "test", "version": "1", "type": "web", "url": "http://localhost"}
            await socket.call("server.connection.identify", **who)
        else:
            await socket.call("server.info")
        return socket

    async def wait_for_job(self, status):
        async def latest():
            jobs = (await self.call("GET", "/server/history/list"))["jobs"]
            return jobs[0] if jobs and jobs[0]["status"] == status else None

        return await until(latest)


@pytest.fixture
async def files_service(start_service):
    return await start_service(hotbed_files.service.run, "files")


@pytest.fixture
def client(gateway, files_service):
    return Client(gateway)


@pytest.fixture
async def worker(start_service):
    await start_service(hotbed_metadata.service.run, "metadata")


@pytest.fixture
async def driver(start_service):
    driver = FakeDriver()
    await start_service(driver.serve, "motion-two")
    return driver


@pytest.fixture
def leftovers(tmp_path):
    return lambda: list((tmp_path / "files" / "incoming").iterdir())
