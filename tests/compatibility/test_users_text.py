"""Users' files read as they always have: as UTF-8 if all of it is, and otherwise as Latin-1."""

import json

import pytest
from hypothesis import example, given, strategies as st

from hotbed.commands.farm import _read_jobs
from hotbed_kernel.config.reader import decode_lines
from hotbed_proto.kit.text import decode, decode_file

WORDS = ["°", "µ", "½", "é", "ß", "É»", "Ø°", "M117 ", "\n", "\x01", "# coding: latin-1\n"]


def decode_config(content):
    return "\n".join(decode_lines(content))


every_reader = pytest.mark.parametrize("read", [decode, decode_file, decode_config])


@every_reader
@given(st.text(st.characters(codec="utf-8", exclude_characters="\ufeff\r\0\x1a")))
@example("°")
@example("# coding: latin-1\n60°")
@example("Привет 日本 😀")
def test_utf_8_is_read_as_utf_8_however_short_or_odd(read, text):
    assert read(text.encode()) == text


@every_reader
@given(
    st.lists(st.tuples(st.sampled_from(WORDS), st.sampled_from(["utf-8", "latin-1"]))), st.data()
)
def test_one_byte_that_is_not_utf_8_makes_it_all_latin_1(read, words, data):
    pieces = [word.encode(encoding) for word, encoding in words]
    pieces.insert(data.draw(st.integers(0, len(pieces))), b" \xb0")
    assert read(b"".join(pieces)) == b"".join(pieces).decode("latin-1")


@every_reader
def test_a_long_file_is_judged_by_all_of_it(read):
    assert read(b"G1 X1 " * 2_000_000 + b"; 60\xb0").endswith("; 60°")


@pytest.mark.parametrize("read", [decode_file, decode_config])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_tells_a_files_encoding(read, encoding):
    assert read("\ufeff[mcu]\n# 60° 😀".encode(encoding)) == "[mcu]\n# 60° 😀"


def test_a_name_keeps_what_only_looks_like_a_byte_order_mark():
    assert decode(b"\xff\xfe.gcode") == "ÿþ.gcode"
    assert decode("\ufeffa.gcode".encode()) == "\ufeffa.gcode"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_an_exported_history_keeps_its_names(tmp_path, encoding):
    jobs = [{"filename": "écrou ½.gcode"}]
    (tmp_path / "jobs.json").write_text(json.dumps(jobs, ensure_ascii=False), encoding)
    assert _read_jobs(tmp_path / "jobs.json") == jobs


def test_a_config_loses_its_byte_order_mark_even_before_latin_1():
    assert decode_lines(b"\xef\xbb\xbf[mcu]\n# 60\xb0") == ["[mcu]", "# 60°"]
