"""The buttons of Mainsail and Fluidd that a print does not need, and what each must bring about."""

import io
import re
import zipfile

import pytest
from playwright.async_api import expect

from harness.browser import PATIENCE_S, screenshot
from harness.programs import ustreamer
from harness.sliced_file import sliced_file
from harness.waiting import until
from harness.web_clients import PASSWORD, USER, Fluidd, Mainsail, serving

NAME = "nut ü #1.gcode"
CONTENT = sliced_file(laps=3)

pytestmark = [pytest.mark.peer, pytest.mark.timeout(900)]


@pytest.fixture(params=[Mainsail, Fluidd])
async def client(request, stack, tmp_path):
    """An admin's. Nothing may go wrong in it."""
    with ustreamer(tmp_path) as camera:
        environ = {"HOTBED_NODE_WEBCAM_PORTS": str(camera.port)}
        async with serving(stack, request.param, **environ) as sign_in:
            client = await sign_in("admin", "printer.test")
            stack.http.base_url = f"{stack.url}/printers/sim2"
            yield client
            await screenshot(client.page, f"{client.name}-after-{request.function.__name__}")
            assert await client.surprises() == []


async def comes_to(stack, path, condition, **params):
    async def holds():
        return condition(await stack.get(path, **params))

    await until(holds, PATIENCE_S, poll_s=0.25)


async def has_files(stack, root, *names):
    def are_listed(files):
        return {file["path"] for file in files if not file["path"].endswith(".zip")} == set(names)

    await comes_to(stack, "/server/files/list", are_listed, root=root)


async def test_files(stack, client):
    await stack.upload(NAME, CONTENT)
    await client.go("files")
    await client.add("folder", "parts")
    await client.do("Duplicate", NAME)
    await client.answer("copy.gcode")
    await client.do("Rename", "copy.gcode")
    await client.answer("spare.gcode")
    await has_files(stack, "gcodes", NAME, "spare.gcode")
    await client.row("spare.gcode").drag_to(client.row("parts"))
    await client.do("Rename", "parts")
    await client.answer("spares")
    await has_files(stack, "gcodes", NAME, "spares/spare.gcode")

    assert await client.download(client.do("Download", NAME)) == CONTENT
    archive = zipfile.ZipFile(io.BytesIO(await client.download(client.zip("spares"))))
    assert [archive.read(name) for name in archive.namelist() if name[-1] != "/"] == [CONTENT]
    await client.do("Scan Metadata|Refresh Metadata", NAME)
    await client.do("Preheat", NAME)
    await stack.wait_for("heater_bed", target=60)

    for name in ("spares", NAME):
        await client.do("Delete|Remove", name)
        await client.answer()
        await expect(client.row(name)).to_have_count(0)

    await client.go("config")
    await client.add("file", "more.cfg")
    await client.do("Duplicate", "more.cfg")
    await client.answer("most.cfg")
    await client.do("Delete|Remove", "more.cfg")
    await client.answer()
    await has_files(stack, "config", "printer.cfg", "most.cfg")
    assert b"kinematics" in await client.download(client.do("Download", "printer.cfg"))


async def test_the_view_of_a_files_moves(stack, client):
    await stack.upload(NAME, CONTENT)
    await client.go("files")
    async with client.page.context.expect_event("response", lambda it: ".gcode" in it.url) as got:
        await client.do("View 3D|Preview Gcode", NAME)
    assert (await got.value).status == 200
    await client.page.locator("main canvas, main svg path[d*='120']").first.wait_for()


async def test_queue_and_history(stack, client):
    async def queue_is(state, length):
        def holds(queue):
            return (queue["queue_state"], len(queue["queued_jobs"])) == (state, length)

        await comes_to(stack, "/server/job_queue/status", holds)

    async def history_is(*states):
        def holds(history):
            return tuple(job["status"] for job in history["jobs"]) == states

        await comes_to(stack, "/server/history/list", holds)

    await stack.upload(NAME, CONTENT)
    await client.go("files")
    for length in (1, 2, 3):
        await client.do("Add to Queue", NAME)
        await queue_is("paused", length)
    await client.run_queue(True)
    await history_is("completed")
    await screenshot(client.page, f"{client.name}-queue")
    await queue_is("paused", 2)
    await client.unqueue(NAME)
    await comes_to(stack, "/server/job_queue/status", lambda it: len(it["queued_jobs"]) < 2)

    await client.go("history")
    await client.forget_job(NAME)
    await history_is()


