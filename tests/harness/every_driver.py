"""Starts a stack with one printer of each driver, for `test_every_driver.py`.

To add a driver, write a function that yields a `Far`, and add it to the lists at the end.
"""

from contextlib import asynccontextmanager

import pytest

from harness import far_moonraker
from harness.bambu_printer import BambuPrinter
from harness.duet_printer import DuetPrinter
from harness.octoprint_server import OctoPrintServer
from harness.programs import ustreamer
from harness.prusalink_printer import PrusaLinkPrinter
from harness.tls_relay import TlsRelay
from harness.waiting import until
from hotbed_proto._capabilities import ALL
from hotbed_sim import standard_config

FAST = ("--compact", "--sim-speed", 20)


def slow_moves(seconds_each, count):
    """Only the first move has a feed rate, so a later `G1 F…` hurries all the others."""
    moves = "G1 X11\nG1 X10\n" * (count // 2)
    return f"G28\nG90\nG1 X10 Y10 Z5 F6000\nG1 F{60 / seconds_each:g}\n{moves}"


class Far:
    """The printer itself, past hotbed."""

    lacks = ()  # of the capabilities
    gcode = slow_moves(1, 2000)  # a print of it runs until `finish`

    def __init__(self, stack, board="sim1"):
        self._stack, self._board = stack, board

    async def hardware(self):
        return await self._stack.board("report", self._board)

    async def has_stopped(self):
        return (await self.hardware())["shutdown"]

    async def finish(self):
        async def is_moving():
            return (await self._stack.status("virtual_sdcard"))["file_position"] > 120

        await until(is_moving)
        await self._stack.gcode("G1 F6000")


@asynccontextmanager
async def klipper(stack):
    await stack.start("--sim", 1, *FAST)
    yield Far(stack)


@asynccontextmanager
async def marlin(stack):
    await stack.start("--sim-marlin", 1, *FAST)
    yield Far(stack, "marlin1")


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
    await stack.http.patch("/farm/printers/sim1", json={"in_queue": False})
    yield Far(stack)


class ByAddress(Far):
    """It also has `key`, and the methods `change_key`, `received` and `fill_card`.

    One that speaks HTTP stands behind a relay, which has the certificate and the line.
    """

    containers = ("gcode",)
    has_camera = True

    def __init__(self, server):
        self.server = server
        self.line = server  # what is switched off, and has the certificate

    @property
    def key(self):
        return self.server.key

    @asynccontextmanager
    async def added_to(self, stack, kind, port):
        self.line = TlsRelay(stack.data.parent, port)
        await self.line.switch_on()
        try:
            await add(stack, f"{kind}:https://127.0.0.1:{self.line.port}", self.key)
            yield self
        finally:
            await self.line.switch_off()

    async def switch_off(self):
        await self.line.switch_off()

    async def switch_on(self):
        await self.line.switch_on()

    async def change_certificate(self):
        await self.line.change_certificate()

    async def cut_uploads(self, cuts):
        self.line.cuts_uploads = cuts


async def add(stack, driver, key):
    await stack.start("--compact")
    added = await stack.http.post(
        "/farm/printers", json={"name": "far", "driver": driver, "key": key}
    )
    assert added.is_success, added.text


class FarOctoPrint(ByAddress):
    lacks = ("eject", "config", "rehearsal")
    gcode = slow_moves(0.2, 400)

    async def _job(self):
        return (await self.server.http.get("/api/job")).json()

    async def finish(self):
        async def is_moving():
            job = await self._job()
            return job["progress"]["filepos"] > job["job"]["file"]["size"] - len(self.gcode) + 60

        await until(is_moving, poll_s=0.2)
        await self.server.post("/api/printer/command", command="G1 F60000")

    async def has_stopped(self):
        return "M112" in (await self._job()).get("error", "")

    async def received(self):
        return (
            self.server.disk / "uploads" / (await self._job())["job"]["file"]["path"]
        ).read_bytes()

    async def change_key(self):
        await self.server.change_key()

    async def switch_off(self):
        await super().switch_off()
        await self.server.stop()

    async def switch_on(self):
        await self.server.start()
        await super().switch_on()

    async def fill_card(self, is_full):
        self.server.fill_disk(is_full)


@asynccontextmanager
async def octoprint(stack):
    with ustreamer(stack.data.parent) as camera:
        snapshot_url = f"http://localhost:{camera.port}/?action=snapshot"
        async with (
            OctoPrintServer(stack.data.parent, snapshot_url) as server,
            FarOctoPrint(server).added_to(stack, "octoprint", server.port) as far,
        ):
            yield far


class FarMoonraker(ByAddress):
    lacks = ("config",)
    gcode = far_moonraker.FarMoonraker.gcode

    async def finish(self):
        async def is_lingering():
            asked = await self.server.ask("GET", "/printer/objects/query", virtual_sdcard="")
            card = asked["status"]["virtual_sdcard"]
            return card["file_position"] > card["file_size"] - len(self.gcode) + 70

        await until(is_lingering, poll_s=0.2)
        await self.server.finish()

    async def has_stopped(self):
        return (await self.server.ask("GET", "/printer/info"))["state"] == "shutdown"

    async def received(self):
        return await self.server.received()

    async def change_key(self):
        self.server.key = self.server.key[::-1]
        await self.server.set_key(self.server.key)
        await self.switch_off()  # Moonraker asks for the key only when a socket opens
        await self.switch_on()

    async def fill_card(self, is_full):
        await self.server.fill_card(is_full)


@asynccontextmanager
async def moonraker(stack):
    """Real Moonraker over Klipper's real host, on a simulated board."""
    with ustreamer(stack.data.parent) as camera:
        url = f"http://127.0.0.1:{camera.port}/?action="
        webcam = f"[webcam bed]\nstream_url: {url}stream\nsnapshot_url: {url}snapshot\n"
        async with (
            far_moonraker.serve(stack.data.parent / "moonraker", webcam) as server,
            FarMoonraker(server).added_to(stack, "moonraker", server.port) as far,
        ):
            yield far


class StandIn(ByAddress):
    async def finish(self):
        self.server.finish()

    async def received(self):
        return self.server.received

    async def change_key(self):
        self.server.key = self.server.key[::-1]

    async def fill_card(self, is_full):
        self.server.is_full = is_full


class FarDuet(StandIn):
    lacks = ("eject", "config", "rehearsal")
    has_camera = False

    async def has_stopped(self):
        return self.server.status == "halted"


@asynccontextmanager
async def duet(stack, **kind):
    async with (
        DuetPrinter(**kind) as server,
        FarDuet(server).added_to(stack, "duet", server.port) as far,
    ):
        yield far


def duet_with_computer(stack):
    return duet(stack, with_computer=True)


class FarPrusa(StandIn):
    lacks = tuple(set(ALL) - {"pause", "resume", "cancel"})


@asynccontextmanager
async def prusalink(stack, on_pi=False):
    async with (
        PrusaLinkPrinter(on_pi=on_pi) as server,
        FarPrusa(server).added_to(stack, "prusalink", server.port) as far,
    ):
        far.has_camera, far.containers = on_pi, ("gcode",) if on_pi else ("gcode", "bgcode")
        yield far


def prusalink_on_pi(stack):
    return prusalink(stack, on_pi=True)


class FarBambu(StandIn):
    lacks = (
        *("console", "select_tool", "flow", "emergency_stop", "restart"),
        *("eject", "config", "rehearsal"),
    )
    containers = ("3mf",)

    async def plate(self):
        return int(self.server.starts[-1]["param"].removeprefix("Metadata/plate_")[0])

    async def change_key(self):
        await super().change_key()
        self.server.hang_up()

    async def cut_uploads(self, cuts):
        self.server.cut_uploads = cuts


@asynccontextmanager
async def bambu(stack):
    async with BambuPrinter(stack.data.parent) as server:
        await add(stack, server.spec, server.key)
        yield FarBambu(server)


LOCAL = [klipper, marlin, klippy]
_NEED_NO_PEER = [octoprint, duet, duet_with_computer, prusalink, prusalink_on_pi, bambu]
BY_ADDRESS = [moonraker, *_NEED_NO_PEER]
DRIVERS = [*LOCAL, pytest.param(moonraker, marks=pytest.mark.peer), *_NEED_NO_PEER]
