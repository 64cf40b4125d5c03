"""Real slicers' files, to their ends. It takes minutes, so it runs with the peers."""

import io
from pathlib import Path

import pytest
from marlin_bench import findings, open_marlin, print_to_the_end

from harness.peers import peer
from hotbed_metadata.packed import find_unpacker, unpack
from hotbed_metadata.packed.common import Extras

pytestmark = [pytest.mark.peer, pytest.mark.timeout(3600)]
# Some are sliced around the bed's middle.
BIG_BED = "[printer]\naxis_minimum: -200, -200, 0\naxis_maximum: 400, 400, 400"


def plain_gcode(file):
    packed = file.read_bytes()
    if unpacker := find_unpacker(packed):
        return b"".join(unpack(unpacker, io.BytesIO(packed), Extras()))
    return packed if file.suffix == ".gcode" else None


async def test_every_file_passes_preflight_and_reaches_its_end(tmp_path):
    folder = Path(peer("HOTBED_SLICED_FILES", "a folder of files from real slicers"))
    files = {file.name: text for file in folder.iterdir() if (text := plain_gcode(file))}  # noqa: ASYNC240
    assert files
    for name, text in sorted(files.items()):
        (place := tmp_path / str(len(text))).mkdir()
        async with open_marlin(place, BIG_BED, speed=1000, baud=0, soft_endstops=0) as bench:
            found = await findings(bench, text)
            print(name, *found, sep="\n    ")
            assert not any(finding.certain for finding in found), name
            await print_to_the_end(bench, text, 900)
