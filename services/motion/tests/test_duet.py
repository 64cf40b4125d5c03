"""A Duet's two protocols, and the stand-in that plays them."""

import asyncio
import json
from pathlib import Path

import pytest
from duetwebapi import DuetWebAPI
from remote_bench import (
    GCODE,
    NO_OPTIONS,
    begin,
    connected,
    gcode_file,
    job_in,
    pause_resume_and_cancel,
    upload,
)

from harness.duet_printer import DuetPrinter
from harness.openapi import departures
from harness.peers import peer
from harness.prusalink_printer import PICTURE, PrusaLinkPrinter
from harness.waiting import until
from hotbed_motion.drivers.network._duet import remote as duet
from hotbed_motion.drivers.network._duet.camera import cameras_in
from hotbed_motion.drivers.network._faults import (
    CardFull,
    RemoteError,
    UploadCut,
    WrongKey,
    WrongKind,
)
from hotbed_motion.drivers.network._remote import Access
from hotbed_motion.drivers.network._report import Heater
from hotbed_proto._operations import Heat, Home, Jog, SelectTool, SetFan, SetSpeed


@pytest.fixture(params=["board", "computer"])
async def printer(request):
    async with DuetPrinter(with_computer=request.param == "computer") as printer:
        yield printer


@pytest.fixture
async def board():
    async with DuetPrinter() as printer:
        yield printer


async def tour(printer, folder):
    async with connected(printer) as remote:
        assert remote.description.volume_mm == (300, 280, 250)
        name = await begin(remote, gcode_file(folder, 'it\'s "new"; M112.gcode', id="first"))
        assert printer.received == GCODE
        printer.model["job"]["filePosition"] = len(GCODE) // 4
        job = await job_in(remote, "printing")
        assert (job.name, job.progress, job.remaining_s, job.layers) == (name, 0.25, 600, 50)
        await pause_resume_and_cancel(remote)
        again = await begin(remote, gcode_file(folder, id="second"))
        printer.finish()
        assert (await job_in(remote, "completed")).name == again
        for each in (name, again, again):
            await remote.remove(each)
    assert not printer.files and not printer.sessions


async def test_a_print_is_uploaded_steered_and_followed_to_its_end(printer, tmp_path):
    await tour(printer, tmp_path)


async def test_a_board_before_version_3_5_knows_us_by_our_address(board, tmp_path):
    board.has_session_keys = False
    await tour(board, tmp_path)


async def test_buttons_reach_a_tool_that_is_not_number_0(printer):
    async with connected(printer) as remote:
        for operation in [
            Heat({"extruder": 210, "heater_bed": 60}),
            SelectTool(0, "extruder"),
            Home(["x"]),
            Jog({"x": 12.5}, 50),
            SetFan(1.0),
            SetSpeed(150),
        ]:
            await remote.operate(operation)
        report = await remote.poll()
        with pytest.raises(RemoteError, match="0 to 120"):
            await remote.operate(Heat({"heater_bed": 121}))
        with pytest.raises(RemoteError, match="M9876: Command is not supported"):
            await remote.run_gcode("M9876")
    assert report.heaters == {"extruder": Heater(21.5, 210, 0), "heater_bed": Heater(21.5, 60, 0)}
    assert (report.homed_axes, report.position) == ("x", (12.5, 0, 0))
    assert (report.fan, report.speed_factor) == (1, 1.5)


async def test_an_emergency_stop_is_reported_only_once_the_board_has_halted(printer, monkeypatch):
    monkeypatch.setattr(duet, "HALTING_S", duet.LOOK_S)
    printer.start_at_screen("theirs.gcode")
    async with connected(printer) as remote:
        printer.ignores_stops = True
        with pytest.raises(RemoteError, match="NOT stopped"):
            await remote.emergency_stop()
        printer.ignores_stops = False
        await remote.emergency_stop()
        report = await remote.poll()
        assert (report.state, report.job.state) == ("shutdown", "error")
        await remote.restart(firmware=True)
        report = await remote.poll()
        assert (report.state, report.job) == ("ready", None)


async def test_a_cancel_that_the_firmware_would_refuse_is_an_error(printer, monkeypatch):
    monkeypatch.setattr(duet, "PAUSING_S", duet.LOOK_S)
    printer.start_at_screen("theirs.gcode")
    printer.is_in_macro = True
    async with connected(printer) as remote:
        with pytest.raises(RemoteError, match="NOT been cancelled"):
            await remote.cancel()


async def test_a_null_counts_as_a_field_that_is_left_out(printer):
    printer.model["heat"]["heaters"][0]["standby"] = printer.model["move"]["kinematics"] = None
    async with connected(printer) as remote:
        assert (await remote.poll()).heaters["heater_bed"] == Heater(21.5, 0, 0)


async def test_a_session_that_has_ended_is_renewed_and_the_command_runs_once(printer):
    async with connected(printer) as remote:
        printer.sessions.clear()
        await asyncio.gather(remote.run_gcode("G28"), remote.poll(), remote.poll())
        assert (printer.lines, len(printer.sessions)) == (["G28"], 1)
        printer.key = "another"
        with pytest.raises(WrongKey):
            await remote.poll()


async def test_a_wrong_password_another_kind_and_too_many_sessions_are_named(printer, board):
    async with PrusaLinkPrinter(on_pi=False) as other:
        other._refusal_of = lambda request: None
        board.sessions = dict.fromkeys("12345678")
        for access, error, words in [
            (Access(printer.address, "wrong"), WrongKey, "refuses the key"),
            (Access(other.address), WrongKind, "not a Duet"),
            (Access(board.address, board.key), RemoteError, "no free session"),
        ]:
            with pytest.raises(error, match=words):
                async with connected(printer, access):
                    pass


