"""Each recipe on the real slicers: this machine's, and those that the slicer's image has."""

import os
import re

import pytest

from harness import debian
from harness.models import binary_stl, box
from harness.programs import find_program
from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.slicer import SliceJob
from hotbed_slicer.cura import Cura
from hotbed_slicer.engine import SlicerSettings, Workshop
from hotbed_slicer.prusa import Prusa
from hotbed_slicer.recipe import Bed, Recipe

BED = Bed((0, 0), (200, 200, 200), is_round=False, is_heated=True)
BASICS = dict(nozzle_size=0.4, filament_diameter=1.75, layer_height=0.3, print_temperature=200)
BASICS |= dict(print_bed_temperature=60, print_speed=60, travel_speed=100, bottom_layer_speed=20)
FILAMENT_MM2 = 2.405
BLOCK = box((12, 10, 3), at=(-6, -5, 0))
# A roof on a post, over the block, and a fin that is thinner than two lines.
SHELTER = [*BLOCK, *box((3, 3, 3), at=(-2, -2, 3)), *box((18, 16, 1), at=(-9, -8, 6))]
SHELTER += box((0.6, 6, 2), at=(0, 0, 7))


@pytest.fixture(params=["here", pytest.param("image", marks=pytest.mark.peer)])
def slice_with(request, tmp_path, monkeypatch):
    if request.param == "image":
        tree = debian.with_packages("slicers", "cura-engine", "prusa-slicer")
        for program in ("CuraEngine", "prusa-slicer"):
            debian.lend(tree, program, tmp_path)
        monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    async def slice_with(engine, triangles, own=(), **recipe):
        find_program(engine.programs[0])
        (tmp_path / "model.stl").write_bytes(binary_stl(triangles))
        settings = engine.settings(Recipe(**BASICS, **recipe), BED, dict(own))
        job = SliceJob("", None, None, (100, 80, 0), (100, 80), settings, "")
        await engine.slice(job, Workshop(tmp_path, SlicerSettings(), lambda _: None))
        return (tmp_path / "model.gcode").read_text()

    return slice_with


def printed(gcode):
    """The filament used, and the ends of the lines."""
    used = last = 0
    for command, e in re.findall(r"(?m)^(G1|G92) [^;\n]*?E(-?[\d.]+)", gcode):
        used, last = used + (float(e) - last) * (command == "G1"), float(e)
    points = re.findall(r"(?m)^G1 .*X([\d.]+) Y([\d.]+) E", gcode)
    return used, [float(x) for x, _ in points], [float(y) for _, y in points]


@pytest.mark.parametrize("engine", [Cura(), Prusa()], ids=["cura", "prusa"])
async def test_a_solid_block_gets_its_own_size_and_volume(slice_with, engine):
    used, xs, ys = printed(await slice_with(engine, BLOCK, fill_density=100))
    assert used == pytest.approx(12 * 10 * 3 / FILAMENT_MM2, rel=0.05)
    # The outer line's middle is half a line inside the surface.
    assert (min(xs), max(xs), min(ys), max(ys)) == pytest.approx(
        (94.2, 105.8, 75.2, 84.8), abs=0.05
    )


async def test_cura_has_a_value_for_all_that_a_recipe_can_turn_on(slice_with):
    async def used(**recipe):
        return printed(await slice_with(Cura(), SHELTER, **recipe))[0]

    plain = await used()
    skirt, brim, raft = [await used(platform_adhesion=each) for each in ("skirt", "brim", "raft")]
    assert plain < skirt < brim
    assert plain < raft
    assert plain < await used(support="buildplate") < await used(support="everywhere")
    assert await used(fill_density=0, solid_layers=0, walls=1) < plain < await used(walls=6)


async def test_a_setting_that_cura_asks_for_is_never_guessed(slice_with):
    with pytest.raises(Unsupported, match="asks for the setting coasting_"):
        await slice_with(Cura(), BLOCK, own={"coasting_enable": 1})


@pytest.mark.parametrize(
    ("own", "complaint"),
    [
        ({"infill_pattern": "gyriod"}, "takes lines, "),
        ({"speed_wall_0": "fast"}, "takes a number"),
        ({"wall_0_extruder_nr": 1}, "one extruder"),
        ({"gradual_infill_steps": 1}, "also needs gradual_infill_step_height"),
        ({"retraction_hop_enabled": "True"}, "also needs retraction_hop"),
    ],
)
def test_a_value_that_cura_would_take_for_zero_is_refused(own, complaint):
    with pytest.raises(Invalid, match=complaint):
        Cura().settings(Recipe(**BASICS), BED, own)


async def test_cura_keeps_the_fill_density_in_any_pattern(slice_with):
    async def used(**own):
        slab = box((40, 40, 0.9), at=(-20, -20, 0))
        gcode = await slice_with(Cura(), slab, own, walls=1, solid_layers=0, fill_density=20)
        return printed(gcode)[0]

    wall_mm2, fill_mm2 = 4 * 39.6 * 0.4, 0.2 * 39.2**2
    for pattern in ("lines", "grid", "cubic"):
        expected = (wall_mm2 + fill_mm2) * 0.9 / FILAMENT_MM2
        assert await used(infill_pattern=pattern) == pytest.approx(expected, rel=0.1)
    with pytest.raises(Invalid, match="nothing to print"):
        await used(infill_mesh=True)
