"""`hotbed up --sim-config` runs an owner's config on simulated boards, and leaves it untouched."""

import subprocess
import sys

import pytest

from harness.stack import hotbed
from hotbed.supervision._sim_config import copy_config
from hotbed_kernel.config.reader import read_config
from hotbed_motion.core.config_files import DiskFiles
from hotbed_proto.errors import Invalid
from hotbed_sim import standard_config

PROBE = """
[beacon]
canbus_uuid: 0123456789ab
y_offset: 15
home_xy_position: 175, 175
home_z_hop: 5

[stepper_z]
endstop_pin: probe:z_virtual_endstop
homing_retract_dist: 0
"""
OTHERS = """
[include parts/*.cfg]

[display]
lcd_type: ssd1306

[save_variables]
filename: {folder}/kept.cfg

[gcode_shell_command note]
command: touch {folder}/ran

#*# <---------------------- SAVE_CONFIG ---------------------->
#*# DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.
#*#
#*# [beacon model default]
#*# model_coef = 1.5, 1.85, 0.8, 0.5, 0.3
#*# model_domain = 1.85e-7, 1.93e-7
#*# model_range = 0.25, 4.95
#*# model_temp = 30
#*# model_offset = 0
"""
PART = """G28
G28 Z METHOD=CONTACT CALIBRATE=0
BED_MESH_CALIBRATE
SAVE_VARIABLE VARIABLE=prints VALUE=1
RUN_SHELL_COMMAND CMD=note
"""


@pytest.fixture
def source(tmp_path):
    (folder := tmp_path / "owner").mkdir()
    (folder / "parts").mkdir()
    sections = standard_config("/dev/serial/by-id/usb-no-such-board").split("\n\n")
    text = "\n\n".join(each for each in sections if "[probe]" not in each)
    (folder / "parts/probe.cfg").write_text(PROBE)
    (folder / "kept.cfg").write_text("[Variables]\nnozzle = 0.6\n")
    (config := folder / "printer.cfg").write_text(text + OTHERS.format(folder=folder))
    return config


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


async def test_a_printer_with_a_beacon_and_a_screen_prints_on_a_warped_bed(stack, source, tmp_path):
    before, shell = contents(source.parent), {"HOTBED_NODE_ALLOW_SHELL_COMMANDS": "true"}
    await stack.start("--compact", "--sim-config", source, "--sim-speed", 100, **shell)
    await stack.wait_until_ready()
    await stack.board("bed", warp=0.3)
    await stack.upload("part.gcode", PART)
    rehearsal = (await stack.http.get("/farm/printers/sim1/preflight?path=part.gcode")).json()
    assert rehearsal["findings"] == []
    await stack.post("/printer/print/start", filename="part.gcode")
    await stack.wait_for("print_stats", state="complete")

    heights = [z for row in (await stack.status("bed_mesh"))["probed_matrix"] for z in row]
    assert 0.2 < max(heights) - min(heights) < 0.3  # the mesh stops short of the bed's edges
    assert (await stack.status("save_variables"))["variables"] == {"nozzle": 0.6, "prints": 1}
    assert contents(source.parent) == before
    control = [sys.executable, "-m", "hotbed_sim.control", stack.data / "printers/sim1/sim"]
    subprocess.run([*control, "screen", f"file={tmp_path}/a.png"], check=True)  # noqa: ASYNC221
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_copy_keeps_its_edits_until_its_source_changes_and_is_then_backed_up(source, tmp_path):
    copy = tmp_path / "printer.cfg"
    places = copy, tmp_path / "sim", tmp_path / "stamp"
    copy_config(source, *places)
    copy.write_text(edited := "# edited\n" + copy.read_text())
    copy_config(source, *places)
    assert copy.read_text() == edited

    (source.parent / "parts/more.cfg").write_text("[mcu head]\nserial: /dev/ttyACM7\n")
    copy_config(source, *places)
    assert [each.read_text() for each in tmp_path.glob("printer-*.cfg")] == [edited]
    port = read_config(str(copy), DiskFiles()).sections["mcu head"].options["serial"]
    assert port.text == f"{tmp_path}/sim/mcu-head"
    assert "/dev/" not in copy.read_text() and "canbus" not in copy.read_text()


def test_a_missing_file_is_named(source, tmp_path):
    done = hotbed("up", "--data", tmp_path / "data", "--sim-config", tmp_path / "none.cfg")
    assert done.returncode and f"there is no file {tmp_path}/none.cfg" in done.stderr
    (source.parent / "parts/more.cfg").write_text("[include mainsail.cfg]\n")
    with pytest.raises(Invalid, match=r"more\.cfg:1 cannot read .*mainsail\.cfg"):
        copy_config(source, tmp_path / "printer.cfg", tmp_path / "sim", tmp_path / "stamp")
