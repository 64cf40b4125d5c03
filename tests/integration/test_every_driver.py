"""What a printer does, whichever driver runs it. `harness/every_driver.py` starts each driver.

The first tests hold for every printer, within what it says it can do. The next are for printers on
the network, and the last for those whose G-code hotbed runs or can follow to the motors.
"""

import asyncio
import io
import json
import re
import zipfile
from contextlib import aclosing, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import pytest
import pytest_asyncio
from gcode_samples import bgcode, zipped

from harness.every_driver import BY_ADDRESS, DRIVERS, LOCAL
from harness.gcode import HEAT_AND_HOME, last_position, tube
from harness.opengb import OpenGb
from harness.stack import Stack
from harness.waiting import until
from harness.websocket import RpcError
from hotbed_proto._capabilities import ALL
from hotbed_proto.errors import CommandFailed, Conflict
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.records import BED_STATE, EJECT, AskBed, Eject
from hotbed_proto.status_objects import Fan, Heater, StatusObject

pytestmark = pytest.mark.asyncio(loop_scope="module")
STEP_MM = 0.02


def only(drivers):
    """Takes the test from the other drivers. See `pytest_collection_modifyitems`."""
    return pytest.mark.only_with(running=drivers)


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=DRIVERS)
async def running(request):
    """A stack with one printer. Its `far` is that printer, as a person beside it has it."""
    with TemporaryDirectory(prefix="hotbed-") as folder:
        stack = Stack(Path(folder, "data"))
        try:
            async with aclosing(stack.http), request.param(stack) as stack.far:
                stack.name = (await stack.http.get("/farm/printers")).json()[0]["name"]
                stack.rest = f"/farm/printers/{stack.name}"
                yield stack
        finally:
            if stack.process:
                await stack.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def printer(running):
    """Ready, homed if it can be, and with no print, whatever the last test left."""
    await running.wait_until_ready()
    running.can = set((await running.status("capabilities"))["can"])
    if (await running.status("print_stats"))["state"] in ("printing", "paused"):
        await running.post("/printer/print/cancel")
    await until(lambda: is_idle(running))
    if "rehearsal" in running.can:
        await running.gcode("G90\nSET_GCODE_OFFSET X=0 Y=0 Z=0\nG28")
    yield running
    await running.close_websockets()
    print(running.logs())  # shown if the test has failed


async def is_idle(printer):
    return (await printer.status("availability")).get("reason") not in ("printing", "not_ready")


class Dialects:
    """Each method does one thing in one dialect, and returns the error's text, or "" for none."""

    def __init__(self, printer):
        self._printer = printer

    async def _http(self, path, body):
        reply = await self._printer.http.post(path, json=body)
        return "" if reply.is_success else f"{reply.status_code} {reply.text}"

    async def farm(self, route, /, **body):
        return await self._http(f"{self._printer.rest}/{route}", body)

    async def moonraker(self, route, /, **body):
        return await self._http(f"/printer/{route}", body)

    async def gcode(self, script):
        return await self.moonraker("gcode/script", script=script)

    async def octoprint(self, route, /, **body):
        return await self._http(f"/api/{route}", body)

    async def reprap(self, script):
        http = self._printer.http
        await http.get("/rr_reply")
        before = (await self._printer.status("replies"))["last"] or 0
        if (reply := await http.get("/rr_gcode", params={"gcode": script})).is_error:
            return f"{reply.status_code} {reply.text}"

        async def has_replied():
            return ((await self._printer.status("replies"))["last"] or 0) > before

        if script != "M112":
            await until(has_replied)
        text = (await http.get("/rr_reply")).text
        return text if "Error:" in text else ""

    async def opengb(self, method, /, **params):
        socket = await OpenGb.of(self._printer)
        try:
            await socket.call(method, **params)
        except RpcError as error:
            return str(error)
        finally:
            await socket.close()
        return ""

    async def socket(self, method, /, **params):
        path = self._printer.data / "printers" / self._printer.name / "klippy.sock"
        reader, writer = await asyncio.open_unix_connection(path)
        writer.write(json.dumps({"id": 1, "method": method, "params": params}).encode() + b"\x03")
        reply = json.loads((await reader.readuntil(b"\x03"))[:-1])
        writer.close()
        return reply["error"]["message"] if "error" in reply else ""


