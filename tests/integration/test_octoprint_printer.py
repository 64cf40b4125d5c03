"""The `octoprint` driver on real OctoPrint, beyond what `test_every_driver.py` asks of all."""

import os

from harness.every_driver import FarOctoPrint, add
from harness.octoprint_server import OctoPrintServer
from harness.waiting import until

REST = "/farm/printers/far"


async def test_it_follows_whatever_else_happens_at_octoprint(stack, tmp_path):
    async def history_is(*expected):
        async def matches():
            jobs = (await stack.get("/server/history/list", order="asc"))["jobs"]
            return [(job["filename"], job["status"]) for job in jobs] == [*ended, *expected]

        await until(matches, poll_s=0.2)
        ended.extend(each for each in expected if each[1] != "in_progress")

    async def print_there():
        await server.post("/api/files/local/theirs.gcode", command="select", print=True)

    async def there_is(state):
        async def matches():
            return (await server.http.get("/api/job")).json()["state"] == state

        await until(matches, poll_s=0.2)

    ended = []
    async with OctoPrintServer(tmp_path) as server:
        far = FarOctoPrint(server)
        await add(stack, f"octoprint:127.0.0.1:{server.port}", server.key)
        await stack.wait_until_ready()

        # Prints that are over between two polls, of one file. The next upload gives the file a
        # new date, a moment before OctoPrint stops showing the last print.
        await stack.upload("brief ü.gcode", "G4 P1\n")
        for date in range(10**9, 10**9 + 3):
            await stack.post("/printer/print/start", filename="brief ü.gcode")
            await history_is(("brief ü.gcode", "completed"))
            (file,) = server.disk.glob("uploads/hotbed/*.gcode")
            os.utime(file, (date, date))
            file.parent.touch()

        # Someone else prints and cancels. Selecting that file again is no print.
        await server.http.post("/api/files/local", files={"file": ("theirs.gcode", far.gcode)})
        await stack.http.post(f"{REST}/bed", json={})
        await print_there()
        await history_is(("theirs.gcode", "in_progress"))
        assert not (await stack.http.get(REST)).json()["bed"]["clear"]
        await server.post("/api/job", command="cancel")
        await history_is(("theirs.gcode", "cancelled"))
        await there_is("Operational")
        await server.post("/api/files/local/theirs.gcode", command="select")

        # What OctoPrint does not report is read from its log, and a new profile is taken up.
        await server.post("/api/printer/command", commands=["M106 S51", "M220 S150"])
        await stack.wait_for("fan", speed=0.2)
        await stack.wait_for("gcode_move", speed_factor=1.5)
        await server.post("/api/printer/command", command="M220 S100")
        profile = {"model": "MK3S", "extruder": {"nozzleDiameter": 0.6}}
        await server.http.patch("/api/printerprofiles/_default", json={"profile": profile})
        await stack.wait_for("remote", model="MK3S", nozzle_diameter=0.6)

        # Our print ends while hotbed is down.
        await stack.upload("ours.gcode", far.gcode, print="true")
        await history_is(("ours.gcode", "in_progress"))
        await stack.stop()
        await far.finish()
        await there_is("Operational")
        await stack.start("--compact")
        await history_is(("ours.gcode", "completed"))

        # OctoPrint loses its printer, so no stop can be sent.
        await print_there()
        await history_is(("theirs.gcode", "in_progress"))
        await server.post("/api/connection", command="disconnect")
        await history_is(("theirs.gcode", "error"))
        assert "not connected" in (await stack.wait_for("webhooks", state="error"))["state_message"]
        stop = await stack.http.post(f"{REST}/emergency-stop")
        assert (stop.status_code, "NOT stopped" in stop.text) == (501, True)
        await stack.post("/printer/firmware_restart")
        await stack.wait_until_ready()
        await history_is()
