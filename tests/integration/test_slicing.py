"""STL to a finished print, through the real slicers."""

import json
import re
import shutil

import pytest
import websockets

from harness.models import binary_stl, box, text_stl
from harness.programs import find_program
from harness.stack import is_running
from harness.waiting import until

PLATE = box((8, 6, 0.6), at=(-50, 3, 7))


async def put(stack, name, content):
    assert (
        await stack.http.post("/api/files/local", files={"file": (name, content)})
    ).status_code == 201


async def slice_(stack, name, **fields):
    return await stack.http.post(f"/api/files/local/{name}", json={"command": "slice", **fields})


async def names(stack):
    return {item["name"] for item in (await stack.http.get("/api/files")).json()["files"]} - {
        "library"
    }


async def slicing_events(stack, count, work):
    """The ends of that many jobs."""
    url, ended = f"ws://127.0.0.1:{stack.port}/sockjs/websocket?apikey={stack.key}", []
    async with websockets.connect(url, proxy=None) as socket:
        await work()
        async for text in socket:
            event = json.loads(text).get("event", {})
            if event.get("type") in ("SlicingDone", "SlicingFailed", "SlicingCancelled"):
                ended.append((event["type"], event["payload"]["reason"]))
            if len(ended) == count:
                return ended
    return ended


@pytest.mark.parametrize(
    ("slicer", "program", "write"),
    [("cura", "CuraEngine", text_stl), ("prusa", "prusa-slicer", binary_stl)],
)
async def test_a_model_is_sliced_and_printed_to_the_end(stack, slicer, program, write):
    find_program(program)
    await stack.start("--sim", 1, "--compact", "--sim-speed", 20)
    await stack.wait_until_ready()
    await put(stack, "some_model.stl", write(PLATE))
    profile = {"displayName": "High", "data": {"print_temperature": 215, "layer_height": 0.3}}
    assert (
        await stack.http.put(f"/api/slicing/{slicer}/profiles/high_quality", json=profile)
    ).status_code == 201
    assert list((await stack.http.get("/api/slicing")).json()[slicer]["profiles"]) == [
        "default",
        "high_quality",
    ]
    example = {
        "slicer": slicer,
        "gcode": "some_model.first_try.gcode",
        "printerProfile": "my_custom_reprap",
        "profile": "high_quality",
    }
    example |= {
        "profile.infill": 75,
        "profile.fill_density": 15,
        "position": {"x": 100, "y": 120},
        "print": True,
    }
    reply = await slice_(stack, "some_model.stl", **example)
    assert reply.status_code == 202, reply.text
    assert (reply.json()["origin"], reply.json()["name"]) == ("local", "some_model.first_try.gcode")
    stats = await stack.wait_for("print_stats", state="complete", filename=example["gcode"])
    assert stats["filament_used"] == pytest.approx(8 * 6 * 0.6 / 2.405, rel=0.25)
    gcode = (await stack.http.get(reply.json()["refs"]["download"])).text
    assert "M109 S215" in gcode
    assert "6666" not in gcode[:200]
    points = [tuple(map(float, xy)) for xy in re.findall(r"G1.* X([\d.]+) Y([\d.]+) E", gcode)]
    for values, middle, size in zip(zip(*points, strict=True), (100, 120), (8, 6), strict=True):
        assert (min(values), max(values)) == pytest.approx(
            (middle - size / 2, middle + size / 2), abs=0.3
        )

    await put(stack, "cut.stl", write(PLATE)[:-60])
    await put(stack, "big.stl", write(box((400, 10, 10))))
    marker = stack.data / "ran"
    for name, fields, cause in (
        ("cut.stl", {}, "cut short"),
        ("big.stl", {}, "does not fit the bed"),
        ("some_model.stl", {"position": {"x": 349, "y": 9}}, "does not fit the bed"),
        ("some_model.stl", {"profile": "none"}, "there is no profile"),
        ("some_model.stl", {"profile.post_process": f"touch {marker}"}, "is not a setting"),
        (
            "some_model.stl",
            {"profile.layer_height": f"0.2\npost_process = touch {marker}"},
            "is invalid",
        ),
    ):
        refusal = await slice_(stack, name, slicer=slicer, **fields)
        assert (refusal.status_code, cause in refusal.json()["error"]) == (400, True), refusal.text
    script = {"profile.end_gcode": f"M84\npost_process = touch {marker}\r\n", "select": True}
    assert await slicing_events(
        stack, 1, lambda: slice_(stack, "some_model.stl", slicer=slicer, **script)
    ) == [("SlicingDone", "")]
    assert (await stack.status("selected_file"))["file"]["path"] == "some_model.gco"
    assert not marker.exists()
    assert await names(stack) == {
        "some_model.stl",
        "cut.stl",
        "big.stl",
        "some_model.gco",
        example["gcode"],
    }


async def test_a_missing_slicer_is_named_and_a_slow_one_is_ended(stack, tmp_path):
    nats = shutil.which("nats-server") or ""
    path = f"{tmp_path}:{nats.rpartition('/')[0] if 'sbin' in nats else ''}"
    await stack.start("--compact", "--sim", 1, PATH=path, HOTBED_SLICER_MAX_SECONDS="4")
    await stack.wait_for("webhooks", state="ready")
    await put(stack, "a.stl", binary_stl(PLATE))
    assert "apt install cura-engine" in (await slice_(stack, "a.stl")).json()["error"]
    stand_in, pids = tmp_path / "CuraEngine", tmp_path / "pids"
    stand_in.write_text(f"#!/bin/sh\necho $$ >> {pids}\nexec {shutil.which('sleep')} 600\n")
    stand_in.chmod(0o755)

    async def slice_twice():
        await slice_(stack, "a.stl", print=True)
        await until(pids.exists)
        await slice_(stack, "a.stl")

    ended = await slicing_events(stack, 2, slice_twice)
    assert ended[0][0] in (
        "SlicingCancelled",
        "SlicingFailed",
    )  # the second only after a long stall
    assert ended[1] == ("SlicingFailed", "slicing took over 4 s")
    await until(lambda: not any(map(is_running, pids.read_text().split())))
    assert await names(stack) == {"a.stl"}
    await stack.wait_for("print_stats", state="standby")
