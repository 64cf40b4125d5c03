"""Macros' parameters, and people's text in G-code."""

import shlex

import pytest
from hypothesis import given, strategies as st

from hotbed_gateway.kit._macros import call_of, parameters_of
from hotbed_proto.errors import Invalid


def test_parameters_are_found_however_a_macro_reads_them():
    template = """
    {% set a = params.BED|default(60)|float %} {% set b = params.get("NAME", 'my part') %}
    {% set c = params['SPEED']|int|d(-1.5) %} {% if 'FAST' in params %}{params.BED}{% endif %}
    {% set e = params.T|default(printer.extruder.target) %} {rawparams} {params.items()}
    """

    found = {each.name: each.default for each in parameters_of(template)}

    assert found == {"BED": "60", "NAME": "my part", "SPEED": "-1.5", "FAST": "", "T": ""}


@given(st.text("a1 ;#*=\"'\\{}%é$`", max_size=12))
def test_a_value_is_read_back_whole_by_the_lexer_that_klipper_uses(value):
    lexer = shlex.shlex(call_of("SAY", {"text": value, "next": "1"}), posix=True)
    lexer.whitespace_split, lexer.commenters = True, "#;"

    assert list(lexer) == ["SAY", f"TEXT={value}", "NEXT=1"]


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("SAY", {"TEXT": "a\nM112"}),
        ("SAY", {"TEXT": "a\u2028G28"}),
        ("SAY", {"A B": "1"}),
        ("M600", {"X": "1 Z0"}),
    ],
)
def test_text_that_would_be_more_than_a_value_is_refused(name, parameters):
    with pytest.raises(Invalid):
        call_of(name, parameters)
