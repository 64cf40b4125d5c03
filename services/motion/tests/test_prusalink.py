"""PrusaLink's protocol, and the stand-in that plays it."""

from contextlib import suppress
from pathlib import Path

import httpx
import pyprusalink
import pytest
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

from harness.openapi import departures
from harness.peers import peer
from harness.prusalink_printer import PICTURE, PrusaLinkPrinter
from harness.prusalink_server import API_KEY, real_prusalink
from harness.waiting import until
from hotbed_motion.drivers.network._faults import (
    CardFull,
    RemoteError,
    Undecided,
    UploadCut,
    WrongKey,
)
from hotbed_motion.drivers.network._remote import Access
from hotbed_motion.drivers.network._report import Heater, Job


@pytest.fixture(params=["firmware", "pi"])
async def printer(request):
    async with PrusaLinkPrinter(on_pi=request.param == "pi") as printer:
        yield printer


async def tour(printer, folder):
    async with connected(printer) as remote:
        assert (await remote.poll()).heaters["extruder"] == Heater(23.1, 0)
        progress = []
        file = gcode_file(folder)
        name = await remote.upload(file, NO_OPTIONS, lambda *sizes: progress.append(sizes))
        assert (printer.files[name], printer.starts) == (GCODE, [])
        assert progress[0][0] < progress[-1][0] == len(GCODE)
        await remote.start(name, NO_OPTIONS)
        printer.progress = 42
        job = await job_in(remote, "printing")
        assert (job.name, job.progress, job.remaining_s) == (name, 0.42, 580)
        await pause_resume_and_cancel(remote)
        await begin(remote, file)
        assert (await job_in(remote, "printing")).id != job.id
        printer.finish()
        assert (await job_in(remote, "completed")).name == name
        for _ in range(2):
            await remote.remove(name)
        assert not printer.files


async def test_a_print_is_uploaded_steered_and_followed_to_its_end(printer, tmp_path):
    await tour(printer, tmp_path)


async def test_only_the_firmware_takes_binary_gcode_and_only_a_pi_has_a_camera(printer, tmp_path):
    async with connected(printer) as remote:
        assert ("bgcode" in remote.containers) != printer.on_pi
        assert remote.description.has_camera == printer.on_pi
        assert "emergency_stop" not in remote.can
        if printer.on_pi:
            assert (remote.description.model, await remote.snapshot()) == ("Prusa MK3S", PICTURE)
        else:
            assert (await upload(remote, gcode_file(tmp_path, container="bgcode"))).endswith(
                "bgcode"
            )


async def test_a_pi_that_finds_its_printer_later_is_described_anew():
    async with PrusaLinkPrinter(on_pi=True) as printer:
        printer._version = lambda: {"text": "PrusaLink 0.8.1", "original": "Unknown printer type"}
        async with connected(printer) as remote:
            del printer._version
            await remote.refresh(remote.listener)
            assert remote.description.model == "Prusa MK3S"


async def test_a_password_is_never_sent_where_a_digest_will_do(printer):
    async with connected(printer) as remote:
        printer.nonce = "0123456789abcdef"  # as after five minutes
        await remote.poll()
    assert printer.key not in str(printer.exchanges)


@pytest.mark.parametrize("key", ["anna:pass:word", "AnApiKey123"])
async def test_a_pi_takes_a_user_or_an_api_key(key):
    async with PrusaLinkPrinter(on_pi=True, key="pass:word") as printer:
        printer.user, printer.api_key = "anna", "AnApiKey123"
        async with connected(printer, Access(printer.address, key)) as remote:
            assert remote.description.serial == "SN2342"


@pytest.mark.parametrize("key", ["wrong", "", "maker:wrong", "schlüssel\n"])
async def test_a_wrong_key_is_named(printer, key):
    with pytest.raises(WrongKey):
        async with connected(printer, Access(printer.address, key)):
            pass


@pytest.mark.parametrize("name", ["a/../Würfel #1 50%?.GCODE", "立方体.gcode", "x" * 250])
async def test_any_name_fits_the_printers_urls_and_its_drive(printer, tmp_path, name):
    async with connected(printer) as remote:
        given = await begin(remote, gcode_file(tmp_path, name, b"G28\n"))
        assert (await job_in(remote, "printing")).name == given
    assert given.isascii() and not set(given.removeprefix("hotbed/")) & set('\\/:*?"<>|%# ')