async def newest_print(printer, *statuses):
    async def recorded():
        jobs = (await printer.get("/server/history/list", limit=1))["jobs"]
        return jobs and jobs[0]["status"] in statuses and jobs[0]

    return await until(recorded)


async def print_to_the_end(printer, name, **options):
    assert await Dialects(printer).farm("print", path=name, **options) == ""
    await printer.wait_for("print_stats", state="printing", filename=name)
    await printer.far.finish()
    await printer.wait_for("print_stats", state="complete", filename=name)
    await until(lambda: is_idle(printer))


async def test_it_says_what_it_can_do_wherever_it_is_shown(printer):
    assert printer.can == set(ALL) - set(printer.far.lacks)
    shown = (await printer.http.get(printer.rest)).json()
    expected = {name: name in printer.can for name in ALL}
    assert shown["capabilities"] == shown["now"]["capabilities"] == expected


async def test_every_dialect_sets_a_temperature_or_says_that_it_cannot(printer):
    use = Dialects(printer)
    ways = (
        lambda c: use.farm("temperatures", targets={"heater_bed": c}),
        lambda c: use.gcode(f"SET_HEATER_TEMPERATURE HEATER=heater_bed TARGET={c}"),
        lambda c: use.octoprint("printer/bed", command="target", target=c),
        lambda c: use.reprap(f"M140 S{c}"),
        lambda c: use.opengb("set_temp", bed=c),
        lambda c: use.socket("gcode/script", script=f"M140 S{c}"),
    )
    assert (await printer.status("heater_bed"))["temperature"] > 10
    for celsius, heat in enumerate(ways, 41):
        if "heat" in printer.can:
            assert await heat(celsius) == ""
            await printer.wait_for("heater_bed", target=celsius)
        else:
            assert "can't make it set a temperature" in await heat(celsius)
    if "heat" in printer.can:
        # Without this range, Mainsail and Fluidd refuse every target.
        assert (await printer.status("configfile"))["settings"]["heater_bed"]["max_temp"] > 60
        assert await use.farm("temperatures", targets={"heater_bed": 900})
        assert await use.gcode("TURN_OFF_HEATERS") == ""
        await printer.wait_for("heater_bed", target=0)


async def test_every_other_control_works_or_says_that_it_cannot(printer):
    use = Dialects(printer)
    web_jog = "SAVE_GCODE_STATE NAME=ui\nG91\nG1 Z1 F600\nRESTORE_GCODE_STATE NAME=ui"
    for needed, press in (
        ("home", lambda: use.farm("home")),
        ("home", lambda: use.opengb("home_head")),
        ("jog", lambda: use.farm("jog", distances={"z": 1})),
        ("jog", lambda: use.gcode(web_jog)),
        ("jog", lambda: use.octoprint("printer/printhead", command="jog", z=1)),
        ("jog", lambda: use.reprap("M120\nG91\nG1 Z1 F600\nM121")),
        ("jog", lambda: use.opengb("move_head_relative", z=1)),
        ("fan", lambda: use.farm("tuning", fan=0)),
        ("fan", lambda: use.reprap("M106 S0")),
        ("speed", lambda: use.octoprint("printer/printhead", command="feedrate", factor=100)),
        ("flow", lambda: use.opengb("set_extrude_override", percent=100)),
        ("gcode", lambda: use.farm("gcode", script="G4 P1")),
        ("gcode", lambda: use.octoprint("printer/command", command="G4 P1")),
        ("motors", lambda: use.opengb("disable_steppers")),
    ):
        error = await press()
        assert error == "" if needed in printer.can else "does not support" in error, needed
    if "jog" in printer.can:  # the queue holds back while someone is at the printer
        assert await use.farm("bed") == ""
        await printer.wait_for("availability", takes_job=True)
        assert await use.farm("home") == ""
        await printer.wait_for("availability", reason="in_use")


