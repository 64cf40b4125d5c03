"""Where a print is in its file, and the prompts in a console."""

import gzip
import json
import re

import pytest
from hypothesis import given, strategies as st

from hotbed_motion.node._prompts import MAX_PARTS, PromptReader
from hotbed_motion.node.printing import _layers
from hotbed_motion.node.printing._layers import find_layers, height_at


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("piece", [41, 57, 1000])
def test_layers_and_heights_are_found_wherever_a_piece_ends(tmp_path, monkeypatch, newline, piece):
    monkeypatch.setattr(_layers, "PIECE_BYTES", piece)
    layer = ";LAYER_CHANGE\n;LAYER:{n}\nG0 Z{z}\nG1 X5 Y{n} E1 ; Z9 é\nG1 X1 E-1\nG0 Z7\nG1 E1\n"
    text = "M83\n" + "".join(layer.format(n=n, z=n / 4) for n in range(1, 9)) + "M82"
    data = text.replace("\n", newline).encode("latin-1")
    (path := tmp_path / "a.gcode").write_bytes(data)
    starts = [found.start() for found in re.finditer(b";LAYER_CHANGE", data)]

    layers = find_layers(path)

    assert (layers.starts, layers.e_mode) == (starts, b"M83")
    assert [layers.number_at(at) for at in (0, starts[2], len(data))] == [0, 3, 8]
    assert layers.stretch_at(starts[2] + 9)[:2] == (starts[2], data[starts[2] : starts[3]])
    assert [height_at(path, at) for at in starts] == [None, *(n / 4 for n in range(1, 8))]


@pytest.mark.parametrize(
    "name", ["SimpleCuraTest", "CE6_Drain Snake Longer", "orca_2.3.1_stand_s", "superslicer"]
)
def test_a_real_file_has_the_layers_and_the_height_that_its_slicer_states(shared, tmp_path, name):
    folder = shared / "corpus/gcode"
    stated = json.loads((folder / "expected.json").read_text())[f"{name}.gcode.gz"]
    data = gzip.decompress((folder / f"{name}.gcode.gz").read_bytes())
    (path := tmp_path / "a.gcode").write_bytes(data)
    above_first = stated["object_height"] - stated["first_layer_height"]

    assert len(find_layers(path).starts) == 1 + round(above_first / stated["layer_height"])
    assert height_at(path, len(data)) == pytest.approx(stated["object_height"])


def read(*actions):
    reader = PromptReader()
    for action in actions:
        reader.read(f"// action:prompt_{action}")
    return reader.shown


def test_a_prompt_is_shown_once_it_is_whole():
    parts = ["begin Load?", "text <b>Hot", "button_group_start", "button A|M117 a|primary"]
    parts += ["button G28", "button_group_end", "button B|M117 b", "footer_button No|CANCEL_PRINT"]

    prompt = read(*parts, "show")

    rows = [(row.text, [(each.label, each.gcode) for each in row.buttons]) for row in prompt.rows]
    assert rows == [
        ("<b>Hot", []),
        ("", [("A", "M117 a"), ("G28", "G28")]),
        ("", [("B", "M117 b")]),
    ]
    assert (prompt.title, prompt.footer[0].gcode) == ("Load?", "CANCEL_PRINT")
    assert read(*parts) is read(*parts, "show", "end") is read("text a", "show") is None
    assert len(read("begin", *["text a"] * 1000, "show").rows) == MAX_PARTS


_ACTIONS = ["begin", "end", "show", "text", "button", "footer_button", "x"]
_ACTIONS += ["button_group_start", "button_group_end"]


@given(st.lists(st.tuples(st.sampled_from(_ACTIONS), st.text("a| ", max_size=5)), max_size=20))
def test_each_button_of_any_prompt_has_a_number_of_its_own(actions):
    if prompt := read("begin", *map(" ".join, actions), "show"):
        buttons = [*prompt.footer, *(each for row in prompt.rows for each in row.buttons)]
        assert len({each.number for each in buttons}) == len(buttons)
