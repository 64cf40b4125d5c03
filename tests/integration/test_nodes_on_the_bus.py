"""A node on a computer of its own: how it joins, what it may do, and its life with no server."""

import asyncio
import hashlib
import shlex
import subprocess
import sys
from contextlib import ExitStack

import pytest

from harness.gcode import ENDLESS
from harness.ports import free_port
from harness.stack import HOTBED, clean_environ, hotbed
from harness.waiting import until
from hotbed.data_folder import write_identity
from hotbed_proto import auth, farm, files, printer
from hotbed_proto.contract import Empty
from hotbed_proto.enrolment import Enrolment
from hotbed_proto.errors import Forbidden, HotbedError
from hotbed_proto.kit.bus import Bus
from hotbed_sim import standard_config


async def start_farm(stack, *flags):
    await stack.start("--compact", "--bus-listen", f"127.0.0.1:{stack.bus_port}", *flags)


@pytest.fixture
def enrol(stack):
    stack.bus_port = free_port()

    def enrol(name, *flags):
        added = hotbed("printer", "add", name, *flags, "--data", stack.data)
        assert added.returncode == 0, added.stderr
        return shlex.split(added.stdout)

    return enrol


async def test_a_nodes_credentials_are_good_for_its_own_printer_alone(stack, enrol, tmp_path):
    await start_farm(stack, "--sim", 1)
    await stack.wait_for("webhooks", state="ready")
    await stack.upload("secret.gcode", "G28 ; of sim1")
    ticket = Enrolment.from_ticket(enrol("own")[-1])
    write_identity(tmp_path, "motion-own", ticket.credentials, ticket.certificate)
    assert ticket.url.startswith("tls://")
    async with Bus(ticket.url, "motion-own", tmp_path / "bus/motion-own/motion-own.creds") as bus:
        await bus.wait_connected()
        raw, heard = bus.connection.client, []

        async def overhear(message):
            heard.append(message.subject)

        for subject in (
            ">",
            "events.>",
            "events.printer.sim1.status",
            "printer.sim1.>",
            "auth.>",
            "_INBOX.gateway.>",
        ):
            await raw.subscribe(subject, cb=overhear)
        for endpoint, request in (
            (printer.INFO.of("sim1"), Empty()),
            (printer.EMERGENCY_STOP.of("sim1"), printer.EmergencyStop()),
            (auth.GET_KEY, Empty()),
            (farm.PRINTERS, Empty()),
            (files.PIN, files.Pin("a", "secret.gcode")),
        ):
            with pytest.raises(HotbedError):
                await bus.call(endpoint, request, timeout_s=0.5)
        with pytest.raises(Forbidden):
            await bus.call(
                files.READ_BLOB, files.ReadBlob(hashlib.sha256(b"G28 ; of sim1").hexdigest(), 0, 3)
            )
        # A refusal's body would do as a stop's request, if it could be steered there.
        for subject in (
            "files.pin.motion-own",
            "files.pin.gateway",
            "$JS.API.INFO",
            "jobs.metadata.a",
        ):
            await raw.publish(subject, b"{}", reply="printer.sim1.emergency_stop")
        await raw.publish("events.printer.sim1.console", b'{"response": "forged"}')
        await stack.http.post(
            "/printers/own/server/files/upload", files={"file": ("own.gcode", "G28")}
        )
        pinned = await bus.call(files.PIN, files.Pin("b", "own.gcode"))
        assert await bus.call(files.READ_BLOB, files.ReadBlob(pinned.gcode.sha256, 0, 3)) == b"G28"
        assert (await stack.status("webhooks"))["state"] == "ready"
        assert heard == []

        assert hotbed("printer", "remove", "own", "--data", stack.data).returncode == 0
        await until(lambda: not bus.connected)
        await stack.stop()
        await asyncio.to_thread(subprocess.run, ["rm", "-r", stack.data / "nats"], check=True)
        await start_farm(stack)
        assert Enrolment.from_ticket(enrol("own")[-1]).credentials != ticket.credentials
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(bus.wait_connected(), 1.5)


async def test_a_board_joins_by_one_command_and_prints_with_the_server_away(stack, enrol):
    await start_farm(stack)
    board, home = stack.data.with_name("board"), stack.data.with_name("home")
    board.mkdir()
    (board / "printer.cfg").write_text(standard_config(board / "mcu"))
    command = enrol("voron", "--driver", f"klipper:{board}/printer.cfg")

    def on_board(*arguments):
        done = hotbed(*arguments, HOTBED_DATA=str(home))
        return done.stdout + done.stderr

    with ExitStack() as running:

        def run(*command):
            process = running.enter_context(
                subprocess.Popen(command, env=clean_environ(HOTBED_DATA=str(home)))
            )
            running.callback(process.terminate)
            return process

        run(sys.executable, "-m", "hotbed_sim", "--dir", board)
        assert "not a whole ticket" in on_board(*command[1:-1], command[-1][:-9])
        service = run(HOTBED, "node", "--wait")  # as its systemd unit does
        await until((home / "run/node.lock").exists)  # or the next command might take it first
        await until(lambda: "runs already" in on_board("node"), poll_s=0.5)
        assert "Saved" in on_board(*command[1:])
        await stack.wait_for("webhooks", state="ready")
        await stack.upload("a.gcode", ENDLESS, print="true")
        await stack.stop()
        assert "paused" in on_board("node", "pause")
        assert "cancelled" in on_board("node", "cancel")
        service.terminate()
        await asyncio.to_thread(service.wait)

        run(HOTBED, "node")
        await until(lambda: "standby" in on_board("node", "status"), poll_s=0.5)
        written = {file: file.stat().st_mtime_ns for file in home.rglob("*")}
        await asyncio.sleep(2)  # ten tries to reach the server
        assert {file: file.stat().st_mtime_ns for file in home.rglob("*")} == written
        assert "printing" in on_board("node", "print", "a.gcode")
        await start_farm(stack)

        async def outcomes():
            prints = (await stack.http.get("/farm/history")).json()["prints"]
            return [each["end"] and each["end"]["outcome"] for each in prints] == [
                None,
                "cancelled",
            ]

        await until(outcomes)
