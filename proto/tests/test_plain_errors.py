"""Errors of msgspec and of the network, as a person reads them."""

import socket
from datetime import date
from http.client import HTTPConnection
from typing import Annotated, Literal

import httpx
import msgspec
import pytest
from hypothesis import given, strategies as st
from msgspec import Meta, Struct

from harness.ports import free_port
from hotbed_proto._plain_errors import what_is_invalid, why_unreachable
from hotbed_proto.farm_queue import Needs


class Form(Struct):
    name: Annotated[str, Meta(min_length=1, max_length=3)]
    needs: Needs | None = None
    events: tuple[Literal["on", "off"], ...] = ()
    point: tuple[int, int] = (0, 0)
    counts: dict[str, Annotated[int, Meta(ge=1)]] = {}
    day: date | None = None
    every: Annotated[float, Meta(ge=1e-6)] = 1


def complaint_about(data):
    try:
        msgspec.convert(data, Form)
    except msgspec.ValidationError as error:
        return what_is_invalid(error, Form)
    return ""


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"needs": {"nozzle": 11}}, 'the field "needs.nozzle" must be at most 10'),
        ({"needs": {"nozzle": 0}}, 'the field "needs.nozzle" must be more than 0'),
        ({"needs": {"nozzle": "big"}}, 'the field "needs.nozzle" must be a number'),
        ({"needs": {"tags": ["a", ""]}}, 'item 2 of the field "needs.tags" must not be empty'),
        ({"name": "long"}, 'the field "name" must have at most 3 characters'),
        ({"events": ["of"]}, "item 1 of the field \"events\" cannot be 'of'; choose from off, on"),
        ({"point": [1]}, 'the field "point" must have exactly 2 items'),
        ({"counts": {"a": 0}}, 'each value of the field "counts" must be at least 1'),
        ({"day": "24.12.2027"}, 'the field "day" must be a date, such as 2027-12-24'),
        ({"every": 0}, 'the field "every" must be at least 0.000001'),
    ],
)
def test_a_complaint_names_the_field_and_its_rule(fields, said):
    assert complaint_about({"name": "a"} | fields) == said


def test_a_missing_field_is_named():
    assert complaint_about({}) == 'the field "name" is missing'


NAMES = st.sampled_from([*Form.__struct_fields__, *Needs.__struct_fields__])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("ab\n", max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=4,
)


@given(JSON)
def test_no_complaint_is_in_msgspecs_words(data):
    said = complaint_about({"name": "a"} | data if isinstance(data, dict) else data)
    assert not any(raw in said for raw in ("`", "$", "Expected", "Invalid"))


async def test_a_closed_port_is_said_to_refuse():
    async with httpx.AsyncClient(trust_env=False, verify=False) as client:
        with pytest.raises(httpx.ConnectError) as caught:
            await client.get(f"http://ada:secret@127.0.0.1:{free_port()}/")
    assert why_unreachable(caught.value) == "it refused the connection"


def test_a_silent_server_is_said_not_to_answer():
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = HTTPConnection(*server.getsockname(), timeout=0.01)
        with pytest.raises(TimeoutError) as caught:
            connection.request("GET", "/") or connection.getresponse()
        connection.close()
    assert why_unreachable(caught.value) == "no answer came in time"
