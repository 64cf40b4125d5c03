"""Users' files read as they always have: as UTF-8 if all of it is, and otherwise as Latin-1."""

import json
import subprocess
import sys

import pytest
from hypothesis import example, given, strategies as st

from hotbed.commands.farm import _read_jobs
from hotbed_kernel import text as kernel_text
from hotbed_kernel.config.reader import decode_lines
from hotbed_proto.kit import text as kit_text

both = pytest.mark.parametrize(
    "decode", [kernel_text.decode, kit_text.decode], ids=["kernel", "kit"]
)
WORDS = ["°", "µ", "½", "é", "ß", "É»", "Ø°", "M117 ", "\n", "\x01", "# coding: latin-1\n"]


@both
@given(st.text().filter(lambda text: not text.startswith("\ufeff")))
@example("°")
@example("# coding: latin-1\n60°")
@example("Привет 日本 😀")
def test_utf_8_is_read_as_utf_8_however_short_or_odd(decode, text):
    assert decode(text.encode()) == text


@both
@given(
    st.lists(st.tuples(st.sampled_from(WORDS), st.sampled_from(["utf-8", "latin-1"]))), st.data()
)
def test_one_byte_that_is_not_utf_8_makes_it_all_latin_1(decode, words, data):
    pieces = [word.encode(encoding) for word, encoding in words]
    pieces.insert(data.draw(st.integers(0, len(pieces))), b" \xb0")
    assert decode(b"".join(pieces)) == b"".join(pieces).decode("latin-1")


@both
def test_a_long_file_is_judged_by_all_of_it(decode):
    assert decode(b"G1 X1\n" * 2_000_000 + b"; 60\xb0").endswith("; 60°")
    assert decode(b"\xff\xfe.gcode") == "ÿþ.gcode"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be"])
def test_an_exported_history_keeps_its_names(tmp_path, encoding):
    jobs = [{"filename": "écrou ½.gcode"}]
    (tmp_path / "jobs.json").write_text(json.dumps(jobs, ensure_ascii=False), encoding)
    assert _read_jobs(tmp_path / "jobs.json") == jobs


def test_a_config_loses_its_byte_order_mark_even_before_latin_1():
    assert decode_lines(b"\xef\xbb\xbf[mcu]\n# 60\xb0") == ["[mcu]", "# 60°"]


def test_plain_text_loads_no_library():
    code = "import sys; from hotbed_kernel.text import decode; decode(b'G28'); print(*sys.modules)"
    assert b"charset_normalizer" not in subprocess.check_output([sys.executable, "-c", code])
