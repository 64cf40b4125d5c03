"""Real files from each slicer, against values read from their text."""

import gzip
import json

import pytest
from gcode_samples import fields, unpacked

from hotbed_metadata import inspect_file


@pytest.fixture
def corpus(shared):
    return shared / "corpus" / "gcode"


def matches(name, expected, found):
    if found is None:
        return False
    if name == "thumbnails":
        return all({"width": w, "height": h} in _sizes(found) for w, h in expected)
    if isinstance(expected, list):
        return json.loads(found) == expected
    return found == (expected if isinstance(expected, str) else pytest.approx(expected, abs=0.005))


def _sizes(thumbnails):
    return [{"width": each["width"], "height": each["height"]} for each in thumbnails]


def test_every_labelled_field_is_read_right(corpus):
    labels = json.loads((corpus / "expected.json").read_text())
    wrong = []
    for file, expected in labels.items():
        found = inspect_file(corpus / file)
        wrong += [
            (file, name, value, found.get(name))
            for name, value in expected.items()
            if not matches(name, value, found.get(name))
        ]
    assert labels
    assert wrong == []


def test_a_file_reads_the_same_packed_plain_and_with_other_line_ends(corpus):
    for path in corpus.glob("*.gz"):
        packed = path.read_bytes()
        plain = gzip.decompress(packed)
        expected = fields(packed)
        assert fields(plain) == expected, path.name
        resaved = b"\xef\xbb\xbf" + b"\r\n".join(plain.splitlines())
        offsets = {"gcode_start_byte": 0, "gcode_end_byte": 0}
        assert fields(resaved) | offsets == expected | offsets, path.name


@pytest.mark.parametrize("name", ["mini_cube_b.bgcode", "mini_cube_ps2.8.1.bgcode"])
def test_binary_gcode_unpacks_to_moves_that_add_up_to_its_stated_totals(corpus, name):
    stated = inspect_file(corpus / name)
    lines = unpacked((corpus / name).read_bytes()).splitlines(keepends=True)
    measured = fields(b"".join(line for line in lines if not line.startswith(b";")))
    assert measured["filament_total"] == pytest.approx(stated["filament_total"], rel=0.01)
    assert measured["object_height"] == stated["object_height"]
