"""What is measured from the moves, against shapes whose size is known."""

import math

import pytest
from gcode_samples import fields, square, tower
from hypothesis import given, strategies as st

from hotbed_kernel._scanning.moves import MoveScanner


@pytest.mark.parametrize("marker", ["", ";LAYER_CHANGE\n", "; <layer>\n", ";LAYER:0\n"])
def test_layers_are_measured_without_the_purge_line_or_the_last_lift(marker):
    purge = "M83\nG1 Z0.25\nG1 X100 E9\nG1 X0 E6\n"
    found = fields(purge + tower(layers=6, marker=marker))
    assert (found["layer_count"], found["object_height"]) == (6, 1.3)
    assert (found["first_layer_height"], found["layer_height"]) == (0.3, 0.2)
    assert found["filament_total"] == 15 + 6 * 12
    assert "filament_total" in found["measured"]


def test_a_stated_value_is_never_replaced():
    found = fields(";Filament used: 2m\n;MAXZ:7\n" + tower())
    assert (found["filament_total"], found["object_height"]) == (2000, 7)


def test_filament_is_counted_for_each_tool_through_resets_and_retractions():
    found = fields("M82\nG1 X1 E5\nG1 E3\nG1 E5\nG92 E0\nG1 X2 E2\nT2\nG92 E0\nG1 X3 E4\nG1 E-9\n")
    assert found["filament_lengths"] == [7, 0, 4]


def test_relative_extrusion_is_noticed_when_a_macro_sets_it():
    moves = "".join(f"G1 X{x} E0.5\n" for x in range(1, 21))
    assert fields("PRINT_START\n" + moves)["filament_total"] == 10


def test_volumetric_extrusion_needs_the_diameter():
    volumetric = ";FLAVOR:UltiGCode\nG1 X1 E100\n"
    assert "filament_total" not in fields(volumetric)
    found = fields("; filament_diameter = 2\n" + volumetric)
    assert found["filament_total"] == pytest.approx(100 / math.pi, abs=0.001)


def test_a_spiral_vase_has_a_height_but_no_made_up_layers():
    spiral = "".join(f"G1 X{turn % 2 * 10 + 1} Z{turn / 100} E1\n" for turn in range(1, 501))
    found = fields("M83\n" + spiral)
    assert found["object_height"] == 5
    assert not {"layer_count", "layer_height"} & found.keys()


def test_parts_printed_one_by_one_are_as_high_as_the_tallest():
    text = "; complete_objects = 1\n" + tower(layers=50, laps=200) + tower(layers=3, laps=4000)
    assert fields(text)["object_height"] == 10.1


def test_time_follows_feed_rate_acceleration_and_dwell():
    # Reaching 100 mm/s at 10 mm/s² takes 5 s longer than running that far at full speed.
    found = fields("M83\nM204 S10\nG1 X2000 E1 F6000\nG4 P3000\n")
    assert found["estimated_time"] == 20 + 5 + 3


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("; printing object {name}\n", "; stop printing object {name}\n"),
        (";MESH:{name}\n", ";MESH:NONMESH\n"),
        (";PRINTING: {name}\n", ";PRINTING: NON-OBJECT\n"),
        ("EXCLUDE_OBJECT_START NAME='{name}'\n", "EXCLUDE_OBJECT_END\n"),
        ('M486 S{number}\nM486 A"{name}"\n', "M486 S-1\n"),
    ],
)
def test_labelled_moves_give_each_part_its_outline(start, end):
    text = "M83\nG1 Z0.2\n"
    for number, (name, x) in enumerate([("Tom's lid", 10), ("box", 50)]):
        text += (start + square(x=x) + end).format(name=name, number=number) + square(x=100)
    lid, box = fields(text)["objects"]
    assert (lid["name"], lid["center"], box["center"]) == ("Tom's lid", [20, 20], [60, 20])
    assert sorted(lid["polygon"]) == [[10, 10], [10, 30], [30, 10], [30, 30]]


@pytest.mark.parametrize(("code", "center_y"), [("G2", 5), ("G3", -5)])
def test_an_outline_follows_arcs(code, center_y):
    (part,) = fields(f"M83\nG0 X-10 Y0\n;MESH:half\n{code} X10 Y0 I10 J0 E1\n")["objects"]
    assert part["center"] == pytest.approx([0, center_y], abs=0.02)


@pytest.mark.parametrize(
    "statement",
    [
        "EXCLUDE_OBJECT_DEFINE NAME=Tom's lid CENTER=2,1 POLYGON=[[0,0],[4,0],[4,2]]",
        '; objects_info = {"objects":[{"name":"Tom\'s lid","polygon":[[0,0],[4,0],[4,2]]}]}',
    ],
)
def test_stated_outlines_are_used_as_they_are(statement):
    assert fields(f"{statement}\nG28\n")["objects"] == [
        {"name": "Tom's lid", "center": [2, 1], "polygon": [[0, 0], [4, 0], [4, 2]]}
    ]


@given(st.lists(st.tuples(st.integers(-200, 200), st.integers(-200, 200)), min_size=3, unique=True))
def test_an_outline_encloses_every_printed_point(points):
    moves = "".join(f"G1 X{x} Y{y} E1\n" for x, y in points)
    (part,) = fields(f"M83\nG0 X{points[0][0]} Y{points[0][1]}\n;MESH:a\n{moves}")["objects"]
    corners = part["polygon"]
    for (ax, ay), (bx, by) in zip(corners, corners[1:] + corners[:1], strict=True):
        length = math.dist((ax, ay), (bx, by))
        assert all((bx - ax) * (y - ay) - (by - ay) * (x - ax) > -0.1 * length for x, y in points)


WORDS = [*"GMTXYZEFIJSPN;-. \n0123", "G1 ", "G2 ", "G92", "M486 S", "\n;LAYER:0\n", "9" * 400]


@given(st.lists(st.sampled_from(WORDS), max_size=60), st.integers(1, 50))
def test_any_text_measures_the_same_in_chunks_of_any_size(words, chunk_size):
    text = "".join(words).encode()[:4000]

    def measure(size):
        moves = MoveScanner(False)
        for at in range(0, len(text), size):
            moves.feed(text[at : at + size])
        moves.finish()
        return moves.seconds, moves.top, moves.lengths(), moves.levels(), moves.reaches()

    assert measure(chunk_size) == measure(4000)
    assert math.isfinite(measure(4000)[0])


@pytest.mark.parametrize(
    "move",
    ["G1 X10 E2", "n7 g01 x10e2*55", "G1 X 10 (a wall) E2", "G1 X10 Y{depth} E2", "G1 X10 Z E2"],
)
def test_a_move_is_read_as_the_printer_reads_it_and_a_bad_word_is_passed_over(move):
    scanner = MoveScanner(False)
    scanner.feed(move.encode())
    scanner.finish()
    assert (scanner.printing_moves, scanner.lengths()) == (1, [2])
