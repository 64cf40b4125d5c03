"""moonraker-timelapse's own macros and component, and the pages of Mainsail and Fluidd.

MOONRAKER_TIMELAPSE names a checkout of it.
"""

import asyncio
import io
from contextlib import closing
from pathlib import Path

import pytest
from moonraker_peer import moonraker
from PIL import Image, ImageDraw
from playwright.async_api import expect

from harness.browser import Faults, open_page, screenshot
from harness.peers import peer
from harness.ports import free_port
from harness.stack import frozen
from harness.timelapse import (
    FRAME_MACRO,
    Camera,
    change,
    frames_taken,
    jpeg,
    layers,
    probe,
    start_with_macros,
    videos,
)
from harness.waiting import until
from harness.web_clients import Fluidd, Mainsail, built
from harness.websocket import Websocket
from hotbed_sim import control

pytestmark = [pytest.mark.peer, pytest.mark.timeout(600)]


@pytest.fixture
def checkout():
    return Path(peer("MOONRAKER_TIMELAPSE", "a checkout of moonraker-timelapse"))


@pytest.fixture
def macros(checkout):
    return (checkout / "klipper_macro/timelapse.cfg").read_text()


@pytest.fixture
def camera():
    with closing(Camera()) as camera:
        yield camera


async def console(stack):
    return [line["message"] for line in (await stack.get("/server/gcode_store"))["gcode_store"]]


async def park_at(stack, **settings):
    await change(
        stack,
        parkhead=True,
        parkpos="custom",
        park_custom_pos_x=30,
        park_custom_pos_y=40,
        **settings,
    )

    async def is_set():
        return (await stack.status(FRAME_MACRO))["park"]["coord"] == {"x": 30, "y": 40, "dz": 0}

    await until(is_set)


async def test_the_head_is_parked_in_each_frame_and_never_left_there(stack, macros, camera):
    await start_with_macros(stack, macros, camera, "--sim-speed", 4)
    await park_at(stack, park_time=1.0, duplicatelastframe=0)
    picture, seen = camera.picture, []

    def look():
        seen.append(control.ask(stack.data / "printers/sim1/sim", "report"))
        return picture()

    camera.picture = look
    await stack.upload("a.gcode", layers(3, end="TIMELAPSE_RENDER\n"), print="true")
    stats = await stack.wait_for("print_stats", state="complete")
    assert stats["filament_used"] == pytest.approx(12, abs=0.01)
    (name,) = await videos(stack, 1)
    assert probe(stack.data / "farm/timelapse/sim1/videos" / name)["nb_read_frames"] == "3"
    places = [(each["position"]["x"], each["position"]["y"]) for each in seen]
    assert places == [pytest.approx((30, 40), abs=0.5)] * 3
    assert not [line for line in await console(stack) if line.startswith("!!")]

    await stack.upload("b.gcode", layers(3, end="TIMELAPSE_RENDER\n"), print="true")
    node = await asyncio.open_unix_connection(stack.data / "printers/sim1/klippy.sock")
    with stack.no_restarts(), frozen(stack.pids()["nats"]), closing(node[1]):

        async def is_complete():
            node[1].write(
                b'{"id":1,"method":"objects/query","params":{"objects":{"print_stats":null}}}\x03'
            )
            answer = await node[0].readuntil(b"\x03")
            return b'"complete"' in answer and b"b.gcode" in answer

        await until(is_complete, poll_s=0.25)
    await until(stack.is_healthy)

    # A wait whose call was lost.
    await stack.wait_until_ready()
    await stack.gcode(
        "SET_GCODE_VARIABLE MACRO=TIMELAPSE_TAKE_FRAME VARIABLE=takingframe VALUE=True"
    )
    await stack.wait_for(FRAME_MACRO, takingframe=False)


