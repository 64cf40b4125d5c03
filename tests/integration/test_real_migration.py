"""Folders that real Klipper, Moonraker and OctoPrint have filled are moved in."""

import asyncio
import json
import os
import re
import sys
import tomllib
from contextlib import AsyncExitStack, ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import httpx
import pytest
from kit import running
from marlin_lines import OctoPrint, wait_for
from moonraker_peer import moonraker
from PIL import Image

from harness.browser import open_page, screenshot
from harness.old_folders import migrate
from harness.peers import peer
from harness.ports import free_port
from harness.sliced_file import SQUARE, sliced_file
from harness.stack import result
from harness.waiting import until
from harness.web_clients import Mainsail
from hotbed_sim import standard_config
from hotbed_sim.control import ask

pytestmark = [pytest.mark.peer, pytest.mark.timeout(900)]

PASSWORD = "pa\u0308ss"  # shorter than hotbed allows for a new one, and not in normal form
SECTIONS = """
[history]
[secrets]
[include extras/*.conf]
"""
EXTRAS = """
[authorization]
cors_domains: *://127.0.0.1:*
[power Lamp]  # on the board
type: klipper_device
object_name: output_pin light
[webcam Bed]
service: mjpegstreamer-adaptive
stream_url: {site}/bed.png
snapshot_url: {site}/bed.png
flip_vertical: yes
[notifier phone]
url: json://127.0.0.1:{closed}/{{secrets.phone.topic}}
events: gcode
body: Done with {{event_message}}
[spoolman]
server: http://127.0.0.1:{closed}
"""
STORED = {
    ("mainsail", "general.printername"): "Old Faithful",
    ("mainsail", "uiSettings.primary"): "#e91e63",
    ("mainsail", "presets.presets.p1"): {
        "name": "PETG 240",
        "gcode": "",
        "values": {"extruder": {"bool": True, "type": "heater", "value": 240}},
    },
    ("history_notes", "000002"): {"text": "The corner lifted"},
    **{("odd", f"value{n}"): value for n, value in enumerate([7, 0.5, True, "ü", [1], {}])},
}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def serve_folder(stack, folder):
    handler = partial(QuietHandler, directory=folder)
    server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
    Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}"


def short_print(laps):
    """Without its waits for heat and homing, which Klipper does in real time."""
    start = b"SET_KINEMATIC_POSITION X=100 Y=100 Z=1\n"
    return re.sub(rb"M140 S60\nM109 S215\nG28\n", start, sliced_file(laps))


async def fill(theirs):
    def get(path):
        return result(theirs.get(path))

    await until(lambda: get("/server/info")["klippy_state"] == "ready", 150, poll_s=0.3)
    names = ["gone.gcode", "parts/hex nut.gcode", "bracket.gcode", "old.gcode"]
    for number, name in enumerate(names, 1):
        content = short_print(1) + f"; number {number}\n".encode()
        content = content.replace(b"M104 S0", b"G1 X9999") if name == "bracket.gcode" else content
        path, _, base = name.rpartition("/")
        upload = {"files": {"file": (base, content)}, "data": {"path": path}}
        assert (sent := theirs.post("/server/files/upload", **upload)).is_success, sent.text
        result(theirs.post("/printer/print/start", json={"filename": name}))
        await until(lambda n=number: get("/server/history/totals")["job_totals"]["total_jobs"] == n)
    # The totals keep a print that is deleted, and the history one whose file is.
    result(theirs.delete("/server/history/job?uid=000001"))
    result(theirs.delete("/server/files/gcodes/gone.gcode"))
    result(theirs.delete("/server/files/gcodes/old.gcode"))
    for (namespace, key), value in STORED.items():
        item = {"namespace": namespace, "key": key, "value": value}
        result(theirs.post("/server/database/item", json=item))
    camera = {"name": "Door", "stream_url": "/door", "rotation": 90, "enabled": False}
    result(theirs.post("/server/webcams/item", json=camera | {"aspect_ratio": "16:9"}))
    result(theirs.post("/server/spoolman/spool_id", json={"spool_id": 7}))
    result(theirs.post("/access/user", json={"username": "ada", "password": PASSWORD}))


