"""Alerts and labels, judged by a real ntfy server, Obico's detection service and zbar."""

import os
import shutil
import subprocess
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import httpx
import pytest
from playwright.async_api import expect

from harness.alerts import Phone, jpeg, send
from harness.browser import open_page
from harness.dashboard import PASSWORD, PHONE, check_page, press
from harness.gcode import ENDLESS
from harness.peers import missing, peer
from harness.ports import free_port
from harness.stack import hotbed
from harness.waiting import until

TOKEN = "s3cret"
# Obico's own server, with a stand-in for its model, whose weights are not public.
WITH_A_STAND_IN = """
import sys, lib.detection_model as model
model.load_net = lambda *_: object()
model.detect = lambda _net, image, thresh: [("failure", image.mean() / 510, (9, 9, 4, 4))] * 2
import server
server.app.run("127.0.0.1", int(sys.argv[1]), threaded=False)
"""

pytestmark = [pytest.mark.peer, pytest.mark.timeout(300)]


@asynccontextmanager
async def serving(command, port, health, **options):
    def answers():
        with suppress(httpx.TransportError):
            return httpx.get(process.url + health, trust_env=False).is_success

    process = subprocess.Popen(command, **options)  # noqa: ASYNC220 - it returns at once
    process.url = f"http://127.0.0.1:{port}"
    try:
        await until(answers, poll_s=0.2)
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def phone():
    with closing(Phone()) as phone:
        yield phone


@pytest.fixture
async def detector():
    source = Path(peer("OBICO_SERVER", "a checkout of obico-server")) / "ml_api"
    python = peer("OBICO_SERVER_PYTHON", "a Python that has the libraries of its ml_api")
    command = [python, "-B", "-c", WITH_A_STAND_IN, str(port := free_port())]
    environ = {"PATH": os.environ["PATH"], "ML_API_TOKEN": TOKEN}
    async with serving(command, port, "/hc/", cwd=source, env=environ) as process:
        yield process


async def start(stack, phone):
    await stack.start("--sim", 1, "--sim-speed", 5)
    await stack.wait_until_ready()
    await phone.subscribe(stack)


@pytest.mark.parametrize("takes_pictures", [True, False])
async def test_ntfy_shows_the_alert(stack, phone, tmp_path, takes_pictures):
    def shown():
        lines = httpx.get(f"{ntfy.url}/farm/json?poll=1", trust_env=False).text.splitlines()
        return [httpx.Response(200, text=line).json() for line in lines]

    at = f"127.0.0.1:{(port := free_port())}"
    command = [peer("NTFY", "the ntfy program"), "serve", "-l", at, "-B", f"http://{at}"]
    command += ["--attachment-cache-dir", tmp_path / "ntfy"] * takes_pictures
    await start(stack, phone)
    async with serving(command, port, "/v1/health") as ntfy:
        added = hotbed("alerts", "add", f"ntfy://{at}/farm?mode=private", "--data", stack.data)
        tried = hotbed("alerts", "test", added.stdout.strip(), "--data", stack.data)
        assert ("without its picture" not in tried.stdout) == takes_pictures
        await stack.upload("Würfel <1>.gcode", ENDLESS, print="true")
        await stack.wait_for("print_stats", state="printing")
        await stack.post("/printer/print/pause")
        await until(lambda: len(shown()) > 1, poll_s=1)
        test, alert = shown()
        assert (test["title"], alert["title"]) == ("A test from hotbed", "sim1 is paused")
        assert "Würfel <1>.gcode" in alert["message"]
        if takes_pictures:
            assert httpx.get(alert["attachment"]["url"], trust_env=False).content == phone.picture  # noqa: ASYNC210


async def test_obico_pauses_a_failed_print_once_and_is_missed_when_down(stack, phone, detector):
    async def state():
        return (await stack.http.get("/farm/detector")).json()

    async def looks(count):
        seen = set()

        async def has_looked():
            seen.update(each["time"] for each in (await state())["watching"])
            return len(seen) > count

        await until(has_looked)

    await start(stack, phone)
    settings = {"url": detector.url, "pictures": 3, "interval": 0.2}
    assert "token" in (await send(stack, "/farm/detector", "PUT", **settings))["problem"]
    lost = settings | {"token": TOKEN, "hotbed_url": f"http://{phone.address}"}
    assert "could not fetch" in (await send(stack, "/farm/detector", "PUT", **lost))["problem"]
    assert (await send(stack, "/farm/detector", "PUT", **settings))["state"] == "up"
    assert TOKEN not in str(await state())
    await stack.upload("part.gcode", ENDLESS, print="true")
    await looks(5)
    await phone.catch_up(stack)
    phone.messages.clear()

    for times in (1, 2):
        phone.picture = jpeg("white")
        await stack.wait_for("print_stats", state="paused")
        await until(lambda: len(phone.titles()) == times)  # noqa: B023
        assert "failure detector" in phone.at("/phone")[-1]["message"]
        await stack.post("/printer/print/resume")
        await looks(6)  # a person has overruled it
        phone.picture = jpeg("black")
        await looks(6)
    assert len(phone.titles()) == 2

    detector.kill()
    await until(lambda: "The failure detector is down" in phone.titles())
    assert (await state())["state"] == "down"
    await stack.kill("farm")
    await until(stack.is_healthy)
    await looks(6)
    await phone.catch_up(stack)
    assert len(phone.titles()) == 3
    assert (await stack.status("print_stats"))["state"] == "printing"


def scanned(picture):
    if not shutil.which("zbarimg"):
        missing("zbarimg is not installed")
    found = subprocess.run(["zbarimg", "-q", "--raw", "--nodbus", picture], capture_output=True)
    return sorted(found.stdout.decode().split())


async def test_a_printed_label_loads_its_spool_from_a_phone(stack, tmp_path):
    await stack.start("--sim", 2)
    name = "Tom's <b>& a name that is far too long"
    spool = await send(stack, "/farm/spools", material="PETG", colour="teal", name=name, price=24)
    await send(stack, "/farm/spools", material="PLA")
    await send(
        stack, "/farm/users", name="ada", password=PASSWORD, role="operator", printers=["sim2"]
    )
    hotbed("spool", "labels", "--out", sheet := tmp_path / "labels.html", "--data", stack.data)
    png = await stack.http.get(f"/farm/spools/{spool['id']}/label?format=png")
    (tmp_path / "one.png").write_bytes(png.content)
    async with open_page(stack.url) as page:
        await page.goto(sheet.as_uri())
        await page.evaluate("document.body.style.zoom = 2")  # a label printer has 203 dpi or more
        await page.screenshot(path=tmp_path / "sheet.png")
        address, _other = scanned(tmp_path / "sheet.png")
        assert scanned(tmp_path / "one.png") == [address]

        await page.set_viewport_size(PHONE)
        await page.goto(address)
        await page.get_by_label("User name").fill("ada")
        await page.get_by_label("Password").fill(PASSWORD)
        await press(page, "Sign in")
        await expect(page.get_by_role("heading", name=name)).to_be_visible()
        await expect(page.get_by_label("Load onto sim1")).to_have_count(0)
        await press(page, "Load onto sim2")
        await expect(page.get_by_label("Unload from sim2")).to_be_in_viewport()
        await check_page(page, "spool")
    record = (await stack.http.get("/farm/printers/sim2")).json()
    assert (record["material"], record["colour"], record["spool_id"]) == (
        "PETG",
        "teal",
        spool["id"],
    )