async def test_the_console_shows_the_firmwares_reply(printer):
    if "console" not in printer.can:
        return
    assert await Dialects(printer).gcode("M115") == ""

    async def has_answered():
        entries = (await printer.http.get(f"{printer.rest}/console")).json()
        return any("FIRMWARE_NAME" in entry["message"] for entry in entries)

    await until(has_answered)


async def test_every_dialect_starts_pauses_resumes_and_cancels_a_print(printer):
    use, name = Dialects(printer), "long #2.gcode"
    await printer.upload(name, printer.far.gcode)
    gb = await OpenGb.of(printer)
    files = (await gb.call("get_gcode_files"))["gcode_files"]
    (id,) = (each["id"] for each in files if each["name"] == name)
    await gb.close()
    ways = (
        (
            lambda: (
                use.gcode(f'SDCARD_PRINT_FILE FILENAME="{name}"')
                if "rehearsal" not in printer.can
                else use.moonraker("print/start", filename=name)
            ),
            *(lambda verb=verb: use.gcode(verb) for verb in ("PAUSE", "RESUME", "CANCEL_PRINT")),
        ),
        (
            lambda: use.octoprint("files/local/long%20%232.gcode", command="select", print=True),
            lambda: use.octoprint("job", command="pause", action="pause"),
            lambda: use.octoprint("job", command="pause", action="resume"),
            lambda: use.octoprint("job", command="cancel"),
        ),
        [lambda code=code: use.reprap(code) for code in (f'M32 "{name}"', "M25", "M24", "M0")],
        (
            lambda: use.opengb("print_gcode_file", id=id),
            *(lambda v=verb: use.opengb(f"{v}_print") for verb in ("pause", "resume", "cancel")),
        ),
    )

    async def all_show(octoprint, reprap):
        job, status = [(await printer.http.get(path)).json() for path in ("/api/job", "/rr_status")]
        return job["state"] == octoprint and status["status"] in reprap

    states = (
        ("printing", "Printing", "P"),
        ("paused", "Paused", "S"),
        ("printing", "Printing", "P"),
        ("cancelled", "Operational", "IB"),
    )
    before = (await printer.get("/server/history/list"))["count"]
    for steps in ways:
        for step, (state, *others) in zip(steps, states, strict=True):
            assert await step() == ""
            await printer.wait_for("print_stats", state=state, filename=name)
            await until(lambda others=others: all_show(*others))
            if state == "printing" and "jog" in printer.can:
                assert "pause it first" in await use.farm("jog", distances={"z": 1})
        assert (await newest_print(printer, "cancelled"))["filename"] == name
        await until(lambda: is_idle(printer))
    assert (await printer.get("/server/history/list"))["count"] == before + len(ways)


async def test_the_queue_sends_it_a_job_with_a_forecast_and_history_records_that(printer):
    name = "library/queued.gcode"
    await printer.upload(name, "; estimated printing time = 1h\n" + printer.far.gcode)
    job = (await printer.http.post("/farm/queue", json={"path": name})).json()

    async def now():
        return (await printer.http.get(f"/farm/queue/{job['id']}")).json()

    async def has_finished():
        return (await now())["finished"]

    assert await Dialects(printer).farm("bed") == ""
    await printer.wait_for("print_stats", state="printing", filename=name)

    async def has_forecast():
        return (await printer.status("print_estimate"))["remaining"] and (await now())["finish"]

    await until(has_forecast)
    if "rehearsal" not in printer.can:
        assert (await now())["duration"] == 3600
    await printer.far.finish()
    await until(has_finished)
    assert (await newest_print(printer, "completed"))["filename"] == name
    assert not (await printer.http.get(printer.rest)).json()["bed"]["clear"]


