"""A printer's page and its routes, before a node with no printer."""

import asyncio
import io
from contextlib import closing

import pytest
from fake_driver import FakeDriver
from PIL import Image
from playwright.async_api import expect

import hotbed_files.service
import hotbed_metadata.service
from harness.browser import open_page
from harness.dashboard import another_person, press, sign_in
from harness.waiting import until
from hotbed_motion.driver import CommandError

ONE = "/farm/printers/one"
PAGE = "/#/printers/one"
PART = "M83\n" + "".join(
    f";LAYER:{n}\nG0 Z{(n + 1) / 5}\nG1 X9 Y{n} E1\nG0 Z9\n" for n in range(20)
)


class Printer(FakeDriver):
    """Its RESUME restores the speed as Klipper's does, and it refuses to change its flow."""

    def __init__(self):
        super().__init__()
        self.set("heaters", available_heaters=["extruder"])
        self.set("extruder", target=200.0)
        self.set("gcode_move", speed_factor=1.0, extrude_factor=1.0)
        self.set("configfile", config={"gcode_macro WIPE": {"gcode": "G1 X{params.X}"}})

    async def _run_line(self, line):
        if line.startswith("M221"):
            raise CommandError("The flow is fixed")
        await super()._run_line(line)
        if line.startswith("M220"):
            self.set("gcode_move", speed_factor=float(line[6:]) / 100)
        elif line.startswith("SET_HEATER_TEMPERATURE"):
            self.set("extruder", target=float(line.rpartition("=")[2]))

    async def resume(self):
        self.set("gcode_move", speed_factor=1.0)
        await super().resume()


@pytest.fixture
async def one(gateway, start_service):
    await start_service(hotbed_files.service.run, "files")
    await start_service(hotbed_metadata.service.run, "metadata")
    printer = Printer()
    printer.node = await start_service(printer.serve, "motion-one")
    await gateway.http.put("/farm/files/content?path=library/a.gcode", content=PART)

    async def shows(**fields):
        async def look():
            record = (await gateway.http.get(ONE)).json()
            return fields.items() <= record["now"].items() and record

        return await until(look)

    async def begin():
        reply = await gateway.http.post(f"{ONE}/print", json={"path": "library/a.gcode"})
        await shows(print=reply.raise_for_status().json()["id"], state="printing")
        return reply.json()["id"]

    printer.shows, printer.begin = shows, begin
    await shows(state="standby")
    return printer


async def test_an_older_program_may_home_in_a_pause_unless_that_hits_the_part(gateway, one):
    await gateway.http.post(f"{ONE}/pause", json={"print": await one.begin()})
    await one.shows(state="paused")

    for rail, upwards, filament_mm, body, is_allowed in (
        ("stepper_z", False, 5.0, {}, False),
        ("stepper_z", False, 5.0, {"axes": ["x", "y"]}, True),
        ("stepper_z", False, 0.0, {}, True),
        ("stepper_z", True, 5.0, {"axes": ["z"]}, True),
        ("stepper_a", True, 5.0, {}, True),
    ):
        kinematics = "delta" if rail == "stepper_a" else "cartesian"
        settings = {"printer": {"kinematics": kinematics}, rail: {"homing_positive_dir": upwards}}
        one.set("configfile", settings=settings)
        one.set("print_stats", filament_used=filament_mm)
        one.ran.clear()
        reply = await gateway.http.post(f"{ONE}/home", json=body)
        assert (reply.is_success, bool(one.ran)) == (is_allowed, is_allowed), reply.text


async def test_no_action_reaches_a_print_that_it_was_not_meant_for(gateway, one):
    first = await one.begin()
    one.finish()
    second = await one.begin()
    one.set("exclude_object", objects=[{"name": "A"}])
    await gateway.http.post(f"{ONE}/pause", json={"print": second})
    await one.shows(state="paused")
    actions = {
        **{what: {} for what in ("pause", "resume", "cancel", "restart", "home", "motors-off")},
        "gcode": {"script": "G28"},
        "temperatures": {"targets": {"extruder": 0}},
        "jog": {"distances": {"z": -1}},
        "extrude": {"length": 1},
        "tuning": {"speed": 50},
        "macros": {"name": "WIPE"},
        "exclude": {"name": "A"},
    }

    for meant in (first, ""):
        for what, body in actions.items():
            reply = await gateway.http.post(f"{ONE}/{what}", json={**body, "print": meant})
            assert (what, reply.status_code) == (what, 409)
    for what in ("home", "motors-off"):
        assert (await gateway.http.post(f"{ONE}/{what}")).status_code == 409
    assert (one.ran, one.fields["print_stats"]["state"]) == ([], "paused")

    await gateway.http.post(f"{ONE}/tuning", json={"speed": 50})
    await gateway.http.post(f"{ONE}/resume", json={"print": second})
    await until(lambda: one.ran == ["M220 S50"] * 2)
    assert one.fields["gcode_move"]["speed_factor"] == 0.5


