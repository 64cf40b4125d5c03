"""A whole hotbed, with a Bambu Lab printer that FDM Monster's mock plays."""

import pytest
from remote_bench import project_file

from harness import bambu_peers
from harness.every_driver import add
from harness.waiting import until


@pytest.mark.peer
async def test_a_plate_is_printed_on_fdm_monsters_mock_and_recorded(stack, tmp_path):
    async def history():
        jobs = (await stack.get("/server/history/list"))["jobs"]
        return jobs and jobs[0]["status"] != "in_progress" and jobs

    project = project_file(tmp_path, [[(1, "PLA", "00AE42")]] * 2, content=b"G28\nG1 X10 Y10\n")
    async with bambu_peers.fdm_monster(tmp_path) as printer:
        await add(stack, printer.spec, printer.key)
        await stack.wait_for("webhooks", state="ready")
        files = {"file": ("cube.gcode.3mf", project.path.read_bytes())}
        assert (await stack.http.post("/server/files/upload", files=files)).is_success
        request = {"path": "cube.gcode.3mf", "plate": 2}
        started = await stack.http.post("/farm/printers/far/print", json=request)
        assert started.is_success, started.text
        for verb, state in (("pause", "paused"), ("resume", "printing")):
            assert (await stack.http.post(f"/printer/print/{verb}")).is_success
            await stack.wait_for("print_stats", state=state)
        (job,) = await until(history, poll_s=1)
        (start,) = printer.starts()
    assert (job["filename"], job["status"]) == ("cube.gcode.3mf", "completed")
    assert job["total_duration"] > 15  # the mock's print takes 20 s
    assert start["param"] == "Metadata/plate_2.gcode"