async def test_a_stop_is_reported_through_any_door_only_if_it_has_happened(printer):
    use = Dialects(printer)
    doors = (
        lambda: use.farm("emergency-stop"),
        lambda: use.socket("gcode/script", script="m112"),
        lambda: use.farm("gcode", script="G4\nN7 M112 ; now"),
        lambda: use.moonraker("emergency_stop"),
        lambda: use.octoprint("printer/command", command="M112"),
        lambda: use.reprap("M112"),
        lambda: use.opengb("emergency_stop"),
        lambda: use.socket("emergency_stop"),
    )
    await printer.upload("stopped.gcode", printer.far.gcode, print="true")
    await printer.wait_for("print_stats", state="printing")
    if "emergency_stop" not in printer.can:
        for stop in doors:
            assert "NOT stopped" in await stop()
        assert (await printer.status("webhooks"))["state"] == "ready"
        assert (await printer.status("print_stats"))["state"] == "printing"
        return
    for stop in doors[:2]:
        assert await stop() == ""
        await printer.wait_for("webhooks", state="shutdown")
        await until(printer.far.has_stopped)
        ended = await newest_print(printer, "klippy_shutdown", "error")
        assert ended["filename"] == "stopped.gcode"
        assert await use.farm("restart", firmware=True) == ""
        await printer.wait_until_ready()


# Printers on the network


@only(BY_ADDRESS)
async def test_it_gets_the_container_and_the_plate_that_it_wants(printer):
    first, second = (f"; plate {n}\n{printer.far.gcode}".encode() for n in (1, 2))
    project = zipped({"Metadata/plate_1.gcode": first, "Metadata/plate_2.gcode": second})
    for name, content, plain, options in (
        ("plain.gcode", first, first, {}),
        ("binary.bgcode", bgcode(first), None, {}),
        ("project.gcode.3mf", project, second, {"plate": 2}),
    ):
        await printer.upload(name, content)
        await print_to_the_end(printer, name, **options)
        received, takes = await printer.far.received(), printer.far.containers
        if name.rpartition(".")[2] in takes:
            assert received == content
            if options:
                assert await printer.far.plate() == 2
            continue
        if takes == ("3mf",):
            received = zipfile.ZipFile(io.BytesIO(received)).read("Metadata/plate_1.gcode")
        assert received == plain if plain else first in received


@only(BY_ADDRESS)
async def test_preflight_goes_as_far_as_it_can_and_says_where_it_ends(printer):
    async def preflight(stated):
        await printer.upload("stated.gcode", stated + printer.far.gcode)
        query = {"path": "stated.gcode"}
        found = (await printer.http.get(f"{printer.rest}/preflight", params=query)).json()
        return found, {each["kind"] for each in found["findings"]}

    found, kinds = await preflight("; nozzle_diameter = 0.4\n")
    assert (found["clean"], kinds) == (True, set())
    assert found["rehearsed"] == ("rehearsal" in printer.can)
    if not found["rehearsed"]:
        assert "moves and commands were not checked, nor the model" in found["unchecked"]
    try:
        await printer.http.patch(printer.rest, json={"nozzle": 0.4, "material": "PLA"})
        _, kinds = await preflight("; nozzle_diameter = 0.8\n; filament_type = PEEK\n")
        assert kinds == {"wrong_nozzle", "wrong_material"}
    finally:
        await printer.http.patch(printer.rest, json={"nozzle": None, "material": ""})
    if (await printer.status("toolhead")).get("axis_maximum"):
        found, kinds = await preflight("G28\nM109 S200\nM83\nG1 X10 Y10 Z1\nG1 X2000 E9\nG1 X10\n")
        assert (found["blocked"], "out_of_range" in kinds) == (True, True)
        assert await Dialects(printer).farm("print", path="stated.gcode")


@only(BY_ADDRESS)
async def test_its_camera_is_listed_and_gives_a_picture(printer):
    if not printer.far.has_camera:
        return

    async def cameras():
        return (await printer.http.get(f"{printer.rest}/cameras")).json()

    camera, *_ = await until(cameras)
    picture = await printer.http.get(f"{printer.rest}/cameras/{camera['id']}/picture")
    assert picture.content.startswith((b"\xff\xd8", b"\x89PNG"))


async def assert_error_names(printer, cause, words):
    await printer.wait_for("remote", cause=cause)
    assert words in (await printer.wait_for("webhooks", state="error"))["state_message"]

    async def is_shown():
        return words in (await printer.http.get(printer.rest)).json()["now"]["message"]

    await until(is_shown)
    assert await Dialects(printer).farm("print", path="after.gcode")