async def test_a_hyperlapse_leaves_a_paused_print_paused(stack, macros, camera):
    await start_with_macros(stack, macros, camera, "--sim-speed", 4)
    await park_at(stack, mode="hyperlapse", hyperlapse_cycle=8)
    await stack.upload(
        "a.gcode",
        b"G28\nG1 Z5\n"
        + b"G1 X100 Y100 F3000\nG1 X150\n" * 25
        + b"PAUSE\n"
        + b"G1 X100\nG1 X150\n" * 10,
        print="true",
    )
    await frames_taken(stack, 2)
    await stack.wait_for("gcode_macro HYPERLAPSE", run=False)
    assert (await stack.status("print_stats"))["state"] == "paused"
    await stack.gcode("G4 P20000\nM400")
    assert (await stack.status("print_stats"))["state"] == "paused"
    taken = await frames_taken(stack, 2)
    await stack.post("/printer/print/resume")
    await frames_taken(stack, taken + 1)
    await stack.wait_for("print_stats", state="complete")
    await stack.wait_for("gcode_macro HYPERLAPSE", run=False)
    await videos(stack, 1)


def same(ours, theirs):
    assert ours == theirs


def shape(value):
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    return type(value).__name__


async def test_replies_and_events_are_those_of_the_real_component(
    stack, checkout, macros, camera, tmp_path
):
    python, data = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker")), tmp_path / "peer"
    await start_with_macros(stack, macros, camera, "--compact")
    address = f"http://{camera.address}/snapshot"
    sections = (
        f"[timelapse]\noutput_path: {data}/timelapse\nframe_path: {tmp_path}/frames\n"
        f"[webcam cam]\nstream_url: {address}\nsnapshot_url: {address}\n"
    )
    camera.picture = lambda: jpeg((160, 120))
    prelude = f"import moonraker.components as c; c.__path__.append('{checkout}/component')\n"
    with moonraker(python, data, sections=sections, prelude=prelude) as http:
        (data / "klippy.sock").symlink_to(stack.data / "printers/sim1/klippy.sock")
        theirs = await Websocket.open(f"ws://127.0.0.1:{http.base_url.port}/websocket", {})
        ours = await stack.websocket()

        async def both(method, **params):
            return [await each.call(method, **params) for each in (ours, theirs)]

        def events(client):
            """The first of each kind."""
            heard = [params[0] for params in client.heard["notify_timelapse_event"]]
            return {(each["action"], each["status"]): each for each in reversed(heard)}

        async def is_ready():
            return (await theirs.call("server.info"))["klippy_state"] == "ready"

        await until(is_ready)
        same(*await both("machine.timelapse.get_settings"))
        same(*await both("machine.timelapse.lastframeinfo"))
        same(*map(shape, await both("machine.timelapse.render")))
        changes = {"variable_fps": True, "park_time": "0.5", "extraoutputparams": "-preset fast"}
        same(*await both("machine.timelapse.post_settings", **changes))
        stored = await both("server.database.get_item", namespace="timelapse")
        same(*stored)

        for count in 1, 2:
            await stack.gcode("TIMELAPSE_TAKE_FRAME")
            await frames_taken(stack, count)
            await until(lambda n=count: len(theirs.heard["notify_timelapse_event"]) > n)
        same(*await both("machine.timelapse.lastframeinfo"))
        same(*map(shape, await both("machine.timelapse.saveframes")))
        rendered = await both("machine.timelapse.render")
        same(*map(shape, rendered))
        await until(lambda: all(("render", "success") in events(each) for each in (ours, theirs)))
        for kind in ("newframe", "success"), ("render", "started"):
            assert events(ours)[kind] == events(theirs)[kind]
        for kind in ("render", "running"), ("render", "success"):
            assert shape(events(ours)[kind]) == shape(events(theirs)[kind])
        folders = stack.data / "farm/timelapse/sim1/videos", data / "timelapse"
        streams = [probe(f / each["filename"]) for f, each in zip(folders, rendered, strict=True)]
        for field in "codec_name", "width", "height", "pix_fmt", "r_frame_rate", "nb_read_frames":
            assert streams[0][field] == streams[1][field]
        for roots in await both("server.files.roots"):
            found = {each["name"]: each["permissions"] for each in roots}
            assert (found["timelapse"], found["timelapse_frames"]) == ("rw", "r")
        await theirs.close()


