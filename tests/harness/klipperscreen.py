"""KlipperScreen on a screen of Xvfb's, and a finger that xdotool moves."""

import asyncio
import json
import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

from PIL import ImageGrab

from harness.peers import peer
from harness.programs import find_program, running
from harness.waiting import until

LAUNCHER = Path(__file__).with_name("klipperscreen_launcher.py")
WIDTH, HEIGHT = 1024, 600


class Touchscreen:
    def __init__(self, folder, display):
        self._folder, self._display = folder, display

    @property
    def log(self):
        return (self._folder / "output").read_text(errors="replace")

    async def sees(self, pattern, index=0):
        """Wait until a text, or `icon:NAME`, shows and has come to rest. Returns its place."""
        file, before, screen = self._folder / "screen.json", None, []

        def at_rest():
            nonlocal before
            if not file.exists():
                return None
            screen[:] = json.loads(file.read_text())
            file.unlink()  # so that the next look is a later one
            places = [place for text, *place in screen if re.fullmatch(pattern, text, re.DOTALL)]
            is_still, before = places == before, places
            return is_still and places[index:][:1]

        try:
            return (await until(at_rest))[0]
        except AssertionError:
            raise AssertionError(f"{pattern} is not among {[it[0] for it in screen]}") from None

    async def tap(self, *patterns, index=0):
        for pattern in patterns:
            x, y = await self.sees(pattern, index)
            command = [find_program("xdotool"), "mousemove", str(x), str(y), "click", "1"]
            environ = {"DISPLAY": self._display}
            await asyncio.to_thread(subprocess.run, command, env=environ, check=True)

    def screenshot(self, name):
        if folder := os.environ.get("HOTBED_SCREENSHOTS"):
            ImageGrab.grab(xdisplay=self._display).save(Path(folder, f"klipperscreen-{name}.png"))


@contextmanager
def klipperscreen(folder, config):
    source = Path(peer("KLIPPERSCREEN", "a checkout of KlipperScreen"))
    python = peer("KLIPPERSCREEN_PYTHON", "a Python that has GTK 3 and KlipperScreen's libraries")
    (folder / "KlipperScreen.conf").write_text(config)
    # It would reboot this computer by itself, and set up its network.
    (folder / "systemctl").write_text("#!/bin/sh\nexit 1\n")
    (folder / "systemctl").chmod(0o700)
    no_bus = f"unix:path={folder}/no-bus"
    xvfb = [find_program("Xvfb"), "-displayfd", "1", "-screen", "0", f"{WIDTH}x{HEIGHT}x24"]
    with running([*xvfb, "-nolisten", "tcp"], stdout=subprocess.PIPE, text=True) as server:
        environ = {
            "DISPLAY": f":{server.stdout.readline().strip()}",
            "DBUS_SESSION_BUS_ADDRESS": no_bus,
            "DBUS_SYSTEM_BUS_ADDRESS": no_bus,
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "NO_AT_BRIDGE": "1",
            "PATH": f"{folder}:{os.defpath}",
        }
        command = [python, "-IBu", LAUNCHER, folder, source / "screen.py"]
        command += ["-c", folder / "KlipperScreen.conf", "-l", folder / "KlipperScreen.log"]
        with (
            (folder / "output").open("w") as output,
            running(command, env=environ, stdout=output, stderr=output),
        ):
            yield Touchscreen(folder, environ["DISPLAY"])
