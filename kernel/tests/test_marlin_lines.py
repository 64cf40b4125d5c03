"""The reader of Marlin's G-code. The expected values follow the rules of Marlin 2.1's parser."""

import pytest
from hypothesis import given, strategies as st

from hotbed_kernel.planning.marlin_lines import TOO_LARGE, next_line, plain_move, words_of


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("X1,5 Y{depth}", {"X": 1, "Y": None}),
        ("X 1Y-.5 E+2.", {"X": 1, "Y": -0.5, "E": 2}),
        ("X1E2 x7 µ", {"X": 1, "E": 2}),
        ("X1.5.2 Y--3 X4", {"X": 4, "Y": None}),
        ("X\t1 Y-99999999999 Z", {"X": None, "Y": -TOO_LARGE, "Z": None}),
    ],
)
def test_each_capital_is_a_word_with_the_number_that_follows_it(arguments, words):
    assert words_of(arguments) == words


@pytest.mark.parametrize(
    "line",
    [b"", b"g1 X1", b"G1 x1", b"G10", b"G1.1", b"G4 P1", b"G1 X", b"G1 X1*3", b"G1 M110", b"G1 \0"],
)
def test_a_line_that_needs_rewriting_or_is_no_move_is_not_plain(line):
    assert plain_move(line) is None


@given(st.dictionaries(st.sampled_from("XYZEFIJR"), st.decimals(-9999, 9999, places=5)))
def test_a_plain_move_has_the_words_that_were_written(written):
    text = "".join(f" {letter}{value:f}" for letter, value in written.items())
    words = {letter: float(value) for letter, value in written.items()}
    assert plain_move(f"G02{text}".encode()) == (2, words)
    assert words_of(text) == words


@given(st.text("G1 ;\r\n\0", max_size=30).map(str.encode), st.booleans())
def test_lines_end_at_any_line_break_and_lose_their_comments(data, is_last):
    lines, offset = [], 0
    while (found := next_line(data, offset, is_last))[1] > offset:
        lines, offset = [*lines, found[0]], found[1]
    whole = [line for line in data.splitlines(keepends=True) if is_last or line[-1] in b"\r\n"]
    assert lines == [line.partition(b";")[0].strip() for line in whole]