async def test_mainsail_shows_renders_and_deletes(stack, macros, camera):
    port, faults = free_port(), Faults()
    client_table = {"port": port, "web_client": peer("HOTBED_MAINSAIL", "a built Mainsail")}
    await start_with_macros(
        stack, macros, camera, "--sim-speed", 10, "--compact", **{"printers.sim1": client_table}
    )

    def growing_part():
        picture, out = Image.new("RGB", (640, 480), "lightgray"), io.BytesIO()
        ImageDraw.Draw(picture).rectangle((240, 440 - 30 * camera.asked, 400, 440), "orange")
        picture.save(out, "JPEG")
        return out.getvalue()

    camera.picture = growing_part
    await stack.post("/access/user", username="ada", password="correct horse", role="operator")
    async with open_page(f"http://127.0.0.1:{port}") as page:
        client = Mainsail(page)
        await faults.watch(page)
        await page.goto("/")
        await client.sign_in("ada", "correct horse")
        await client.sees("Heater Bed")
        await page.locator('nav a[href$="/timelapse"]').click()
        await stack.upload("tower.gcode", layers(10), print="true")
        rows = page.locator(".timelapse-files-panel tbody tr", has_text=".mp4")
        await expect(rows).to_have_count(1)
        await client.button("Save frames").click()
        await client.sees("_frames.zip")
        await client.button("Render").click()
        await client.button("Start Render").click()
        await expect(rows).to_have_count(2)
        await screenshot(page, "timelapse-page")
        await rows.first.click()
        await page.wait_for_function("document.querySelector('video')?.videoWidth === 640")
        await screenshot(page, "timelapse-video")
        await page.keyboard.press("Escape")
        await rows.first.click(button="right")
        await page.get_by_role("menu").get_by_text("Delete").click()
        await page.get_by_role("dialog").get_by_role("button", name="Delete").click()
        await expect(rows).to_have_count(1)
        await page.locator("header button", has=page.locator('path[d^="M15.9,18.45"]')).click()
        await page.get_by_role("tab", name="Timelapse").click()
        await client.sees("Park Toolhead")
        await screenshot(page, "timelapse-settings")
    assert [each for each in faults.seen if ".theme" not in each] == []


async def test_fluidd_shows_renders_and_plays(stack, macros, camera):
    port, faults = free_port(), Faults()
    client_table = {"port": port, "web_client": built(Fluidd)}
    await start_with_macros(
        stack, macros, camera, "--sim-speed", 10, "--compact", **{"printers.sim1": client_table}
    )
    await stack.post("/access/user", username="ada", password="correct horse", role="operator")
    await stack.upload("tower.gcode", layers(10), print="true")
    await stack.wait_for("print_stats", state="complete")
    async with open_page(f"http://127.0.0.1:{port}") as page:
        client = Fluidd(page)
        client.faults = faults
        await faults.watch(page)
        await page.goto("/")
        await client.sign_in_to_hotbed("ada", "correct horse")
        await page.locator('nav a[href$="/timelapse"]').click()
        rows = page.locator("main tbody tr", has_text=".mp4")
        await expect(rows).to_have_count(1)
        await page.wait_for_function(
            "[...document.images].some(it => it.src.includes('/frame0') && it.naturalWidth)"
        )
        await client.button("Save frames").click()
        await client.sees("_frames.zip")
        await client.button("Render").click()
        await client.dialog.get_by_role("button", name="Render").click()
        await expect(rows).to_have_count(2)
        await screenshot(page, "timelapse-fluidd")
        await rows.first.click(button="right")
        await client.choose("View")
        await page.wait_for_function("document.querySelector('video')?.videoWidth > 0")
        assert await client.surprises() == []
