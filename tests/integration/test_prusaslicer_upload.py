"""PrusaSlicer's own window, on a screen of Xvfb's, sends a print to the queue."""

import asyncio
import os
import subprocess
from pathlib import Path

import pytest

from harness.orders import ask
from harness.programs import find_program, running
from harness.waiting import until

# With these it opens no dialog at its start, and looks for no update.
PREFERENCES = """version = 2.5.0
version_check = 0
notify_release = none
preset_update = 0
version_system_info_sent = 2.5.0
show_hints = 0
show_splash_screen = 0
background_processing = 1
tls_accepted_cert_store_location = /etc/ssl/certs/ca-certificates.crt
tls_cert_store_accepted = yes

[presets]
filament = petg
printer = any
physical_printer = farm
"""


def set_up(folder, stack):
    """Returns its environment, and a model."""
    host = {"host_type": "octoprint", "print_host": f"{stack.url}/queue/"}
    host |= {"printhost_apikey": stack.key, "preset_name": "any", "printer_technology": "FFF"}
    for name, text in {
        "PrusaSlicer.ini": PREFERENCES,
        "printer/any.ini": "nozzle_diameter = 0.4\ngcode_flavor = marlin\n",
        "filament/petg.ini": "filament_type = PETG\n",
        "physical_printer/farm.ini": "".join(f"{key} = {value}\n" for key, value in host.items()),
    }.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for name in ("en_US", "en_US.UTF-8", "en_GB", "en_GB.UTF-8"):  # it insists on having English
        (folder / name).symlink_to("/usr/lib/locale/C.utf8")
    share = Path(find_program("prusa-slicer")).parents[1] / "share/PrusaSlicer"
    environ = {"HOME": str(folder), "LOCPATH": str(folder), "LC_ALL": "en_US.UTF-8"}
    return environ | {"PATH": os.defpath, "NO_AT_BRIDGE": "1"}, share / "shapes/M3_hex_nut.stl"


@pytest.mark.peer
async def test_upload_and_print_makes_a_job_that_prints(printer, tmp_path):
    environ, model = set_up(folder := tmp_path / "slicer", printer)

    async def xdotool(*words):
        command = [find_program("xdotool"), *map(str, words)]
        done = await asyncio.to_thread(subprocess.run, command, env=environ, capture_output=True)
        return done.stdout.decode()

    async def press(title, left, up):
        """A button, by its distance from the lower right corner. False if there is no window."""
        found = await xdotool(
            "search", "--onlyvisible", "--name", title, "getwindowgeometry", "--shell"
        )
        if box := dict(line.split("=") for line in found.split()):
            x, y = int(box["WIDTH"]) - left, int(box["HEIGHT"]) - up
            await xdotool("mousemove", "--window", box["WINDOW"], x, y, "click", 1)
        return bool(box)

    async def jobs():
        if not (found := (await ask(printer, "GET", "/queue"))["jobs"]):
            if await press("^Send G-Code", 174, 32):
                sent.set()
            elif not sent.is_set():
                await press("^PrusaSlicer-", 30, 24)
        return found

    sent = asyncio.Event()
    xvfb = [
        find_program("Xvfb"),
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1280x900x24",
        "-nolisten",
        "tcp",
    ]
    with running(xvfb, stdout=subprocess.PIPE, text=True) as screen:
        environ["DISPLAY"] = f":{screen.stdout.readline().strip()}"
        with running([find_program("prusa-slicer"), "--datadir", folder, model], env=environ):
            (job,) = await until(jobs, 180, poll_s=2)
    needs = (job["path"], job["needs"]["material"], job["needs"]["nozzle"])
    assert needs == ("library/M3_hex_nut.gcode", "PETG", 0.4)
    await ask(printer, "PATCH", "/printers/sim1", json={"material": "petg"})
    await ask(printer, "POST", "/printers/sim1/bed", json={})
    await printer.wait_for("print_stats", state="complete", filename=job["path"])
