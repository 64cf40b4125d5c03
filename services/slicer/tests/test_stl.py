import codecs
import subprocess
from contextlib import suppress

import pytest
from hypothesis import given, strategies as st

from harness.models import binary_stl, box, text_stl
from harness.programs import find_program
from hotbed_proto.errors import Invalid
from hotbed_slicer.recipe import Bed, bed_of
from hotbed_slicer.stl import read_model

CUBE = box((2, 3, 4), at=(-1, 0.5, 8))
TEXT = text_stl(CUBE)
sizes = st.tuples(*[st.integers(1, 500)] * 3)


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT, TEXT.upper(), TEXT.rstrip(), codecs.BOM_UTF8 + TEXT, b"\n  " + TEXT),
        *(TEXT.replace(b"\n", b"\r\n"), TEXT.replace(b" ", b"\t"), TEXT.replace(b"box", b"b\xf6x")),
        *(binary_stl(CUBE, b"solid, says a binary file"), binary_stl(CUBE) + b"\0\0"),
    ],
)
def test_a_model_is_the_same_however_it_was_saved(saved):
    ours, plain = read_model(saved).as_binary(), binary_stl(CUBE)
    assert (ours[:84], ours[96:]) == (plain[:84], plain[96:])  # but for the first normal


def test_prusaslicer_reads_a_box_whose_numbers_look_like_text(tmp_path):
    plain = binary_stl(box((10, 10, 10)))
    assert max(plain) < 128
    (path := tmp_path / "box.stl").write_bytes(read_model(plain).as_binary())
    command = [find_program("prusa-slicer"), "--datadir", tmp_path, "--info", path]
    assert "volume = 1000.0" in subprocess.run(command, capture_output=True, text=True).stdout


@given(sizes, sizes)
def test_the_bounds_are_the_box(size, at):
    model = read_model(binary_stl(box(size, at)))
    assert (model.low, model.high) == (at, tuple(map(sum, zip(at, size, strict=True))))


@given(st.sampled_from([TEXT, binary_stl(CUBE)]), st.integers(0, 680), st.binary(max_size=8))
def test_damage_gives_a_model_or_a_clear_error(whole, at, junk):
    with pytest.raises(Invalid):
        read_model(whole[:at])
    with suppress(Invalid):
        assert read_model(whole[:at] + junk + whole[at + len(junk) :]).corners


def test_a_round_bed_takes_no_corner_outside_its_circle():
    bed = Bed((-100, -100), (100, 100, 200), is_round=True, is_heated=True)
    assert bed.place(read_model(binary_stl(box((140, 140, 5)))), None) == (-70, -70, 0)
    with pytest.raises(Invalid, match="does not fit"):
        bed.place(read_model(binary_stl(box((143, 143, 5)))), None)


@pytest.mark.parametrize(("kinematics", "is_round"), [("polar", True), ("deltesian", False)])
def test_the_kinematics_tells_the_shape_of_the_bed(kinematics, is_round):
    status = {
        "configfile": {"settings": {"printer": {"kinematics": kinematics}}},
        "toolhead": {"axis_minimum": [-90, -90, 0, 0], "axis_maximum": [90, 90, 100, 0]},
    }
    assert bed_of(status) == Bed((-90, -90), (90, 90, 100), is_round, False)
