"""A Bambu Lab printer's protocols, against our stand-in and against other projects' servers."""

import asyncio
import io
import ssl
from dataclasses import replace

import pytest
from PIL import Image
from remote_bench import (
    GCODE,
    NO_OPTIONS,
    begin,
    connected,
    job_in,
    pause_resume_and_cancel,
    project_file,
    upload,
)

from harness import bambu_peers
from harness.bambu_printer import PICTURE, SERIAL, BambuPrinter
from harness.waiting import until
from hotbed_motion.drivers.network._bambu import card, remote as bambu
from hotbed_motion.drivers.network._bambu.address import parse_address
from hotbed_motion.drivers.network._bambu.camera import rtsp_picture
from hotbed_motion.drivers.network._faults import (
    CardFull,
    CertificateChanged,
    NoAnswer,
    RemoteError,
    Unreachable,
    UploadCut,
    WrongKey,
)
from hotbed_motion.drivers.network._remote import Access, StartOptions
from hotbed_motion.drivers.network._report import Heater
from hotbed_proto._operations import Heat, Home, Jog, SetFan, SetSpeed

TWO_PLATES = ([(1, "PLA", "00AE42")], [(1, "PLA", "101010"), (3, "PETG", "FF0000")])


@pytest.fixture
async def printer(tmp_path):
    async with BambuPrinter(tmp_path) as printer:
        yield printer


async def test_a_plate_is_uploaded_steered_and_followed_to_its_end(printer, tmp_path):
    file, progress = project_file(tmp_path, TWO_PLATES, plate=2), []
    async with connected(printer) as remote:
        described = remote.description
        assert (described.model, described.serial) == ("Bambu Lab P1S", SERIAL)
        assert (described.nozzle_mm, await remote.snapshot()) == (0.4, PICTURE)
        name = await remote.upload(file, NO_OPTIONS, lambda *sizes: progress.append(sizes))
        assert printer.received == file.path.read_bytes()
        assert progress[0][0] < progress[-1][0] == file.size
        await remote.start(name, NO_OPTIONS)
        assert (await job_in(remote, "printing")).name == name
        await pause_resume_and_cancel(remote)
        again = await begin(remote, replace(file, id="p2"), StartOptions(2, (2, 254)))
        await job_in(remote, "printing")
        printer.finish()
        await job_in(remote, "completed")
        for each in (name, again, again):
            await remote.remove(each)
    first, second = printer.starts
    assert (first["param"], first["use_ams"]) == ("Metadata/plate_2.gcode", True)
    assert (first["ams_mapping"], second["ams_mapping"]) == ([1, -1, 3], [2, -1, -1])
    assert first["task_id"] != second["task_id"] and not printer.files
    assert len(printer.sent("pushall")) == 1
    # The new name came while the state was still the first print's.
    assert {each.job.state for each in remote.reports if each.job and each.job.name == again} == {
        "printing",
        "completed",
    }


async def test_buttons_work_within_the_models_limits(printer):
    async with connected(printer) as remote:
        for refused in (Jog({"z": -10}, 10), Heat({"heater_bed": 101}), Heat({"chamber": 40})):
            with pytest.raises(RemoteError):
                await remote.operate(refused)
        for each in (Heat({"extruder": 220}), SetFan(1.0), Home(["z"]), SetSpeed(130)):
            await remote.operate(each)
        await until(lambda: remote.reports[-1].speed_factor == 1.24)
        assert "emergency_stop" not in remote.can
    report = remote.reports[-1]
    assert report.heaters == {"extruder": Heater(24.5, 220), "heater_bed": Heater(23, 0)}
    assert (report.fan, report.homed_axes) == (1, "xyz")
    assert printer.sent("gcode_line")[-1]["param"] == "G28\n"


async def test_without_it_in_the_certificate_the_serial_number_comes_from_a_report(tmp_path):
    async with BambuPrinter(tmp_path, issued_to="a proxy") as printer, connected(printer) as remote:
        assert remote.description.serial == SERIAL


