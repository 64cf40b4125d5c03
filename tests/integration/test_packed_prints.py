"""Files that are not plain text print, from upload to the last move."""

import gzip

import pytest
from gcode_samples import bgcode, picture, zipped

from harness.waiting import until

PACKERS = {
    "part.bgcode": bgcode,
    "part.gcode.gz": gzip.compress,
    "part.ufp": lambda text: zipped({"/3D/model.gcode": text}),
    "part.gcode.3mf": lambda text: zipped({"Metadata/plate_1.gcode": text}),
}


@pytest.mark.shared_stack
async def test_each_kind_of_packed_file_prints_to_its_last_move(stack):
    await stack.gcode("G28")
    for number, (name, pack) in enumerate(PACKERS.items()):
        end = [100.5 + number, 50, 10, 0]
        await stack.upload(name, pack(b"G90\nG1 X%g Y50 Z10 F6000\n" % end[0]), print="true")
        await stack.wait_for("gcode_move", gcode_position=end)
        await stack.wait_for("print_stats", state="complete", filename=name)


def plate(x):
    return b"; estimated printing time = %d\nG90\nG1 X%d Y50 Z10 F6000\n" % (x, x)


async def test_the_chosen_plate_is_checked_printed_queued_and_recorded(stack):
    await stack.start("--sim", 1, "--compact", "--sim-speed", 20)
    plates = {f"Metadata/plate_{n}.gcode": plate(x) for n, x in ((1, 110), (2, 120), (5, 999))}
    plates |= {"Metadata/plate_2.png": picture(), "Metadata/plate_3.gcode": b"\x01" * 99}
    await stack.upload("library/project.gcode.3mf", zipped(plates))
    await stack.gcode("G28")
    file, printer = {"path": "library/project.gcode.3mf"}, "/farm/printers/sim1"

    async def preflight(number):
        return await stack.http.get(f"{printer}/preflight", params=file | {"plate": number})

    assert (await preflight(5)).json()["findings"][0]["kind"] == "out_of_range"
    assert (await preflight(2)).json()["clean"]
    for number, why in ((4, "only plate 1, 2, 3, 5"), (3, "Plate 3 cannot be read")):
        assert why in (await preflight(number)).text
        for route in (f"{printer}/print", "/farm/queue"):
            refusal = await stack.http.post(route, json=file | {"plate": number})
            assert (refusal.status_code, why in refusal.text) == (400, True)
    listed = (await stack.get("/server/files/metadata", filename=file["path"]))["plates"]
    assert [each.get("estimated_time") for each in listed] == [110, 120, None, 999]
    assert ["thumbnails" in each for each in listed] == [False, True, False, False]

    await stack.http.post(f"{printer}/bed", json={})
    assert (await stack.http.post("/farm/queue", json=file | {"plate": 2})).json()["plate"] == 2
    await stack.wait_for("gcode_move", gcode_position=[120, 50, 10, 0])
    await stack.wait_for("print_stats", state="complete")
    assert (await stack.http.post(f"{printer}/print", json=file)).is_success
    await stack.wait_for("gcode_move", gcode_position=[110, 50, 10, 0])

    async def both_are_recorded():
        jobs = (await stack.get("/server/history/list"))["jobs"]
        return [job["metadata"]["estimated_time"] for job in jobs] == [110, 120]

    await until(both_are_recorded)