async def test_the_printer(stack, client):
    await client.query_endstops()
    await client.sees(re.compile(r"^\s*open\s*$", re.IGNORECASE))
    await client.go("system")
    for log in ("klippy", "moonraker"):
        link = client.page.locator("main .v-btn", has_text=re.compile(log, re.IGNORECASE)).first
        assert b" INFO " in await client.download(link.click())

    for entry in ("Restart", "Firmware Restart"):
        await stack.gcode("G28")
        await client.restart(entry)
        await stack.wait_for("toolhead", homed_axes="")
        await stack.wait_until_ready()
    await client.go("dashboard")
    await client.sees("Heater Bed")
    await client.button("Emergency Stop").click()
    await stack.wait_for("webhooks", state="shutdown")
    await client.button("Firmware Restart").click()
    await stack.wait_until_ready()
    await client.sees("Heater Bed")


async def test_the_offers_to_go_back_and_to_resume(stack, client):
    async def has_extruded():
        return (await stack.status("print_stats"))["filament_used"] > 20

    await client.go("config")
    await client.add_to_config("[nonsense]\n")
    await stack.wait_for("webhooks", state="error")
    await client.go("dashboard")
    await client.sees("RESTORE_CONFIG")
    await screenshot(client.page, f"{client.name}-bad-config")
    await client.go("console")
    await client.send("RESTORE_CONFIG")
    await stack.wait_until_ready()

    await client.go("dashboard")
    await stack.upload(NAME, sliced_file(), print="true")
    await until(has_extruded, PATIENCE_S, poll_s=0.25)
    await stack.board("reset", printer="sim2")
    await stack.wait_for("webhooks", state="shutdown")
    await client.button("Firmware Restart").click()
    await client.sees("Resume the print?")
    await screenshot(client.page, f"{client.name}-resume")
    await client.button("Give it up").click()
    await expect(client.dialog).to_have_count(0)
    assert (await stack.http.get(f"{stack.url}/farm/printers/sim2/recovery")).status_code == 404


async def test_a_camera(stack, client):
    await client.add_camera("bed", "/webcam/?action=stream", "/webcam/?action=snapshot")
    await comes_to(stack, "/server/webcams/list", lambda listed: listed["webcams"])
    await client.go("dashboard")
    if isinstance(client, Fluidd):  # its own login does not cover pictures
        await client.faults.noted("http 401")
        await client.page.reload()
        client.faults.seen.clear()
        await client.sign_in_to_hotbed(USER, PASSWORD)
    await client.sees_camera()


async def test_each_button_of_the_dashboard(stack, client):
    await stack.gcode("M109 S200")
    for panel in client.PANELS:
        buttons = client.page.locator(panel).locator("button:visible")
        await buttons.first.wait_for()
        for button in await buttons.element_handles():
            if (await stack.status("toolhead"))["homed_axes"] != "xyz":
                await stack.gcode("G28")
            await stack.gcode("G90\nG1 X110 Y110 Z110 F6000")  # so that no jog is out of range
            if await button.is_visible() and await button.is_enabled():
                await button.click()
                await client.faults.all_answered()
    console = "\n".join(
        line["message"] for line in (await stack.get("/server/gcode_store"))["gcode_store"]
    )
    assert re.findall("(?m)^!!.*|.*Unknown.*", console) == []
    assert all(command in console for command in ("G1 E", "G91", "SET_GCODE_OFFSET"))


@pytest.mark.parametrize("client", [Fluidd], indirect=True)
async def test_accounts(stack, client):
    async def users_are(*names):
        def holds(listed):
            return sorted(user["username"] for user in listed["users"]) == sorted(names)

        await comes_to(stack, "/access/users/list", holds)

    await client.go("settings")
    await client.button("Add user").click()
    await client.answer("grace", "a long password")
    await users_are(USER, "grace")
    await client.icon("delete", ".app-setting-control:has-text('grace')").click()
    await client.answer()
    await users_are(USER)

    await client.button("Api key").click()
    await expect(client.dialog.locator("input")).to_have_value(stack.key)
    await client.button("Refresh").click()
    await expect(client.dialog.locator("input")).not_to_have_value(stack.key)
    stack.http.headers["X-Api-Key"] = stack.key = await client.dialog.locator("input").input_value()
    await users_are(USER)
    await client.close_dialog()

    await client.icon("account", "header").click()
    await client.choose("Change password")
    await client.answer(PASSWORD, "another password")
    await client.icon("account", "header").click()
    await client.choose("Logout")
    await client.sign_in(USER, "another password")
    await client.go("dashboard")
    await client.sees("Heater Bed")