async def assert_recovers(printer):
    await printer.wait_until_ready()
    await until(lambda: is_idle(printer))
    await print_to_the_end(printer, "after.gcode")
    assert (await printer.status("remote"))["cause"] is None


@only(BY_ADDRESS)
async def test_a_key_that_has_become_wrong_is_named_and_can_be_replaced(printer):
    await printer.upload("after.gcode", printer.far.gcode)
    old = printer.far.key
    await printer.far.change_key()
    await assert_error_names(printer, "wrong_key", "refuses the")
    refused = await printer.http.patch(f"{printer.rest}/address", json={"key": old})
    assert (refused.is_error, old in refused.text) == (True, False)
    changed = await printer.http.patch(f"{printer.rest}/address", json={"key": printer.far.key})
    assert changed.is_success
    await assert_recovers(printer)


@only(BY_ADDRESS)
async def test_a_printer_that_is_switched_off_is_named_and_comes_back(printer):
    await printer.upload("after.gcode", printer.far.gcode)
    await printer.far.switch_off()
    try:
        await assert_error_names(printer, "unreachable", "switched")
    finally:
        await printer.far.switch_on()
    await assert_recovers(printer)


@only(BY_ADDRESS)
async def test_a_changed_certificate_is_named_and_trusted_only_once_accepted(printer):
    await printer.upload("after.gcode", printer.far.gcode)
    await printer.far.change_certificate()
    await assert_error_names(printer, "certificate_changed", "certificate")
    assert await Dialects(printer).farm("certificate") == ""
    await assert_recovers(printer)


@only(BY_ADDRESS)
@pytest.mark.parametrize(
    ("cause", "words"), [("card_full", "full|room"), ("upload_cut", "cut off")]
)
async def test_an_upload_that_fails_is_named_and_starts_nothing(printer, cause, words):
    noise = "".join(f"; {hash((line, 1.5)):x}\n" for line in range(30_000))  # it packs badly
    await printer.upload("after.gcode", noise + printer.far.gcode)
    spoil = printer.far.fill_card if cause == "card_full" else printer.far.cut_uploads
    before = (await printer.get("/server/history/list"))["count"]
    await spoil(True)
    try:
        assert re.search(words, await Dialects(printer).farm("print", path="after.gcode"))
        await printer.wait_for("remote", cause=cause)
        assert re.search(words, (await printer.status("print_stats"))["message"])
    finally:
        await spoil(False)
    await assert_recovers(printer)
    await newest_print(printer, "completed")
    assert (await printer.get("/server/history/list"))["count"] == before + 1


# Printers that hotbed drives itself, or through a Klipper on the same computer


async def position(printer):
    await printer.gcode("M400")
    return (await printer.far.hardware())["position"]


async def assert_ends_at(printer, before, expected):
    await printer.wait_for("print_stats", state="complete")
    expected = {**expected, "e": before["e"] + expected["e"]}
    assert await position(printer) == pytest.approx(expected, abs=STEP_MM)


async def refusal(printer, script):
    response = await printer.http.post("/printer/gcode/script", params={"script": script})
    assert response.is_client_error
    return response.json()["error"]["message"]


@only(LOCAL)
async def test_it_has_the_objects_and_sections_that_clients_look_for(printer):
    objects = set((await printer.get("/printer/objects/list"))["objects"])
    assert objects >= {"toolhead", "gcode_move", "extruder", "heater_bed", "heaters", "fan"}
    assert objects >= {"print_stats", "idle_timeout", "motion_report", "exclude_object"}
    sections = set((await printer.status("configfile"))["config"])
    assert sections >= {"virtual_sdcard", "pause_resume", "display_status"}
    assert sections >= {f"gcode_macro {name}" for name in ("PAUSE", "RESUME", "CANCEL_PRINT")}
    assert (await printer.status("toolhead"))["homed_axes"] == "xyz"


