"""Containers unpack to the G-code that went in, or are refused with the cause."""

import gzip
import hashlib
import io
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import pytest
from gcode_samples import bgcode, fields, meatpack, picture, read, sliced, tower, unpacked, zipped
from hypothesis import given, strategies as st

from hotbed_metadata import UnreadableFile
from hotbed_metadata.decoders import restore_spaces, unpack_meatpack
from hotbed_metadata.reader import Reader

GCODE = sliced().encode()
PLATE = {
    "Metadata/plate_1.gcode": GCODE,
    "Metadata/plate_1.gcode.md5": hashlib.md5(GCODE).hexdigest().upper(),
    "Metadata/plate_1.png": picture(),
}
BITMAP = picture("BMP")
GX_OFFSETS = 58, 58 + len(BITMAP), 58 + len(BITMAP), 600
CONTAINERS = {
    "gzip": gzip.compress(GCODE, mtime=0),
    "gzip in two members": gzip.compress(GCODE[:99], mtime=0) + gzip.compress(GCODE[99:], mtime=0),
    "ufp": zipped({"/3D/model.gcode": GCODE, "/Metadata/thumbnail.png": picture()}),
    "3mf": zipped(PLATE),
    "gx": struct.pack("<16sIIII26x", b"xgcode 1.0\n", *GX_OFFSETS) + BITMAP + GCODE,
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_a_container_gives_its_gcode_and_its_preview(kind):
    assert unpacked(CONTAINERS[kind]) == GCODE
    report = read(CONTAINERS[kind])
    assert report.fields() == fields(GCODE)
    assert len(report.thumbnails) == (0 if "gzip" in kind else 1)


def test_the_first_of_several_plates_is_taken_and_the_user_is_told():
    content = zipped({"Metadata/plate_10.gcode": "G28\n", "Metadata/plate_2.gcode": GCODE})
    assert unpacked(content) == GCODE
    assert "2 plates" in fields(content)["warnings"][0]


@pytest.mark.parametrize("compression", range(4))
@pytest.mark.parametrize("encoding", range(3))
@pytest.mark.parametrize("checksum", [True, False])
def test_binary_gcode_unpacks_in_every_compression_and_encoding(compression, encoding, checksum):
    content = bgcode(tower().encode(), compression, encoding, checksum)
    assert tower().encode() in unpacked(content)
    report = read(content)
    found = report.metadata
    assert (found.slicer_version, found.estimated_time, found.nozzle_diameter) == (
        "2.8.1",
        125,
        0.6,
    )
    assert len(report.thumbnails) == 1


@given(st.lists(st.text("GMXYE0123456789. -;é", min_size=1)))
def test_meatpack_gives_back_any_lines(lines):
    text = "".join(line + "\n" for line in lines).encode()
    assert unpack_meatpack(meatpack(text)) == text


def test_meatpack_without_spaces_gets_them_back_in_moves_alone():
    text = b"G1X1.5E-2F300;Go ON\nGET_POSITION\nM117 ABC\n"
    packed = b"\xff\xff\xf7" + meatpack(text, alphabet=b"0123456789.E\nGX")
    spaced = restore_spaces(unpack_meatpack(packed))
    assert spaced == b"G1 X1.5 E-2 F300;Go ON\nGET_POSITION\nM117 ABC\n"


def flipped(content, at):
    changed = bytearray(content)
    changed[at] ^= 1
    return bytes(changed)


BINARY = bgcode(GCODE)
REFUSED = {
    "fails its checksum": flipped(BINARY, -10),
    "version 2": b"GCDE\2" + BINARY[5:],
    "claims more than": BINARY[:10] + struct.pack("<HHI", 1, 0, 2**31),
    "cut short": BINARY[:10],
    "CRC check failed": flipped(CONTAINERS["gzip"], -6),
    "Bad CRC-32": flipped(zipped({"a.gcode": GCODE}, zipfile.ZIP_STORED), 200),
    "MD5": zipped(PLATE | {"Metadata/plate_1.gcode": b"G28\n"}),
    "holds no G-code": zipped({"3D/3dmodel.model": "<model/>"}),
    "other than deflate": zipped({"a.gcode": GCODE}, zipfile.ZIP_BZIP2),
    "too many files": zipped({f"{number:0200}": "" for number in range(5000)}),
    "packed twice": gzip.compress(CONTAINERS["gzip"]),
    "empty": gzip.compress(b""),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_container_is_refused_with_the_cause(cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(REFUSED[cause])


@pytest.mark.parametrize("content", [BINARY, CONTAINERS["gzip"], CONTAINERS["3mf"]], ids=range(3))
@pytest.mark.parametrize("kept", [8, 200, -1])
def test_a_truncated_container_is_refused(content, kept):
    with pytest.raises(UnreadableFile, match="cut short"):
        read(content[:kept])


def test_a_gzip_bomb_is_stopped_early_and_in_little_memory():
    bomb = gzip.compress(b"G" * 2**24) * 256
    taken = 0
    tracemalloc.start()
    try:
        with pytest.raises(UnreadableFile, match="100 times its size"):
            for chunk in Reader(io.BytesIO(bomb)).plain_gcode():
                taken += len(chunk)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert taken <= 2**26
    assert peak < 2**25


def test_a_zip_bomb_is_refused_before_it_is_unpacked():
    bomb = zipped({"a.gcode": b"G28\n" * 17_000_000})
    with pytest.raises(UnreadableFile, match="100 times its size"):
        next(Reader(io.BytesIO(bomb)).plain_gcode())


@pytest.mark.parametrize("content", [BINARY, CONTAINERS["gzip"], CONTAINERS["3mf"]], ids=range(3))
@given(data=st.data())
def test_a_changed_byte_never_gives_other_gcode(content, data):
    damaged = bytearray(content)
    damaged[data.draw(st.integers(4, len(content) - 1))] = data.draw(st.integers(0, 255))
    with suppress(UnreadableFile):
        assert unpacked(bytes(damaged)) == unpacked(content)
