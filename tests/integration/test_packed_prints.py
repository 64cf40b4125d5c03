"""Files that are not plain text print, from upload to the last move."""

import gzip

import pytest
from gcode_samples import bgcode, zipped

PACKERS = {
    "part.bgcode": bgcode,
    "part.gcode.gz": gzip.compress,
    "part.ufp": lambda text: zipped({"/3D/model.gcode": text}),
    "part.gcode.3mf": lambda text: zipped({"Metadata/plate_1.gcode": text}),
}


@pytest.mark.shared_stack
async def test_each_kind_of_packed_file_prints_to_its_last_move(stack):
    await stack.gcode("G28")
    for number, (name, pack) in enumerate(PACKERS.items()):
        end = [100.5 + number, 50, 10, 0]
        await stack.upload(name, pack(b"G90\nG1 X%g Y50 Z10 F6000\n" % end[0]), print="true")
        await stack.wait_for("gcode_move", gcode_position=end)
        await stack.wait_for("print_stats", state="complete", filename=name)