@pytest.mark.parametrize(
    ("fault", "value", "error"),
    [("is_full", True, CardFull), ("has_drive", False, CardFull), ("cut_uploads", True, UploadCut)],
)
async def test_a_failed_upload_names_its_cause_and_the_next_works(
    printer, tmp_path, fault, value, error
):
    file = gcode_file(tmp_path, content=GCODE * 30)
    async with connected(printer) as remote:
        setattr(printer, fault, value)
        with pytest.raises(error):
            await upload(remote, file)
        setattr(printer, fault, not value)
        assert printer.files[await upload(remote, file)] == GCODE * 30


async def test_a_print_outlasts_a_crash_recovery_and_a_question_on_the_screen(printer):
    printer.start_at_screen("theirs.gcode")
    async with connected(printer) as remote:
        job = await job_in(remote, "printing")
        printer.state = "BUSY"
        assert (await remote.poll()).job == job
        with pytest.raises(Undecided):  # as a new connection asks, which has seen no job
            await remote.ending_of(job)
        printer.state = "ATTENTION"
        assert "screen" in (await job_in(remote, "paused")).message
        with pytest.raises(RemoteError, match="can't resume now"):
            await remote.resume()


@pytest.mark.parametrize(
    ("state", "ending"), [("FINISHED", "completed"), ("STOPPED", "cancelled"), ("IDLE", None)]
)
async def test_a_print_that_ended_unseen_gets_the_ending_on_the_screen(printer, state, ending):
    printer.state = state
    async with connected(printer) as remote:
        job = await remote.ending_of(Job("hotbed/cube.gcode", "printing", "41"))
    assert (job and job.state) == ending


async def test_the_stand_in_answers_home_assistants_client(printer):
    async with httpx.AsyncClient(trust_env=False) as http:
        client = pyprusalink.PrusaLink(http, printer.address, "maker", printer.key)
        assert (await client.get_info())["nozzle_diameter"] == 0.4
        assert any(not each["read_only"] for each in await client.get_storage())
        assert await client.get_job() is None
        printer.start_at_screen("theirs.gcode")
        job = await client.get_job()
        assert job["file"]["display_name"] == "theirs.gcode"
        for act, state in [
            (client.pause_job, "PAUSED"),
            (client.resume_job, "PRINTING"),
            (client.cancel_job, "STOPPED"),
        ]:
            await act(job["id"])
            assert (await client.get_status())["printer"]["state"] == state
        with pytest.raises(pyprusalink.types.Conflict):
            await client.pause_job(job["id"])
        printer.key = "another"
        with pytest.raises(pyprusalink.types.InvalidAuth):
            await client.get_version()


@pytest.mark.peer
async def test_both_sides_keep_to_prusas_openapi_file(printer, tmp_path):
    spec = Path(peer("PRUSA_LINK_WEB", "a checkout of Prusa-Link-Web"), "spec", "openapi.yaml")
    await tour(printer, tmp_path)
    # Prusa's own servers leave these out too.
    missing = ["version", "printer"] + ([] if printer.on_pi else ["firmware"])
    assert departures(spec, printer.exchanges) == {
        *(f"GET /api/version: '{name}' is a required property" for name in missing),
        # No job or file can pass: each fits all of the alternatives, of which only one may fit.
        "GET /api/v1/job: oneOf fails",
        *(["GET /api/v1/files/{storage}/{path}: oneOf fails"] if printer.on_pi else []),
    }


@pytest.mark.peer
async def test_prusas_own_server_prints_a_file(tmp_path):
    async def is_ready():
        with suppress(RemoteError):
            async with connected(printer) as remote:
                report = await remote.poll()
                return report.heaters and remote.description.nozzle_mm and not report.is_busy
        return False

    moves = [f"G1 X{number}" for number in range(200)]
    file = gcode_file(tmp_path, "Würfel 1.gcode", "\n".join([*moves, ""]).encode())
    async with real_prusalink() as printer:
        await until(is_ready, poll_s=1)
        for wrong in ("anna:wrong", "wrong"):
            with pytest.raises(WrongKey):
                async with connected(printer, Access(printer.address, wrong)):
                    pass
        async with connected(printer) as remote:
            described = remote.description
            assert (described.model, described.nozzle_mm) == ("Prusa MK3S", 0.6)
            assert (await remote.poll()).heaters["heater_bed"] == Heater(23.5, 0)
            name = await begin(remote, file)
            assert (await job_in(remote, "printing")).name == name
            await pause_resume_and_cancel(remote)
        async with connected(printer, Access(printer.address, API_KEY)) as remote:
            await upload(remote, file)
            printer.moves.clear()
            await remote.start(name, NO_OPTIONS)
            assert (await job_in(remote, "completed")).name == name
            assert printer.moves == moves
            await remote.remove(name)
        assert not (printer.card / name).exists()
