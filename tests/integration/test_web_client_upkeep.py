"""The buttons of Mainsail and Fluidd that act on the computer. Its commands are stand-ins."""

from contextlib import closing

import pytest

from harness.browser import PATIENCE_S, screenshot
from harness.links import WebServer
from harness.systemd import Systemd
from harness.waiting import until
from harness.web_clients import Fluidd, Mainsail, serving

pytestmark = [pytest.mark.peer, pytest.mark.timeout(900)]


class Shelly(WebServer):
    is_on = False

    def answer(self, _verb, path, _body):
        if "turn=" in path:
            self.is_on = "turn=on" in path
        return 200, {"ison": self.is_on}


@pytest.fixture
def plug():
    with closing(Shelly()) as plug:
        yield plug


@pytest.fixture
def systemd(tmp_path):
    return Systemd(tmp_path / "systemd", "crowsnest")


@pytest.fixture(params=[Mainsail, Fluidd])
async def client(request, stack, tmp_path, systemd, plug):
    tables = {
        "node": {
            "services": ["crowsnest"],
            "systemctl_command": [str(systemd.folder / "systemctl")],
            "reboot_command": ["touch", str(tmp_path / "reboot")],
            "shutdown_command": ["touch", str(tmp_path / "shutdown")],
        },
        "power.sim2.lamp": {"type": "shelly", "address": plug.address},
    }
    async with serving(stack, request.param, tables) as sign_in:
        client = await sign_in("admin", "printer.test")
        stack.http.base_url = f"{stack.url}/printers/sim2"
        yield client
        await screenshot(client.page, f"{client.name}-after-{request.function.__name__}")
        assert await client.surprises() == []


async def test_the_computer(stack, client, tmp_path, systemd, plug):
    def crowsnest_is(state):
        return lambda: (systemd.folder / "units" / "crowsnest").read_text().startswith(state)

    await client.go("system")
    await client.list_devices()
    await screenshot(client.page, f"{client.name}-devices")
    await client.close_dialog()

    log = stack.data / "printers/sim2/logs/klippy.log"
    await client.roll_logs_over()
    await until(lambda: list(log.parent.glob("klippy.log.*")), PATIENCE_S)

    for action, state in ("stop", "inactive"), ("play", "active"):
        await client.control_service("Crowsnest", action)
        await until(crowsnest_is(state), PATIENCE_S)
    await client.switch("lamp")
    await until(lambda: plug.is_on, PATIENCE_S)

    if isinstance(client, Mainsail):  # Fluidd hides these if the tests run in a container
        for entry in ("Reboot", "Shutdown"):
            await client.restart(entry)
            await until((tmp_path / entry.lower()).exists, PATIENCE_S)


@pytest.mark.parametrize("client", [Fluidd], indirect=True)
async def test_backups_of_settings(stack, client):
    async def note():
        return (await stack.get("/server/database/item", namespace="notes", key="a"))["value"]

    await stack.post("/server/database/item", namespace="notes", key="a", value="before")
    await client.go("system")
    await client.button("Compact database").click()
    await client.button("Create backup").click()
    backup = client.page.locator("main tr", has=client.page.locator("button")).last
    await backup.wait_for()
    await stack.post("/server/database/item", namespace="notes", key="a", value="after")
    await backup.locator("button").first.click()
    await client.answer()

    async def is_restored():
        return await note() == "before"

    await until(is_restored, PATIENCE_S)
    await client.icon("delete").click()
    await client.answer()
    await client.sees("No existing database backups")