async def test_a_wrong_code_and_a_printer_that_is_off_are_named(printer):
    async with connected(printer) as remote:
        for key in ("00000000", "", "1\r\nDELE x"):
            with pytest.raises(WrongKey, match="access code"):
                async with connected(printer, Access(printer.address, key)):
                    pass
        await printer.switch_off()
        with pytest.raises(Unreachable, match="switched off"):
            await remote.watching
    with pytest.raises(Unreachable, match="switched on"):
        async with connected(printer):
            pass


async def test_a_changed_certificate_never_gets_the_access_code(printer, tmp_path):
    access, file = Access(printer.address, printer.key), project_file(tmp_path)
    async with connected(printer, access) as remote:
        await upload(remote, file)
    for servers in (["ftp"], []):
        await printer.change_certificate(*servers)
        printer.passwords.clear()
        with pytest.raises(CertificateChanged):
            async with connected(printer, access) as remote:
                printer.passwords.clear()
                await upload(remote, file)
        assert not printer.passwords
        access.certificate = access.refused_certificate
        async with connected(printer, access) as remote:
            await upload(remote, file)


@pytest.mark.parametrize(("fault", "error"), [("is_full", CardFull), ("cut_uploads", UploadCut)])
@pytest.mark.parametrize("content", [b"G28\n", GCODE * 30], ids=["small", "large"])
async def test_a_failed_upload_names_its_cause_and_leaves_nothing(
    printer, tmp_path, fault, error, content
):
    file = project_file(tmp_path, content=content)
    async with connected(printer) as remote:
        setattr(printer, fault, True)
        with pytest.raises(error):
            await upload(remote, file)
        assert not printer.files
        setattr(printer, fault, False)
        await upload(remote, file)
    assert printer.received == file.path.read_bytes()


async def test_an_upload_that_is_called_off_leaves_nothing(printer, tmp_path):
    file, progress = project_file(tmp_path, content=GCODE * 100), []

    def note(sent, size):
        progress.append(uploading.cancelled())
        uploading.cancel()

    async with connected(printer) as remote:
        uploading = asyncio.create_task(remote.upload(file, NO_OPTIONS, note))
        await until(lambda: len(printer.passwords) == 3 and len(printer._writers) == 1)
    assert uploading.cancelled() and not any(progress) and not printer.files


@pytest.mark.parametrize("serial", ["03900A412300077", SERIAL])
async def test_only_an_a1_gets_its_file_without_tls(tmp_path, monkeypatch, serial):
    def refuse(context, plain, session=None):
        if session:
            plain.close()
            raise ssl.SSLError
        return ssl.SSLContext.wrap_socket(context, plain)

    monkeypatch.setattr(card, "GOODBYE_S", 0.05)
    async with BambuPrinter(tmp_path, serial=serial) as printer, connected(printer) as remote:
        monkeypatch.setattr(card.CheckingContext, "wrap_socket", refuse)
        uploading = upload(remote, project_file(tmp_path))
        (outcome,) = await asyncio.gather(uploading, return_exceptions=True)
    assert isinstance(outcome, UploadCut) == (serial == SERIAL) == (not printer.received)


async def test_a_start_whose_reply_is_lost_is_in_doubt_and_is_found_again(printer, tmp_path):
    printer.lose_start_reply = True
    async with connected(printer) as remote:
        name = await upload(remote, project_file(tmp_path))
        with pytest.raises(NoAnswer):
            await remote.start(name, NO_OPTIONS)
    async with connected(printer) as remote:
        assert (await job_in(remote, "printing")).name == name
    assert len(printer.starts) == 1


async def test_developer_mode_that_is_off_is_named(printer, tmp_path):
    printer.has_developer_mode = False
    async with connected(printer) as remote:
        with pytest.raises(RemoteError, match="Developer Mode is off"):
            await begin(remote, project_file(tmp_path))
        report = await remote.poll()
    assert report.state == "error" and "Developer Mode" in report.message


async def test_reports_that_make_no_sense_are_passed_over(printer):
    async with connected(printer) as remote:
        for payload in (b"", b"[1]", b"{" * 9999, b'{"print": 3}', bytes(300_000)):
            printer.publish(payload)
        printer.publish(b'{"print": {"subtask_name": "W\xc3", "gcode_state": "RUNNING"}}\0')
        printer.change(hms=[{"attr": 0x07002000, "code": 0x00020001}])
        await until(lambda: remote.lines)
        assert (await remote.poll()).job.name == "W\ufffd"
    assert "0700-2000-0002-0001" in remote.lines[0]


