"""Objects that a slicer labels only in comments, or with M486."""

import gzip
import json
import re
import subprocess

import pytest
from marlin_bench import open_marlin
from motion_bench import open_bench

from harness.peers import peer
from hotbed_motion.core.gcode import source
from hotbed_motion.machine.printing import _labelled

STYLES = {
    "prusa": ("; printing object {name}\n", "; stop printing object {name}\n"),
    "cura": (";MESH:{name}\n", ";MESH:NONMESH\n"),
    "ideamaker": (";PRINTING: {name}\n", ";REMAINING_TIME: 0\n"),
    "m486": ('m486 s{number}\nm486 a"{name}"\n', "m486 s-1\n"),
}
PARTS = {"Bob's café.stl": (100, 100), "Bob's café (stl)": (150, 120)}
NAMES = ["BOB_S_CAFÉ_STL", "BOB_S_CAFÉ_STL_1"]


def plate(style):
    """Two squares of 20 mm, in two layers. Each takes 2 mm of filament in each layer."""
    begin, end = STYLES[style]
    text = "G28\nM83\nG1 Z1 F6000\nPAUSE\n"
    for _layer in range(2):
        for number, (name, (x, y)) in enumerate(PARTS.items()):
            corners = (x + 20, y), (x + 20, y + 20), (x, y + 20), (x, y)
            text += begin.format(name=name, number=number) + f"G1 X{x} Y{y}\n"
            text += "".join(f"G1 X{x} Y{y} E0.5\n" for x, y in corners) + end.format(name=name)
    return text + "G1 X10 Y10\nM400"


async def check_exclusion(bench, content):
    await bench.print(content)
    await bench.print_state("paused")
    objects = bench["exclude_object"]["objects"]
    assert [each["name"] for each in objects] == NAMES
    assert [each["center"] for each in objects] == [[110, 110], [160, 130]]
    await bench.run(f"EXCLUDE_OBJECT NAME={NAMES[1]}")
    await bench.driver.resume()
    await bench.print_state("complete")
    assert bench["print_stats"]["filament_used"] == pytest.approx(4)
    assert bench["toolhead"]["position"][:2] == pytest.approx([10, 10])
    assert not [line for line in bench.console if "Unknown" in line]


async def test_each_style_of_label_can_be_excluded(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "PIECE_BYTES", 37)  # so that labels lie across the pieces
    async with open_bench(tmp_path, "[exclude_object]") as bench:
        await bench.heat()
        for style in STYLES:
            await check_exclusion(bench, plate(style))
        await check_exclusion(bench, plate("cura").replace("\n", "\r\n").encode("latin-1"))

        await bench.print(plate("prusa"))
        await bench.print_state("paused")
        await bench.run("BED_MESH_CALIBRATE ADAPTIVE=1 ADAPTIVE_MARGIN=0")
        assert bench["bed_mesh"]["mesh_min"] == pytest.approx([100, 100])
        assert bench["bed_mesh"]["mesh_max"] == pytest.approx([170, 140], abs=0.05)


async def test_a_marlin_printer_excludes_them_too_and_still_gets_m486(tmp_path):
    async with open_marlin(tmp_path, "[gcode_macro M486]\ngcode: M118 heard") as bench:
        await bench.heat()
        await check_exclusion(bench, plate("cura"))
        await check_exclusion(bench, plate("m486"))
        assert len(bench.console_lines("heard")) == 12


async def test_a_file_that_defines_its_objects_is_left_alone(tmp_path):
    (path := tmp_path / "a.gcode").write_text("EXCLUDE_OBJECT_DEFINE NAME=a\n" + plate("prusa"))
    assert await _labelled.scan(path, lambda: True) is None


def objects_of_moves(text):
    """The object that each printing move belongs to, and the bounds of each object's outline."""
    current, owners, bounds = None, [], {}
    for line in text.upper().splitlines():
        if found := re.match(r"EXCLUDE_OBJECT_DEFINE NAME=(\S+).* POLYGON=(\S+)", line):
            xs, ys = zip(*json.loads(found[2]), strict=True)
            bounds[found[1]] = min(xs), min(ys), max(xs), max(ys)
        elif found := re.match(r"EXCLUDE_OBJECT_(?:START NAME=(\S+)|END)", line):
            current = found[1]
        elif re.match(r"G1 .*X.*E\d", line):
            owners.append(current)
    return owners, bounds


@pytest.mark.parametrize(
    "name", ["SimpleCuraTest", "ideamaker", "orcaslicer_1.5.0", "slic3r", "superslicer"]
)
async def test_real_files_get_the_objects_that_moonraker_gives_them(tmp_path, shared, name):
    python = peer("MOONRAKER_PYTHON", "a Python that has Moonraker")
    ours, theirs = tmp_path / "ours.gcode", tmp_path / "theirs.gcode"
    theirs.write_bytes(gzip.decompress((shared / f"corpus/gcode/{name}.gcode.gz").read_bytes()))
    objects = _labelled.LabelledObjects(await _labelled.scan(theirs, lambda: True))
    with theirs.open("rb") as original, ours.open("wb") as copy:
        objects.spell_out(original, copy)
    subprocess.run([python, "-m", "preprocess_cancellation", theirs], check=True)  # noqa: ASYNC221
    (owners, bounds), (wanted, outlines) = (
        objects_of_moves(each.read_text(errors="replace")) for each in (ours, theirs)
    )
    assert owners == wanted
    assert bounds.keys() == outlines.keys()
    for each in bounds:  # some slicers' own outlines include the line's width
        assert bounds[each] == pytest.approx(outlines[each], abs=0.6)