@only(LOCAL)
async def test_heaters_take_targets_within_their_range_and_cold_filament_is_not_fed(printer):
    await printer.gcode("SET_HEATER_TEMPERATURE HEATER=heater_bed TARGET=40\nM106 S255")
    await printer.gcode("TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=35")
    assert (await printer.status("heater_bed"))["target"] == 40
    await printer.wait_for("fan", speed=1)
    assert "out of range" in await refusal(printer, "M104 S900")
    await printer.gcode("TURN_OFF_HEATERS\nM107\nTEMPERATURE_WAIT SENSOR=extruder MAXIMUM=150")
    assert (await printer.status("heater_bed"))["target"] == 0
    assert "below minimum temp" in await refusal(printer, "M83\nG1 E1")


@only(LOCAL)
async def test_offsets_shift_moves_and_a_saved_state_comes_back(printer):
    await printer.gcode("SET_GCODE_OFFSET Z=0.5\nG1 X50 Y60 Z5 F6000\nSAVE_GCODE_STATE NAME=a")
    await printer.gcode("G91\nG1 X10 Z1\nRESTORE_GCODE_STATE NAME=a MOVE=1\nG1 Y70")
    at = await position(printer)
    assert [at[axis] for axis in "xyz"] == pytest.approx([50, 70, 5.5], abs=STEP_MM)
    assert (await printer.status("gcode_move"))["gcode_position"][:3] == [50, 70, 5]


@only(LOCAL)
async def test_a_print_ends_where_its_file_does_and_is_recorded(printer):
    text, before = HEAT_AND_HOME + tube(5), await position(printer)
    await printer.upload("tube #1.gcode", text.replace("\n", "\r\n").rstrip(), print="true")
    await printer.wait_for("print_stats", filename="tube #1.gcode")
    await assert_ends_at(printer, before, last_position(text))
    assert (await printer.status("virtual_sdcard"))["progress"] == 1

    async def recorded():
        jobs = (await printer.get("/server/history/list"))["jobs"]
        return [job for job in jobs if job["status"] == "completed" and "#1" in job["filename"]]

    (job,) = await until(recorded)
    assert job["filament_used"] == pytest.approx(last_position(text)["e"], abs=0.01)


@only(LOCAL)
async def test_resume_restores_the_place_the_modes_and_the_extruder(printer):
    start = "G28\nM109 S200\nG90\nM82\nG92 E0\nG1 X50 Y50 Z2 E3 F6000\n"
    text, before = f"{start}PAUSE\nG1 X60 E5\n", await position(printer)
    await printer.upload("pause.gcode", text, print="true")
    await printer.wait_for("print_stats", state="paused")
    await printer.gcode("G91\nG1 X5 Y5 Z3\nM83\nG1 E4 F300\nG92 E100")
    await printer.post("/printer/print/resume")
    await assert_ends_at(printer, before, {"x": 60, "y": 50, "z": 2, "e": 5 + 4})
    assert not (await printer.status("pause_resume"))["is_paused"]


@only(LOCAL)
async def test_an_excluded_object_is_skipped_and_its_filament_is_not_fed(printer):
    text = """G28\nM109 S200\nG90\nM82\nG92 E0\nG1 X50 Y50 Z1 F6000\nEXCLUDE_OBJECT NAME=b
        EXCLUDE_OBJECT_START NAME=a\nG1 X60 E1\nEXCLUDE_OBJECT_END
        EXCLUDE_OBJECT_START NAME=b\nG1 X100 Y100\nG1 X190 E9\nG1 Z2\nEXCLUDE_OBJECT_END
        EXCLUDE_OBJECT_START NAME=a\nG1 X50 Y55\nG1 X60 E10\nEXCLUDE_OBJECT_END"""
    before = await position(printer)
    await printer.upload("objects.gcode", text, print="true")
    await printer.wait_for("print_stats", filename="objects.gcode")
    await assert_ends_at(printer, before, {"x": 60, "y": 55, "z": 2, "e": 2})


@only(LOCAL)
async def test_cancel_ends_a_wait_for_heat_and_turns_the_heaters_off(printer):
    text = "M140 S50\nTEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=100\n"
    await printer.upload("waits.gcode", text, print="true")
    await printer.wait_for("heater_bed", target=50)
    await printer.post("/printer/print/cancel")
    await printer.wait_for("print_stats", state="cancelled")
    await printer.wait_for("heater_bed", target=0)