async def test_a_failure_outlasts_the_node_until_the_bed_is_cleared(gateway, one, start_service):
    await one.begin()
    one.set("virtual_sdcard", file_position=PART.index(";LAYER:7"))
    await one.shows(layer=8, layers=20)
    one.finish("error")
    await one.shows(state="failed", height=1.4)
    await one.node.stop()
    await one.shows(state="disconnected")
    await start_service(Printer().serve, "motion-one")

    await one.shows(state="failed", file="library/a.gcode", height=1.4)

    async def attention():
        return (await gateway.http.get(ONE)).json()["attention"]

    assert (await until(attention))["message"] == "The print of library/a.gcode failed at 1.4 mm"
    await gateway.http.post(f"{ONE}/bed")
    await one.shows(state="standby", file=None)


async def test_a_config_is_saved_only_over_the_text_that_was_read(gateway, one, tmp_path):
    file, text = tmp_path / "printers/one/config/old.cfg", f"{ONE}/config/text"
    file.write_bytes("# 60 °C\r\n[fan]".encode("latin-1"))
    read = (await gateway.http.get(text, params={"path": "old.cfg"})).json()

    edits = [read | {"text": f"{read['text']}\n# {name}"} for name in ("ada", "bob")]
    replies = await asyncio.gather(*(gateway.http.put(text, json=edit) for edit in edits))

    statuses = [reply.status_code for reply in replies]
    assert sorted(statuses) == [200, 409]
    assert (
        file.read_bytes() == f"# 60 °C\r\n[fan]\r\n# {('ada', 'bob')[statuses.index(200)]}".encode()
    )
    for change, status in [
        ({"sha256": ""}, 409),
        ({"path": "../a.cfg"}, 400),
        ({"path": "a.sh"}, 400),
    ]:
        assert (await gateway.http.put(text, json=read | change)).status_code == status


async def test_what_was_asked_about_one_print_does_nothing_to_the_next(gateway, one):
    await one.begin()
    async with open_page(gateway.url) as page:
        await sign_in(page, gateway.key, at=PAGE)
        dialog = page.get_by_role("dialog")
        for button in ("Cool down", "WIPE", "PLA"):
            await press(page, button)
            await expect(dialog).to_contain_text("one is printing library/a.gcode")
            await press(dialog, "Back")
        await press(page, "Cancel")
        one.finish()
        await one.begin()

        await expect(dialog.get_by_role("button", name="Cancel the print")).to_be_disabled()

        await press(dialog, "Back")
        await press(page, "Pause")
        await expect(page.get_by_role("button", name="Resume")).to_be_visible()
        for button in ("Motors off", "Z minus", "Home all axes"):
            await press(page, button)
            await expect(dialog).to_contain_text("one has paused library/a.gcode")
            if button != "Home all axes":
                await press(dialog, "Back")
        assert one.ran == []
        await press(dialog, "Home")
        await until(lambda: one.ran == ["G28"])


async def test_a_page_that_hears_nothing_cannot_cool_a_print_that_has_begun(gateway, one):
    is_cut = False

    def relay(link):
        link.connect_to_server().on_message(lambda message: is_cut or link.send(message))

    async with open_page(gateway.url) as page:
        await page.route_web_socket("**/farm/live*", relay)
        await sign_in(page, gateway.key, at=PAGE)
        await expect(page.get_by_role("button", name="Cool down")).to_be_enabled()
        is_cut = True
        await one.begin()

        await press(page, "Cool down")

        await expect(page.locator(".toast")).to_contain_text("Nothing was done")
        assert one.ran == []


async def test_a_control_shows_what_the_printer_has_and_not_what_was_wished(gateway, one):
    async with open_page(gateway.url) as page:
        await sign_in(page, gateway.key, at=PAGE)
        target, flow = page.get_by_label("Target of Extruder"), page.get_by_label("Flow")
        await flow.fill("120")
        await expect(page.locator(".toast")).to_contain_text("The flow is fixed")
        await expect(flow).to_have_value("100")

        heating = asyncio.create_task(gateway.http.post(f"{ONE}/gcode", json={"script": "M190"}))
        await until(lambda: one.ran)
        await target.fill("215")
        await target.press("Enter")
        await expect(page.get_by_text("215° is waiting")).to_be_visible()
        await expect(target).to_have_value("200")
        for _ in range(8):  # a browser has six connections
            await page.get_by_label("G-code").fill("M400")
            await page.keyboard.press("Enter")
        await expect(page.get_by_role("log")).to_contain_text("still waiting for the printer")
        await page.evaluate("fetch('/farm/me').then(() => {})")
        one.hot.set()
        await heating
        await expect(target).to_have_value("215")

        await gateway.service.stop()
        await page.get_by_label("Speed").fill("150")
        await expect(page.locator(".toast").last).to_contain_text("The server did not answer")
        await expect(page.get_by_label("Speed")).to_have_value("100")


