"""Mobileraker's companion follows prints, and tells a stand-in for its push service about them."""

import base64
import io
import os
import re
import uuid
from contextlib import closing
from pathlib import Path

import pytest
from PIL import Image

from harness.links import Inbox
from harness.peers import peer
from harness.programs import running, ustreamer
from harness.sliced_file import sliced_file
from harness.waiting import until

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

# It has no setting for the address of its push service.
LAUNCHER = """
import runpy, sys
from mobileraker.client.mobileraker_fcm_client import MobilerakerFcmClient as Client
stand_in, make = sys.argv.pop(1), Client.__init__
Client.__init__ = lambda self, _address, loop: make(self, stand_in, loop)
runpy.run_path("mobileraker.py", run_name="__main__")
"""
CONFIG = """
[printer sim2]
moonraker_uri: ws://127.0.0.1:{port}/printers/sim2/websocket
moonraker_api_key: {key}
snapshot_uri: http://127.0.0.1:{port}/printers/sim2/webcam/?action=snapshot&apikey={key}
"""
DATES = {"created": "2025-01-01T10:00:00", "lastModified": "2025-01-01T10:00:00"}
STATES = ["printing", "paused", "complete", "cancelled", "error"]
# What the app stores in the printer's database.
PHONE = DATES | {
    "fcmToken": "a phone",
    "machineName": "Voron",
    "language": "en",
    "settings": DATES | {"progress": 0.25, "states": STATES},
}


@pytest.fixture
async def told(stack, tmp_path):
    """`await told(pattern)` gives the next notification with such a text."""
    source = Path(peer("MOBILERAKER", "a checkout of mobileraker_companion"))
    python = peer("MOBILERAKER_PYTHON", "a Python that has the companion's libraries")
    seen = 0

    async def told(pattern):
        def next_one():
            nonlocal seen
            phones = [it for _, body in service.messages for it in body["deviceRequests"]]
            notes = [note for phone in phones for note in phone["notifications"]]
            for number, note in enumerate(notes[seen:], seen + 1):
                if re.fullmatch(pattern, note["body"]):
                    seen = number
                    return note
            return None

        return await until(next_one, 90)

    with ustreamer(tmp_path) as camera, closing(Inbox()) as service:
        await stack.start(
            "--sim", 2, "--sim-speed", 8, "--compact", HOTBED_NODE_WEBCAM_PORTS=str(camera.port)
        )
        key = await stack.new_key("operator", "sim2")
        stack.http.base_url = f"{stack.url}/printers/sim2"
        await stack.wait_until_ready()
        item = {"namespace": "mobileraker", "key": f"fcm.{uuid.uuid4()}", "value": PHONE}
        (await stack.http.post("/server/database/item", json=item)).raise_for_status()
        config, told.log = tmp_path / "mobileraker.conf", tmp_path / "mobileraker.log"
        config.write_text(CONFIG.format(port=stack.port, key=key))
        command = [python, "-Bc", LAUNCHER, f"http://{service.address}"]
        command += ["-c", config, "-l", told.log]
        with running(command, cwd=source, env={"HOME": str(tmp_path), "PATH": os.defpath}):
            yield told
        print(*(str(body)[:400] for _, body in service.messages), sep="\n")


async def test_the_phone_is_told_of_each_step_of_a_print(stack, told):
    async def has_synced(times):
        """It misses whatever changes between its query and its subscription."""
        await until(lambda: told.log.read_text().count("Sync completed") >= times)

    await until(told.log.exists)
    await has_synced(1)
    await stack.upload("hex nut ü.gcode", sliced_file(laps=500), print="true")
    note = await told('Started to print file: "hex nut ü.gcode"')
    assert Image.open(io.BytesIO(base64.b64decode(note["image"]))).format == "JPEG"
    await stack.post("/printer/print/pause")
    await told("Paused .*")
    await stack.post("/printer/print/resume")
    await told("Resumed .*")
    await stack.gcode("M117 $MR$:Change the filament")
    await told("Change the filament")
    await stack.post("/printer/print/cancel")
    await told("Cancelled .*")
    # It forgets the id of its own subscription, and then complains of the reply.
    complaint = r"(?:WARNING|ERROR|Traceback)(?! - Received a response to unknown).*"
    assert re.findall(complaint, told.log.read_text()) == []

    await stack.post("/printer/firmware_restart")
    await has_synced(2)
    await stack.upload("short.gcode", sliced_file(laps=40), print="true")
    await told(r"[2-9]\d%, ETA: \d.*")
    await told('Finished printing: "short.gcode"')

    await stack.kill("server")
    await has_synced(3)
    await stack.wait_until_ready()
    await stack.upload("long.gcode", sliced_file(), print="true")
    await told('Started to print file: "long.gcode"')
    await stack.post("/printer/emergency_stop")
    await told('Error while printing file: "long.gcode"')
