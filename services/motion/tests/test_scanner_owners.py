"""Each owner's Beacon or Cartographer, on that owner's frame, without the rest of the printer."""

import json
import re
from pathlib import Path

import pytest
from motion_bench import open_bench
from scanner_bench import TOUCH_HOME, mesh_error, z_error

from harness.peers import peer
from hotbed_kernel.config.reader import read_config
from hotbed_motion.core.config_files import DiskFiles

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

CORPUS = Path(__file__).parents[4] / "shared/corpus/configs"
OWNERS = ["0xdreadnaught-v24", "1laurman-lv2.4", "3d-cnc-voron-trident", "7r0j4ner-voron-backup"]
OWNERS += ["alexander-t-moss-trident-backup", "vcore-a"]
KEPT = r"mcu|printer|board_pins|stepper_[xyz]\d?|beacon|scanner|cartographer|bed_mesh|safe_z_home"
KEPT += "|z_tilt|quad_gantry_level"
LEVELLING = {"quad_gantry_level": "QUAD_GANTRY_LEVEL", "z_tilt": "Z_TILT_ADJUST"}
BED = {"tilt_x": 0.2, "tilt_y": -0.1, "warp": 0.3}


def frame_and_probe(name):
    path = CORPUS / name / "printer.cfg"
    if not path.exists():
        owners = {each["name"]: each for each in json.loads((CORPUS / "recent.json").read_text())}
        path = Path(peer("OWNER_CONFIGS", "the owners' configs"), name, owners[name]["path"])
    text = ""
    for section in read_config(str(path), DiskFiles()).sections.values():
        if not re.fullmatch(KEPT, section.kind) or (section.saved and section.kind == "bed_mesh"):
            continue
        options = {key: option.text for key, option in section.options.items()}
        if options.keys() & {"serial", "canbus_uuid"}:
            options = {k: v for k, v in options.items() if not k.startswith(("canbus", "restart"))}
            options["serial"] = "@SERIAL@" + ("" if section.name == "mcu" else f"-{section.label}")
        if section.kind.startswith("stepper_"):  # it has lost its driver, and Kalico's homing
            options["step_pulse_duration"] = "0.0000001"
            options.pop("min_home_dist", None)
        if options.get("endstop_pin", "").startswith("tmc"):
            options["endstop_pin"] = f"free_{section.label}"
        text += f"[{section.name}]\n"
        text += "".join(f"{k}: " + v.replace("\n", "\n  ") + "\n" for k, v in options.items())
    return text


@pytest.mark.parametrize("name", OWNERS)
async def test_an_owners_probe_homes_levels_and_scans_the_true_bed(tmp_path, shared, name):
    async with open_bench(tmp_path, config=frame_and_probe(name)) as bench:
        await bench.sim("bed", **BED)
        await bench.run("G28\nPROBE\nBED_MESH_CALIBRATE")
        near, far = (bench["toolhead"][end][:2] for end in ("axis_minimum", "axis_maximum"))
        error = mesh_error(bench["bed_mesh"], BED, near, far, zero=None)
        print(f"{name}: the mesh is within {error:.4f} mm")
        assert error < 0.01

        objects = bench.driver.objects()
        await bench.run("BED_MESH_CLEAR")
        await bench.sim("bed", tilt_x=0, tilt_y=0, warp=0)
        for section in LEVELLING.keys() & objects:
            await bench.sim("slip", name="stepper_z1", mm=0.8)
            await bench.run(f"{LEVELLING[section]}\nG28 Z")
            assert await z_error(bench) == pytest.approx(0, abs=0.01)
        for kind in TOUCH_HOME.keys() & objects:
            await bench.run(TOUCH_HOME[kind])
            assert await z_error(bench) == pytest.approx(0, abs=0.02)