@only(LOCAL)
async def test_a_line_that_fails_ends_the_print_with_its_place(printer):
    await printer.upload("bad.gcode", "M140 S50\nM104 S900\nG1 X10\n")
    refusal = await printer.http.post("/printer/print/start?filename=bad.gcode")
    assert "would fail at line 2" in refusal.json()["error"]["message"]
    await printer.post("/printer/print/start", filename="bad.gcode", force=True)
    stats = await printer.wait_for("print_stats", state="error")
    assert "line 2" in stats["message"]
    await printer.wait_for("heater_bed", target=0)


MACROS = """
[gcode_macro SWEEP]
gcode:
    {params.WITH}
    G1 Y10 F6000

[gcode_macro ABORT_JOB]
gcode:
    CANCEL_PRINT

[gcode_macro DAWDLE]
gcode:
    {% for _ in range(90000) %}{% endfor %}

[gcode_macro HOP]
gcode:
    G91
    G1 Z2 F600
    G90
"""


async def add_macros(printer):
    if "SWEEP" not in (await printer.status("gcode"))["commands"]:
        for config in printer.data.glob("printers/*/config/printer.cfg"):
            config.write_text(config.read_text() + MACROS)
        await printer.post("/printer/restart")

        async def has_them():
            return "SWEEP" in (await printer.status("gcode")).get("commands", ())

        await until(has_them)
        await printer.wait_for("webhooks", state="ready")
        await printer.gcode("G28")


@asynccontextmanager
async def on_the_bus(printer):
    name = Path((await printer.get("/printer/info"))["log_file"]).parent.parent.name
    async with Bus((printer.data / "run/bus.url").read_text().strip(), "client") as bus:
        await bus.wait_connected()
        async with Printers(bus) as printers:
            yield printers[name]


@only(LOCAL)
async def test_an_unknown_command_at_any_depth_fails_an_eject(printer):
    await add_macros(printer)
    await printer.upload("done.gcode", "G28\n", print="true")
    await printer.wait_for("print_stats", state="complete", filename="done.gcode")
    async with on_the_bus(printer) as node:
        mark = (await node.call(BED_STATE, AskBed())).mark
        for script, unknown in (
            ("G4\nSWEPE", "SWEPE"),
            ("m700", "M700"),
            (" \n; to do", "no command"),
            ("SWEEP WITH=PUHS", "PUHS"),
            ("SWEEP WITH=M700", "M700"),
        ):
            with pytest.raises((CommandFailed, Conflict), match=unknown):
                await node.call(EJECT, Eject(script, mark))
        await node.call(EJECT, Eject("; all known\nM107\nSWEEP WITH=G90", mark))
    await printer.wait_for("availability", takes_job=True)
    await printer.gcode("HOP")
    await printer.wait_for("availability", reason="in_use")


@only(LOCAL)
async def test_a_cancel_deep_in_a_macro_withdraws_a_start(printer):
    await add_macros(printer)
    slow = "DAWDLE\n" * 10_000  # to rehearse
    await printer.upload("slow.gcode", slow)
    for way in ("macro", "octoprint"):
        starting = asyncio.create_task(
            printer.http.post("/printer/print/start?filename=slow.gcode")
        )
        await printer.wait_for("availability", message="it is checking the file of a print")
        if way == "macro":
            await printer.gcode("ABORT_JOB")
        else:
            assert (await printer.http.post("/api/job", json={"command": "cancel"})).is_success
        assert "cancelled before it started" in (await starting).text
    assert (await printer.status("print_stats"))["filename"] != "slow.gcode"


