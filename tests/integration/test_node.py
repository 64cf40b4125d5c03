"""A node's promises that take real processes to show."""

import json

from harness.waiting import until

ENDLESS = b"G28\nG1 Z5 F600\n" + b"G1 X100 Y100 F600\nG1 X200 Y100\n" * 20_000


async def test_a_killed_print_is_recorded_with_its_position_and_frees_its_file(stack):
    await stack.start("--sim", 1, "--sim-speed", 20, "--compact")
    await stack.upload("long.gcode", ENDLESS, path="parts", print="true")
    await stack.wait_for("print_stats", state="printing")
    assert (await stack.http.delete("/server/files/gcodes/parts/long.gcode")).is_client_error

    def position_on_disk():
        outbox = json.loads((stack.data / "printers/sim1/outbox.json").read_text())
        return outbox["if_interrupted"]["end"]["file_position"]

    async def interrupted_jobs():
        jobs = (await stack.get("/server/history/list"))["jobs"]
        return [job for job in jobs if job["status"] == "interrupted"]

    await until(position_on_disk)
    await stack.kill("motion-sim1")
    (job,) = await until(interrupted_jobs)
    assert job["filename"] == "parts/long.gcode"
    assert job["total_duration"] > 0
    assert (await stack.http.delete("/server/files/gcodes/parts/long.gcode")).is_success