async def test_a_printer_whose_broker_alone_answers_is_given_up(printer, monkeypatch):
    monkeypatch.setattr(bambu, "QUIET_S", 0.02)
    async with connected(printer) as remote:
        monkeypatch.setattr(bambu, "ANSWER_S", 0.02)
        printer.publish = lambda message: None
        with pytest.raises(NoAnswer, match="stopped reporting"):
            await remote.watching


@pytest.mark.parametrize(
    "text", ["", "a/b", "a:0x", "a:70000", "a?ftp=0", "a?fpt=1", "a?ftp", "u:p@a", "a?serial=%23"]
)
def test_an_address_that_makes_no_sense_is_refused(text):
    with pytest.raises(RemoteError, match="address is its host"):
        parse_address(text)


@pytest.mark.peer
async def test_bambuddy_takes_a_project_and_starts_it(tmp_path):
    file = project_file(tmp_path, TWO_PLATES)
    async with bambu_peers.bambuddy(tmp_path) as printer:
        with pytest.raises(WrongKey):
            async with connected(printer, Access(printer.address, "00000000")):
                pass
        async with connected(printer) as remote:
            assert remote.description.serial == bambu_peers.SERIAL and remote.description.firmware
            assert (await remote.poll()).heaters["extruder"] == Heater(25, 0)
            name = await begin(remote, file, StartOptions(1, (254,)))
            assert (await job_in(remote, "printing")).name == name
        async with connected(printer) as remote:
            assert (await job_in(remote, "printing")).name == name
        (start,) = printer.starts()
        assert (printer.card / start["file"]).read_bytes() == file.path.read_bytes()


@pytest.mark.peer
async def test_fdm_monsters_mock_plays_a_print_to_its_end(tmp_path):
    file = project_file(tmp_path)
    async with bambu_peers.fdm_monster(tmp_path) as printer, connected(printer) as remote:
        name = await begin(remote, file)
        assert (printer.card / f"{name}.gcode.3mf").read_bytes() == file.path.read_bytes()
        await remote.pause()
        assert (await job_in(remote, "paused")).name == name
        await remote.resume()
        await remote.cancel()
        assert (await remote.poll()).job is None
        await remote.remove(name)
        assert not list(printer.card.iterdir())
        name = await begin(remote, replace(file, id="p2"))
        assert (await job_in(remote, "completed")).name == name


@pytest.mark.peer
@pytest.mark.parametrize("room", [None, 100_000])
async def test_vsftpd_finds_its_session_resumed_and_says_when_it_is_full(
    tmp_path, monkeypatch, room
):
    monkeypatch.setattr(card, "USER", "anonymous")
    file = project_file(tmp_path, content=GCODE * 30)
    async with bambu_peers.vsftpd(tmp_path, room=room) as port:
        address = parse_address(f"127.0.0.1?ftp={port}")
        storing = card.Card(address, "code", lambda der: None, may_send_plain=False)
        if room:
            with pytest.raises(CardFull, match="451"):
                await storing.store("a.3mf", file.path, lambda *_: None)
        else:
            await storing.store("a.3mf", file.path, lambda *_: None)
    stored = [each.read_bytes() for each in (tmp_path / "card").iterdir()]
    assert stored == ([] if room else [file.path.read_bytes()])


@pytest.mark.peer
async def test_a_picture_comes_from_an_rtsps_server(tmp_path):
    async def picture(key):
        return (await asyncio.gather(rtsp_picture(address, key, len), return_exceptions=True))[0]

    async def first_picture():
        return isinstance(frame := await picture("48213377"), bytes) and frame

    async with bambu_peers.rtsp_camera(tmp_path, "48213377") as port:
        address = parse_address(f"127.0.0.1?rtsp={port}")
        assert Image.open(io.BytesIO(await until(first_picture, 30, 0.5))).size == (320, 240)
        assert isinstance(await picture("00000000"), RemoteError)
