"""Integers, dictionaries and frames, against Klipper's docs/Protocol.md."""

import json
import struct
import zlib

import pytest
from hypothesis import given, strategies as st
from mcu_model_board import block, contents, crc16

from hotbed_kernel.mcu.dictionary import (
    Dictionary,
    Message,
    ProtocolError,
    decode_integer,
    encode_integer,
)
from hotbed_kernel.mcu.frames import Framer

DOCUMENT = {
    "config": {"CLOCK_FREQ": 16000000},
    "enumerations": {"pin": {"PC0": [16, 8], "gpio5": [40, 2], "ADC_TEMPERATURE": 254}},
    "commands": {"spi_send oid=%c data=%*s": 130, "get_clock": -3},
    "responses": {"stepper_position oid=%c pos=%i": -7, "clock clock=%u": 9, "pong data=%*s": 10},
}


def dictionary(**changes):
    return Dictionary.from_json(json.dumps(DOCUMENT | changes).encode())


def records(commands):
    return b"".join(struct.pack("<QBB22s", 0, len(each), 0, each) for each in commands)


@pytest.mark.parametrize(
    ("low", "high", "size"),
    [(-32, 95, 1), (-4096, 12287, 2), (-524288, 1572863, 3), (-67108864, 201326591, 4)],
)
def test_integers_take_the_bytes_that_the_protocol_says(low, high, size):
    sizes = [len(encode_integer(value)) for value in (low - 1, low, high, high + 1)]
    assert sizes == [size + 1, size, size, size + 1]


@given(st.integers(-(1 << 31), (1 << 32) - 1))
def test_an_integer_comes_back_with_the_same_32_bits(value):
    encoded = encode_integer(value)
    decoded, end = decode_integer(encoded, 0)
    assert (decoded % (1 << 32), end) == (value % (1 << 32), len(encoded))


@pytest.mark.parametrize("value", [1 << 32, -(1 << 31) - 1])
def test_an_integer_over_32_bits_is_refused(value):
    with pytest.raises(ProtocolError, match="32 bits"):
        encode_integer(value)


def test_commands_are_encoded_with_ids_of_any_sign_and_length():
    assert dictionary().command("get_clock").encode({}) == b"\x7d"
    encoded = dictionary().command("spi_send").encode({"oid": 3, "data": b"ab", "newer": 1})
    assert encoded == b"\x81\x02\x03\x02ab"


def test_a_command_that_cannot_be_sent_says_why():
    with pytest.raises(ProtocolError, match='without the command "reset"'):
        dictionary().command("reset")
    with pytest.raises(ProtocolError, match='unknown field "data"'):
        dictionary().command("spi_send").encode({"oid": 3})
    with pytest.raises(ProtocolError, match="over 59 bytes"):
        dictionary().command("spi_send").encode({"oid": 3, "data": bytes(56)})


def test_responses_are_signed_or_not_as_declared():
    assert dictionary().decode(b"\x79\x01\x7f" + b"\x09\x7f") == [
        ("stepper_position", {"oid": 1, "pos": -1}),
        ("clock", {"clock": 0xFFFFFFFF}),
    ]


@given(st.binary(max_size=59))
def test_any_bytes_decode_to_whole_responses_or_none(content):
    for name, values in dictionary().decode(content):
        assert values.keys() == dictionary().response(name).fields.keys()


def test_a_string_longer_than_its_block_is_not_a_response():
    assert dictionary().decode(b"\x0a\x05abc") == []


def test_ranges_of_an_enumeration_are_spelt_out():
    numbers = [dictionary().number("pin", name) for name in ("PC7", "PC8", "gpio6", "gpio0")]
    assert numbers == [23, None, 41, None]
    assert dictionary().name("pin", 254) == "ADC_TEMPERATURE"


@pytest.mark.parametrize(
    "changes",
    [
        {"config": {}},
        {"config": {"CLOCK_FREQ": 0}},
        {"config": {"CLOCK_FREQ": "fast"}},
        {"commands": []},
        {"commands": {"": 1}},
        {"commands": {"a b": 1}},
        {"commands": {"a": float("inf")}},
        {"enumerations": {"pin": {"P0": [0, 10**9]}}},
        {"enumerations": {"pin": {"P0": None}}},
    ],
)
def test_a_malformed_dictionary_is_refused(changes):
    with pytest.raises(ProtocolError, match="dictionary"):
        dictionary(**changes)


@pytest.mark.parametrize("text", [b"", b"[]", b"\xff", b"[" * 100_000, b" " * (2 << 20)], ids=len)
def test_what_is_no_dictionary_is_refused_plain_or_compressed(text):
    for read, data in [
        (Dictionary.from_json, text),
        (Dictionary.from_compressed, text),
        (Dictionary.from_compressed, zlib.compress(text)),
    ]:
        with pytest.raises(ProtocolError, match="dictionary"):
            read(data)


def test_the_first_command_to_a_board_is_framed_as_specified():
    assert crc16(b"123456789") == 0x6F91  # the check value of CRC-16/MCRF4XX
    identify = Message.parse("identify offset=%u count=%c", 1).encode({"offset": 0, "count": 40})
    assert Framer().frame(identify) == block(0, b"\x01\x00\x28")


@given(st.lists(st.lists(st.binary(min_size=1, max_size=22), max_size=40), max_size=5))
def test_packed_records_arrive_whole_in_order_and_in_sequence(batches):
    framer = Framer()
    stream = b"".join(framer.pack(records(batch)) for batch in batches)
    blocks = contents(stream)
    assert stream == b"".join(block(number, content) for number, content in enumerate(blocks))
    assert b"".join(blocks) == b"".join(command for batch in batches for command in batch)
    assert all(len(content) <= 59 for content in blocks)


def test_blocks_are_filled_without_splitting_a_command():
    assert [len(each) for each in contents(Framer().pack(records([bytes(8)] * 15)))] == [56, 56, 8]


@pytest.mark.parametrize("bad", [bytes(31), bytes(32), struct.pack("<QB23x", 0, 23)], ids=len)
def test_malformed_records_are_refused(bad):
    with pytest.raises(ValueError, match="record"):
        Framer().pack(bad)
