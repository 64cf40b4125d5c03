import shlex

import pytest
from hypothesis import given, strategies as st

from hotbed_kernel.gcode import letter_parameters, named_parameters, split_line


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  g01x1 ; c\r", ("G1", "x1 ; c")),
        ("N7 M117 5% done*31", ("M117", "5% done")),
        ("G28.1 X", ("G28.1", "X")),
        ("G0", ("G0", "")),
        ("set_led led=a", ("SET_LED", "led=a")),
        ("T0_PARK;c", ("T0_PARK", ";c")),
        ("; comment", ("", "")),
    ],
)
def test_a_line_splits_into_its_command_and_the_rest(text, expected):
    assert split_line(text) == expected


def test_letters_need_no_spaces_and_no_values():
    assert letter_parameters("x1.5Y-2 z ; E9") == {"X": "1.5", "Y": "-2", "Z": ""}


@given(st.dictionaries(st.text("ABZ_", min_size=1, max_size=8), st.text(), max_size=4))
def test_named_parameters_are_quoted_as_in_a_shell(parameters):
    text = " ".join(f"{key.lower()}={shlex.quote(value)}" for key, value in parameters.items())
    assert named_parameters(f"{text} ; comment") == parameters


def test_an_object_name_may_hold_spaces_and_apostrophes():
    parameters = named_parameters("NAME=Bob's part 2 CENTER=1,2 ; c")
    assert parameters == {"NAME": "Bob's part 2", "CENTER": "1,2"}


def test_words_with_no_key_are_refused():
    with pytest.raises(ValueError, match="NAME=value"):
        named_parameters("200 60")
