from hypothesis import given, strategies as st
from nats.aio.client import Client

from hotbed_proto.kit.nats_client import OneUseClient

PIECES = [b"Hotbed-Boot", b"a", b":", b": ", b" ", b"\t", "é".encode(), b"\xff", b"1/2"]
LINES = st.lists(st.sampled_from(PIECES), max_size=6).map(b"".join)


@given(st.lists(LINES.filter(lambda line: not line.strip().startswith(b":"))))
def test_headers_are_read_as_the_library_reads_them(lines):
    raw = b"\r\n".join([*lines, b"", b""])
    assert OneUseClient._parse_header_lines(raw) == Client._parse_header_lines(raw)