@only(LOCAL)
async def test_a_stop_passes_a_wait_and_a_firmware_restart_recovers(printer):
    script = "M140 S50\nTEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=100"
    waiting = asyncio.create_task(
        printer.http.post("/printer/gcode/script", json={"script": script})
    )
    await printer.wait_for("heater_bed", target=50)
    await printer.post("/printer/emergency_stop")
    await printer.wait_for("webhooks", state="shutdown")
    assert not (await waiting).is_success

    async def hardware_has_stopped():
        return (await printer.far.hardware())["shutdown"]

    await until(hardware_has_stopped)
    await printer.post("/printer/firmware_restart")
    await printer.wait_for("webhooks", state="ready")
    assert (await printer.status("heater_bed"))["target"] == 0
    assert (await printer.status("toolhead"))["homed_axes"] == ""


@only(LOCAL)
async def test_its_status_has_the_fields_and_types_that_our_code_relies_on(printer):
    listed = set((await printer.get("/printer/objects/list"))["objects"])
    kinds = {kind.NAME: kind for kind in StatusObject.__subclasses__() if kind.NAME in listed}
    kinds |= {"extruder": Heater, "heater_bed": Heater, "fan": Fan}
    assert len(kinds) > 12
    missing = set()
    for name, kind in kinds.items():
        fields = await printer.status(name)
        for field, hint in kind.__annotations__.items():
            msgspec.convert(fields.get(field), hint | None)
        missing |= kind.__annotations__.keys() - fields.keys()
    unknown_to_marlin = {"square_corner_velocity", "live_velocity"}
    assert missing <= (unknown_to_marlin if "marlin" in listed else set())


async def is_guest(printer):
    return "motion-attached" in printer.pids()


async def octoprint(printer, path, **body):
    return (await printer.http.post(f"/api/{path}", json=body)).status_code


@only(LOCAL)
async def test_an_offset_shifts_what_a_file_sets_and_nothing_else(printer):
    status = await octoprint(printer, "printer/tool", command="offset", offsets={"tool0": -5})
    if await is_guest(printer):
        assert status == 501
        return
    assert await octoprint(printer, "printer/bed", command="offset", offset=51) == 400
    assert await octoprint(printer, "printer/bed", command="offset", offset=50) == 204
    highest = (await printer.status("configfile"))["settings"]["heater_bed"]["max_temp"]
    text = f"m104 s55 ; S99\nM140 S{highest - 20}\nPAUSE\nM104 T0 S0\nM140 S0\n"
    await printer.upload("offset.gcode", text, print="true")
    await printer.wait_for("print_stats", state="paused")
    await printer.wait_for("extruder", target=50)
    await printer.wait_for("heater_bed", target=highest - 10)
    assert (await printer.http.get("/api/printer/tool")).json()["tool0"]["offset"] == -5
    await printer.gcode("M104 S55")
    await printer.wait_for("extruder", target=55)
    await printer.post("/printer/print/resume")
    await printer.wait_for("print_stats", state="complete")
    await printer.wait_for("heater_bed", target=0)
    await octoprint(printer, "printer/tool", command="offset", offsets={"tool0": 0, "bed": 0})
    await printer.wait_for("heat_settings", offsets={})


@only(LOCAL)
async def test_a_disconnected_printer_is_cold_and_waits_to_be_connected(printer):
    if await is_guest(printer):
        assert await octoprint(printer, "connection", command="disconnect") == 501
        return
    await printer.upload("held.gcode", "M140 S60\nPAUSE\nM400\n", print="true")
    await printer.wait_for("print_stats", state="paused")
    assert await octoprint(printer, "connection", command="disconnect") == 409
    await printer.post("/printer/print/cancel")
    await printer.gcode("M140 S60\nTEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=30")

    async def is_shown(state):
        return (await printer.http.get("/api/connection")).json()["current"]["state"] == state

    for connect in ("connect", "RESTART"):
        for _twice in range(2):
            assert await octoprint(printer, "connection", command="disconnect") == 204
        await until(lambda: is_shown("Closed"))
        assert "disconnected on request" in (await printer.get("/printer/info"))["state_message"]
        assert (await printer.http.post("/printer/emergency_stop")).status_code == 501
        if connect == "connect":
            assert await octoprint(printer, "connection", command=connect) == 204
        else:
            await printer.gcode(connect)
        await until(lambda: is_shown("Operational"))
        assert (await printer.status("heater_bed"))["target"] == 0