async def look_at_mainsail(client, moment):
    """What its pages say. HOTBED_SCREENSHOTS gets their pictures."""
    page, seen = client.page, {}
    await client.sees("Old Faithful")
    await client.sees("Heater Bed")
    await client.sees("Webcam")
    await screenshot(page, f"migration-{moment}-dashboard")
    seen["colour"] = await page.evaluate("document.querySelector('#app').__vue__.primaryColor")
    for place in ("files", "history"):
        await client.go(place)
        await client.sees("bracket.gcode")
        await client.sees_thumbnail()
        await screenshot(page, f"migration-{moment}-{place}")
    rows = page.locator(".history-jobs-table tbody tr")
    seen["history"] = [text.split() for text in await rows.all_inner_texts()]
    seen["greyed"] = await rows.evaluate_all("all => all.map(r => r.matches('.text--disabled'))")
    seen["icons"] = await rows.evaluate_all("all => all.map(r => r.querySelectorAll('svg').length)")
    seen["totals"] = await page.locator(".history-statistics-panel table").inner_text()
    return seen


async def facts(get):
    jobs = (await get("/server/history/list"))["jobs"]
    fields = ("filename", "exists", "status", "start_time", "print_duration", "filament_used")
    cameras = (await get("/server/webcams/list"))["webcams"]
    return {
        "jobs": [[job[field] for field in fields] for job in jobs],
        "totals": (await get("/server/history/totals"))["job_totals"],
        "files": sorted(
            (f["path"], f["size"], f["modified"]) for f in await get("/server/files/list")
        ),
        "cameras": [camera | {"uid": "", "source": ""} for camera in cameras],
        "odd": await get("/server/database/item?namespace=odd"),
        "power": [
            each["device"] for each in (await get("/machine/device_power/devices"))["devices"]
        ],
        "spool": await get("/server/spoolman/spool_id"),
    }


async def test_mainsail_shows_the_same_after_the_move(stack):
    python = peer("KLIPPER_PYTHON", "the Python that runs Klipper's host")
    klippy = f"{peer('KLIPPER', 'a checkout of Klipper')}/klippy/klippy.py"
    their_python = Path(peer("MOONRAKER_PYTHON", "a Python that has Moonraker"))
    home = stack.data.parent
    folder, config = home / "printer_data", home / "printer_data/config/printer.cfg"
    (home / "mainsail").symlink_to(os.path.abspath(peer("HOTBED_MAINSAIL", "a built Mainsail")))  # noqa: ASYNC240
    for name in ("config/extras", "gcodes", "logs", "../site"):
        (folder / name).mkdir(parents=True)
    Image.radial_gradient("L").resize((320, 240)).save(home / "site/bed.png")
    text = standard_config(home / "sim/mcu").replace("~/printer_data", str(folder))
    more = "[output_pin light]\npin: PF0\n[force_move]\nenable_force_move: True\n"
    config.write_text(f"{text}\n{more}[extruder]\nmin_extrude_temp: 0\n")
    (folder / "moonraker.secrets").write_text("[phone]\ntopic: s3cret\n")

    async with AsyncExitStack() as always:
        always.enter_context(running(sys.executable, "-m", "hotbed_sim", "--dir", home / "sim"))
        site = serve_folder(always, home / "site")
        (folder / "config/extras/a.conf").write_text(EXTRAS.format(site=site, closed=free_port()))
        await until((home / "sim/mcu").exists)
        async with AsyncExitStack() as old:
            files = ["-a", folder / "klippy.sock", "-l", folder / "logs/klippy.log"]
            old.enter_context(running(python, klippy, config, *files, "-I", home / "pty"))
            theirs = old.enter_context(moonraker(their_python, folder, sections=SECTIONS))
            await fill(theirs)
            page = await old.enter_async_context(open_page(serve_folder(old, home / "mainsail")))
            where = {"hostname": "127.0.0.1", "port": theirs.base_url.port}
            await page.route("**/config.json*", lambda route: route.fulfill(json=where))
            await page.goto("/")
            looked = await look_at_mainsail(Mainsail(page), "before")
            known = await facts(lambda path: asyncio.to_thread(lambda: result(theirs.get(path))))
        assert looked["greyed"] == [True, False, False]
        assert known["totals"]["total_jobs"] == 4

        told = await migrate(folder, stack.data, "voron")
        assert "--trust-networks" in told
        settings = tomllib.loads((stack.data / "hotbed.toml").read_text())
        assert settings["printers"]["voron"]["driver"] == f"klipper:{config}"
        assert settings["notifiers"]["phone"]["url"].endswith("/s3cret")
        await stack.start("--compact")
        await stack.wait_until_ready()

        async def ours(path):
            return result(await stack.http.get(path))

        assert await facts(ours) == known
        async with open_page(f"http://127.0.0.1:{settings['printers']['voron']['port']}") as page:
            await page.goto("/")
            await Mainsail(page).sign_in("ada", PASSWORD)
            assert await look_at_mainsail(Mainsail(page), "after") == looked
        await migrate(folder, stack.data, "voron")
        assert await facts(ours) == known