@pytest.mark.parametrize(("fault", "error"), [("is_full", CardFull), ("cut_uploads", UploadCut)])
async def test_a_failed_upload_names_its_cause_and_the_next_works(printer, tmp_path, fault, error):
    async with connected(printer) as remote:
        setattr(printer, fault, True)
        with pytest.raises(error):
            await upload(remote, gcode_file(tmp_path))
        setattr(printer, fault, False)
        await upload(remote, gcode_file(tmp_path))
    assert list(printer.files.values()) == [GCODE]


async def test_the_checksum_catches_a_damaged_upload(board, tmp_path):
    board.damages_uploads = True
    async with connected(board) as remote:
        with pytest.raises(UploadCut, match="checksum"):
            await upload(remote, gcode_file(tmp_path))
    assert not board.files


async def test_only_keys_whose_sequence_number_has_moved_are_read_again(board):
    async def keys_read():
        board.exchanges.clear()
        report = await remote.poll()
        return [each.query["key"] for each in board.exchanges if each.status == 200], report

    async with connected(board) as remote:
        board.model["heat"]["heaters"][1]["current"] = 99.0
        keys, report = await keys_read()
        assert (keys, report.heaters["extruder"].temperature) == ([""], 99)
        board.model["move"]["speedFactor"] = 0.5
        keys, report = await keys_read()
        assert (keys, report.speed_factor) == (["", "move"], 0.5)
        board.memory_shortages = 2
        assert (await remote.poll()).speed_factor == 0.5


async def test_a_long_script_goes_in_pieces_that_fit_the_buffer(board):
    lines = [f"G1 X{number}.123 F6000" for number in range(60)]
    async with connected(board) as remote:
        with pytest.raises(RemoteError, match="249 bytes"):
            await remote.run_gcode("G28\nM117 " + "x" * 250)
        await remote.run_gcode("\r\n".join(lines))
    assert board.lines == lines


async def test_nothing_is_started_or_resumed_on_a_printer_that_is_doing_something_else(
    printer, tmp_path
):
    async with connected(printer) as remote:
        name = await upload(remote, gcode_file(tmp_path))
        printer.model["state"]["status"] = "busy"
        assert (await remote.poll()).is_busy
        for refused in (remote.start(name, NO_OPTIONS), remote.resume()):
            with pytest.raises(RemoteError):
                await refused
    assert not printer.lines


async def test_a_heater_fault_and_the_firmwares_messages_are_shown(board):
    board.start_at_screen("theirs.gcode")
    async with connected(board) as remote:
        await until(lambda: remote._listener)
        board.model["heat"]["heaters"][1]["state"] = "fault"
        board.model["state"]["status"] = "paused"
        board.reply, board._seqs["reply"] = "Error: Heater 1 fault\n", 99
        assert "extruder has a fault" in (await job_in(remote, "paused")).message
        assert remote.lines == ["!! Error: Heater 1 fault"]


async def test_the_camera_of_duet_web_control_is_shown(printer):
    def settings(url):
        return json.dumps({"main": {"webcam": {"enabled": True, "url": url}}}).encode()

    printer.files["picture"] = (b"--frame\r\n\r\n" + PICTURE + b"\r\n") * 2
    printer.files["0:/sys/dwc-settings.json"] = settings(
        f"http://[HOSTNAME]:{printer.port}/picture"
    )
    async with connected(printer) as remote:
        assert remote.description.has_camera and await remote.snapshot() == PICTURE
    for other in (settings(""), b"[", None):
        assert not cameras_in(other, printer.address)


async def test_a_start_that_has_gone_out_is_never_called_refused(board, tmp_path):
    def start(path):
        DuetPrinter.start_at_screen(board, path)
        board.reply, board.memory_shortages = "Error: G1: another client's\n", 2

    async with connected(board) as remote:
        board.start_at_screen = start
        name = await begin(remote, gcode_file(tmp_path))
        assert (await job_in(remote, "printing")).name == name
        board.finish()
        with pytest.raises(RemoteError, match="M32"):
            await remote.start("missing.gcode", NO_OPTIONS)


async def test_the_stand_in_answers_duetwebapi(printer):
    def use():
        client = DuetWebAPI(printer.address)
        client.upload_file(GCODE, "cube.gcode")
        assert client.get_file("cube.gcode", binary=True) == GCODE
        client.start_print("cube.gcode")
        assert client.get_status() == "processing"
        client.stop_print()
        assert client.get_model("job.lastFileName") == "0:/gcodes/cube.gcode"
        assert client.get_coords().keys() == set("XYZ")

    printer.key = ""
    await asyncio.to_thread(use)


@pytest.mark.peer
async def test_both_sides_keep_to_duet3ds_openapi_files(printer, tmp_path):
    await tour(printer, tmp_path)
    if printer.with_computer:
        spec = Path(peer("DUET_SOFTWARE_FRAMEWORK", "a checkout of it"), "OpenAPI.yaml")
        exchanges = [each for each in printer.exchanges if each.path.startswith("/machine/")]
        # The file says GET, but the server and its clients use POST.
        assert departures(spec, exchanges) == {"POST /machine/code: no such request"}
    else:
        checkout = peer("REPRAPFIRMWARE", "a checkout of RepRapFirmware")
        spec = Path(checkout, "Developer-documentation", "OpenAPI.yaml")
        # The file is of version 3.4, and it forgets that `volumes` and the like are lists.
        assert departures(spec, printer.exchanges) == {
            "GET /rr_connect: no parameter sessionKey",
            "GET /rr_model: type fails",
        }
