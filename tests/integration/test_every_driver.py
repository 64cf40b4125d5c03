"""What a printer does, whichever driver runs it. To add a driver, add a function to DRIVERS."""

import asyncio
from contextlib import aclosing, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import pytest
import pytest_asyncio

from harness.gcode import HEAT_AND_HOME, last_position, tube
from harness.stack import Stack
from harness.waiting import until
from hotbed_proto.errors import CommandFailed, Conflict
from hotbed_proto.kit.bus import Bus
from hotbed_proto.kit.printer_client import Printers
from hotbed_proto.records import BED_STATE, EJECT, AskBed, Eject
from hotbed_proto.status_objects import Fan, Heater, StatusObject
from hotbed_sim import standard_config

pytestmark = pytest.mark.asyncio(loop_scope="module")
FAST = ("--compact", "--sim-speed", 20)
STEP_MM = 0.02


@asynccontextmanager
async def klipper(stack):
    """Starts the stack with its printer first, and yields a way to ask the hardware itself."""
    await stack.start("--sim", 1, *FAST)
    yield lambda: stack.board("report")


@asynccontextmanager
async def marlin(stack):
    await stack.start("--sim-marlin", 1, *FAST)
    yield lambda: stack.board("report", "marlin1")


@asynccontextmanager
async def klippy(stack):
    """On hotbed's own API socket, which stands in for Klipper's."""
    inner = stack.data / "printers/sim1"
    stack.data.mkdir(mode=0o700)
    for folder in ("config", "card"):
        (inner / folder).mkdir(parents=True)
    config = standard_config(inner / "sim/mcu").replace("~/printer_data/gcodes", f"{inner}/card")
    (inner / "config/printer.cfg").write_text(config)
    await stack.start("--printer", f"attached=klippy:{inner}/klippy.sock", "--sim", 1, *FAST)
    await stack.wait_for("webhooks", state="ready")
    assert (await stack.get("/printer/info"))["process_id"] == stack.pids()["motion-attached"]
    assert (await stack.get("/printer/info"))["config_file"] == f"{inner}/config/printer.cfg"
    yield lambda: stack.board("report")


DRIVERS = [klipper, marlin, klippy]


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=DRIVERS)
async def running(request):
    with TemporaryDirectory(prefix="hotbed-") as folder:
        stack = Stack(Path(folder, "data"))
        try:
            async with aclosing(stack.http), request.param(stack) as stack.hardware:
                yield stack
        finally:
            if stack.process:
                await stack.stop()


@pytest_asyncio.fixture(loop_scope="module")
async def printer(running):
    """Ready, homed and with no print, whatever the last test left."""
    await running.wait_for("webhooks", state="ready")
    if (await running.status("print_stats"))["state"] in ("printing", "paused"):
        await running.post("/printer/print/cancel")
    await running.gcode("G90\nSET_GCODE_OFFSET X=0 Y=0 Z=0\nG28")
    yield running
    print(running.logs())  # shown if the test has failed


async def position(printer):
    await printer.gcode("M400")
    return (await printer.hardware())["position"]


async def assert_ends_at(printer, before, expected):
    await printer.wait_for("print_stats", state="complete")
    expected = {**expected, "e": before["e"] + expected["e"]}
    assert await position(printer) == pytest.approx(expected, abs=STEP_MM)


async def refusal(printer, script):
    response = await printer.http.post("/printer/gcode/script", params={"script": script})
    assert response.is_client_error
    return response.json()["error"]["message"]


async def test_it_has_the_objects_and_sections_that_clients_look_for(printer):
    objects = set((await printer.get("/printer/objects/list"))["objects"])
    assert objects >= {"toolhead", "gcode_move", "extruder", "heater_bed", "heaters", "fan"}
    assert objects >= {"print_stats", "idle_timeout", "motion_report", "exclude_object"}
    sections = set((await printer.status("configfile"))["config"])
    assert sections >= {"virtual_sdcard", "pause_resume", "display_status"}
    assert sections >= {f"gcode_macro {name}" for name in ("PAUSE", "RESUME", "CANCEL_PRINT")}
    assert (await printer.status("toolhead"))["homed_axes"] == "xyz"