PAUSED = """\
{% if pause_position.x is not none %}
; lift, and get out of the way of {the part}
G91
M83
G1 Z+5 E-4 F4500 ; retract
M82
G90
G1 X{{ printer_profile.volume.width - 7 }} Y3
{% endif %}
{% for tool in range(printer_profile.extruder.count) %}
M104 T{{ tool }} S{{ pause_temperature[tool]['target'] - 10 }}
{% endfor %}
"""
RESUMED = """\
M104 T0 S{{ pause_temperature[0]['target'] }}
M83
G1 E4 F4500
M82
G92 E{{ pause_position.e }}
G1 X{{ pause_position.x }} Y{{ pause_position.y }} Z{{ pause_position.z }} F4500
"""
CANCELLED = "{% snippet 'disable_bed' %}\n{% snippet 'away' %}\n"
PAUSING = f"G28\nM109 S190\nG90\nM82\nG1 X50 Y60 Z2 E3 F3000\n@pause\nG1 X55 E4\n@pause\n{SQUARE}"


async def pause_twice_and_cancel(http, board):
    """Where the board is, and what it heats to, at each stop. Both hosts take these calls."""
    stops = []

    async def stop_at(state):
        async def is_there():
            return (await http.get("/api/job")).json()["state"] == state

        await until(is_there, poll_s=0.2)
        # The board has run all that came before a mark.
        mark = f"G4 P{len(stops) + 1}"
        (
            await http.post("/api/printer/command", json={"commands": ["M400", mark]})
        ).raise_for_status()
        await until(lambda: mark in ask(board, "log")["commands"], poll_s=0.2)
        heat = [line for line in ask(board, "log")["commands"] if line.startswith("M104")]
        place = list(ask(board, "report")["position"].values())[:3]
        stops.append([place, float(heat[-1].rpartition("S")[2]) if state == "Paused" else None])

    start = {"command": "select", "print": True}
    (await http.post("/api/files/local/pausing.gcode", json=start)).raise_for_status()
    await stop_at("Paused")
    await http.post("/api/job", json={"command": "pause", "action": "resume"})
    await until(lambda: "G1 X55 E4" in ask(board, "log")["commands"], poll_s=0.2)
    await stop_at("Paused")
    await http.post("/api/job", json={"command": "cancel"})
    await stop_at("Operational")
    return stops