@pytest.fixture
async def camera():
    """The address of a picture of 16 by 9."""
    Image.new("RGB", (640, 360), "teal").save(picture := io.BytesIO(), "JPEG")

    async def answer(reader, writer):
        with closing(writer):
            await reader.readuntil(b"\r\n\r\n")
            writer.write(
                b"HTTP/1.1 200 OK\r\nContent-Type: image/jpeg\r\n\r\n" + picture.getvalue()
            )

    async with await asyncio.start_server(answer, "127.0.0.1") as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"


async def test_two_people_edit_the_set_up_and_a_camera_on_a_phone(gateway, one, camera):
    added = await gateway.http.post(f"{ONE}/cameras", json={"name": "Bed", "address": camera})
    await gateway.http.patch(ONE, json={"eject_macro": "PUSH\nG28"})
    theirs = {"in_queue": False, "note": "nozzle leaking"}
    async with open_page(gateway.url) as first, another_person(first, gateway.url, True) as page:
        await sign_in(page, gateway.key, at=PAGE)
        await press(page.get_by_role("region", name="Set-up"), "Edit")
        await page.get_by_role("dialog").get_by_label("Material").fill("PETG")
        await gateway.http.patch(ONE, json=theirs)
        await press(page, "Save")
        await expect(page.get_by_role("dialog")).to_have_count(0)
        kept = {**theirs, "material": "PETG", "eject_macro": "PUSH\nG28"}
        assert kept.items() <= (await gateway.http.get(ONE)).json().items()

        await press(page, "Edit the camera")
        await page.get_by_label("Rotation").select_option("90")
        await gateway.http.patch(f"{ONE}/cameras/{added.json()['id']}", json={"name": "Top"})
        await press(page, "Save")
        picture = page.locator(".camera[data-sideways]").get_by_alt_text("Top")
        await expect(picture).to_have_js_property("naturalWidth", 640)
        frame = await page.locator(".camera").bounding_box()
        assert await picture.bounding_box() == pytest.approx(frame, abs=1)
        assert frame["height"] / frame["width"] == pytest.approx(16 / 9, abs=0.01)

        await press(page, "Remove the camera")
        await expect(page.get_by_role("dialog")).to_contain_text("Remove Top?")
        assert (await gateway.http.get(f"{ONE}/cameras")).json()
        await press(page, "Remove")
        await expect(page.locator(".camera")).to_have_count(0)


MERGES = """async () => {
  const { merge, changesOf, CONFLICT } = await import("/farm/dashboard/printer/editor/merge.js");
  let seed = 1;
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  const edit = (lines, who) => lines.flatMap((line, n) =>
    [[], [line, who + n], [who + n]][random(12)] ?? [line]);
  const faults = [];
  for (let round = 0; round < 2000; round++) {
    const base = Array.from({ length: 1 + random(14) }, () => "abcdefg"[random(7)]);
    const [yours, theirs] = [edit(base, "y"), edit(base, "t")];
    const [b, y, t] = [base, yours, theirs].map((lines) => lines.join("\\n"));
    const patched = [...base];
    for (const { start, end, lines } of changesOf(base, yours).reverse()) {
      patched.splice(start, end - start, ...lines);
    }
    const merged = merge(b, y, t).split("\\n");
    const isLost = [...yours, ...theirs].some((line) => line.length > 1 && !merged.includes(line));
    const apart = merge(`${b}\\n-\\n${b}`, [...yours, "-", b].join("\\n"), `${b}\\n-\\n${b}\\nt`);
    const isRight = patched.join("\\n") === y && merge(b, y, b) === y &&
      merge(b, b, t) === t && merge(b, y, y) === y;
    if (isLost || !isRight || CONFLICT.test(apart)) faults.push([b, y, t]);
  }
  return faults.slice(0, 3);
}"""


async def test_a_merge_of_random_edits_loses_no_line(gateway):
    async with open_page(gateway.url) as page:
        await sign_in(page, gateway.key)
        assert await page.evaluate(MERGES) == []


async def test_what_a_printer_cannot_do_is_left_out(gateway, start_service):
    printer = Printer()
    printer.capabilities = lambda: ("speed", "cancel")
    await start_service(printer.serve, "motion-one")
    async with open_page(gateway.url) as page:
        await sign_in(page, gateway.key, at=PAGE)

        await expect(page.get_by_text("No emergency stop")).to_be_visible()
        await expect(page.get_by_label("Speed")).to_be_visible()
        await expect(page.get_by_role("row", name="Extruder")).to_contain_text("200°")
        for name in ("Emergency stop", "Cool down", "Home all axes", "WIPE", "Send"):
            await expect(page.get_by_role("button", name=name)).to_have_count(0)
        await expect(page.get_by_label("Flow")).to_have_count(0)
        await expect(page.get_by_role("link", name="Config")).to_have_count(0)