async def test_heaters_take_targets_within_their_range_and_cold_filament_is_not_fed(printer):
    await printer.gcode("SET_HEATER_TEMPERATURE HEATER=heater_bed TARGET=40\nM106 S255")
    await printer.gcode("TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=35")
    assert (await printer.status("heater_bed"))["target"] == 40
    await printer.wait_for("fan", speed=1)
    assert "out of range" in await refusal(printer, "M104 S900")
    await printer.gcode("TURN_OFF_HEATERS\nM107\nTEMPERATURE_WAIT SENSOR=extruder MAXIMUM=150")
    assert (await printer.status("heater_bed"))["target"] == 0
    assert "below minimum temp" in await refusal(printer, "M83\nG1 E1")


async def test_offsets_shift_moves_and_a_saved_state_comes_back(printer):
    await printer.gcode("SET_GCODE_OFFSET Z=0.5\nG1 X50 Y60 Z5 F6000\nSAVE_GCODE_STATE NAME=a")
    await printer.gcode("G91\nG1 X10 Z1\nRESTORE_GCODE_STATE NAME=a MOVE=1\nG1 Y70")
    at = await position(printer)
    assert [at[axis] for axis in "xyz"] == pytest.approx([50, 70, 5.5], abs=STEP_MM)
    assert (await printer.status("gcode_move"))["gcode_position"][:3] == [50, 70, 5]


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


async def test_resume_restores_the_place_the_modes_and_the_extruder(printer):
    start = "G28\nM109 S200\nG90\nM82\nG92 E0\nG1 X50 Y50 Z2 E3 F6000\n"
    text, before = f"{start}PAUSE\nG1 X60 E5\n", await position(printer)
    await printer.upload("pause.gcode", text, print="true")
    await printer.wait_for("print_stats", state="paused")
    await printer.gcode("G91\nG1 X5 Y5 Z3\nM83\nG1 E4 F300\nG92 E100")
    await printer.post("/printer/print/resume")
    await assert_ends_at(printer, before, {"x": 60, "y": 50, "z": 2, "e": 5 + 4})
    assert not (await printer.status("pause_resume"))["is_paused"]


async def test_an_excluded_object_is_skipped_and_its_filament_is_not_fed(printer):
    text = """G28\nM109 S200\nG90\nM82\nG92 E0\nG1 X50 Y50 Z1 F6000\nEXCLUDE_OBJECT NAME=b
        EXCLUDE_OBJECT_START NAME=a\nG1 X60 E1\nEXCLUDE_OBJECT_END
        EXCLUDE_OBJECT_START NAME=b\nG1 X100 Y100\nG1 X190 E9\nG1 Z2\nEXCLUDE_OBJECT_END
        EXCLUDE_OBJECT_START NAME=a\nG1 X50 Y55\nG1 X60 E10\nEXCLUDE_OBJECT_END"""
    before = await position(printer)
    await printer.upload("objects.gcode", text, print="true")
    await printer.wait_for("print_stats", filename="objects.gcode")
    await assert_ends_at(printer, before, {"x": 60, "y": 55, "z": 2, "e": 2})


async def test_cancel_ends_a_wait_for_heat_and_turns_the_heaters_off(printer):
    text = "M140 S50\nTEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=100\n"
    await printer.upload("waits.gcode", text, print="true")
    await printer.wait_for("heater_bed", target=50)
    await printer.post("/printer/print/cancel")
    await printer.wait_for("print_stats", state="cancelled")
    await printer.wait_for("heater_bed", target=0)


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
        return (await printer.hardware())["shutdown"]

    await until(hardware_has_stopped)
    await printer.post("/printer/firmware_restart")
    await printer.wait_for("webhooks", state="ready")
    assert (await printer.status("heater_bed"))["target"] == 0
    assert (await printer.status("toolhead"))["homed_axes"] == ""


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