async def test_octoprints_folder_gives_the_same_answers_and_moves(stack):
    python = peer("OCTOPRINT_PYTHON", "a Python that has OctoPrint")
    home = stack.data.parent
    folder, board = home / "octoprint", home / "sim"
    (folder / "scripts/gcode/snippets").mkdir(parents=True)
    (folder / "scripts/gcode/snippets/away").write_text("G1 X11 Y222")
    (home / "mainsail").symlink_to(os.path.abspath(peer("HOTBED_MAINSAIL", "a built Mainsail")))  # noqa: ASYNC240
    simulator = [sys.executable, "-m", "hotbed_sim.marlin", "--dir", board, "--speed", "20"]

    async def answers(http):
        listed = (await http.get("/api/files/local?recursive=true")).json()["files"]
        listed = [each for each in listed if each["path"] != "library"]  # the farm's shared folder
        profile = (await http.get("/api/printerprofiles/_default")).json()
        prints = {f["path"]: f.get("prints", {}) for f in listed}
        return {
            "files": sorted((f["path"], f["size"]) for f in listed),
            "prints": {path: (p.get("success"), p.get("failure")) for path, p in prints.items()},
            "profile": {key: profile[key] for key in ("name", "volume", "axes", "heatedBed")},
        }

    with running(*simulator):
        await until((board / "tty").exists)
        (folder / "tty").symlink_to(board / "tty")
        with ExitStack() as old:
            octoprint = OctoPrint(old, python, folder)
            await asyncio.to_thread(
                wait_for, lambda: octoprint._http.get("/api/version").is_success
            )
            url, key = octoprint._http.base_url, octoprint._http.headers["X-Api-Key"]
            async with httpx.AsyncClient(
                base_url=url, headers={"X-Api-Key": key}, timeout=120, trust_env=False
            ) as theirs:
                size = {"width": 235, "depth": 230, "height": 250}
                profile = {"profile": {"name": "Ender", "volume": size}}
                (
                    await theirs.patch("/api/printerprofiles/_default", json=profile)
                ).raise_for_status()
                scripts = {
                    "afterPrintPaused": PAUSED,
                    "beforePrintResumed": RESUMED,
                    "afterPrintCancelled": CANCELLED,
                    "afterPrintDone": "M84",
                }
                serial = {
                    "port": str(folder / "tty"),
                    "baudrate": 115200,
                    "logPositionOnPause": True,
                }
                changes = {"scripts": {"gcode": scripts}, "serial": serial}
                (await theirs.post("/api/settings", json=changes)).raise_for_status()
                user = {"name": "bo", "password": PASSWORD, "groups": ["users"], "active": True}
                (await theirs.post("/api/access/users", json=user)).raise_for_status()
                await asyncio.to_thread(octoprint.load, sliced_file(1))  # it connects with those
                octoprint.start()
                await until(lambda: "success" in (folder / "uploads/.metadata.json").read_text())
                await until(lambda: octoprint.state() == "Operational", poll_s=0.2)
                await theirs.post("/api/files/local", files={"file": ("pausing.gcode", PAUSING)})
                stops = await pause_twice_and_cancel(theirs, board)
                await until(lambda: "false" in (folder / "uploads/.metadata.json").read_text())
                known = await answers(theirs)
            async with open_page(str(url)) as page:
                await page.goto("/")
                await page.locator("#login-user").fill("bo")
                await page.locator("#login-password").fill(PASSWORD)
                await page.locator("#login-button").click()
                await page.get_by_text("pausing.gcode").first.wait_for()
                await screenshot(page, "migration-octoprint-before")
    assert stops[0] == [[228, 3, 7], 180]

    port = free_port()
    stack.data.mkdir()
    (stack.data / "hotbed.toml").write_text(
        f"[printers.ender]\nport = {port}\nweb_client = {json.dumps(str(home / 'mainsail'))}\n"
    )
    with running(*simulator):  # a new one, with an empty log
        await stack.start("--compact")
        told = await migrate(folder, stack.data, "ender")
        assert "AFTER_PRINT_DONE" in told
        await stack.wait_until_ready()
        assert await answers(stack.http) == known
        assert (await stack.status("toolhead"))["axis_maximum"][:3] == [235, 230, 250]
        async with open_page(f"http://127.0.0.1:{port}") as page:
            client = Mainsail(page)
            await page.goto("/")
            await client.sign_in("bo", PASSWORD)
            await client.go("history")
            await client.sees("pausing.gcode")
            await client.sees_thumbnail()
            await screenshot(page, "migration-octoprint-after")
        assert await pause_twice_and_cancel(stack.http, board) == stops
