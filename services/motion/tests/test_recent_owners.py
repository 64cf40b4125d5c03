"""Configs that owners published from 2024 to 2026, on simulated boards."""

import json
import shutil
from pathlib import Path

import pytest
from motion_bench import on_simulated_ports, open_bench

from harness.peers import peer
from hotbed_motion.offline import check

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

LIST = Path(__file__).parents[4] / "shared/corpus/configs/recent.json"
OWNERS = {each["name"]: each for each in json.loads(LIST.read_text())} if LIST.exists() else {}
LEVELLING = {"quad_gantry_level": "QUAD_GANTRY_LEVEL", "z_tilt": "Z_TILT_ADJUST"}
# This owner's mesh reaches past the end of Y.
MENDED = {"1933ford-klipper-backup": (b"mesh_max: 268,305", b"mesh_max: 268,295")}


def config_of(name):
    folder = peer("OWNER_CONFIGS", "a folder with a checkout of each owner's configs")
    return Path(folder, name, OWNERS[name]["path"])


@pytest.mark.parametrize("name", [name for name in OWNERS if OWNERS[name]["native"]])
async def test_a_config_starts_homes_and_probes(tmp_path, monkeypatch, name):
    monkeypatch.setenv("HOME", str(tmp_path))  # owners save their variables under ~
    folder = tmp_path / "printer_data/config"
    shutil.copytree(config_of(name).parent, folder, ignore_dangling_symlinks=True)
    config = folder / "printer.cfg"
    config.write_bytes(config.read_bytes().replace(*MENDED.get(name, (b"", b""))))
    report = check(config)
    assert report.errors == []
    assert [each for each in report.warnings if "is not supported" in each.message] == []

    async with open_bench(folder, config=on_simulated_ports(folder)) as bench:
        await bench.wait(5)  # for the delayed_gcode that many run at the start
        await bench.run("G28")
        assert bench["toolhead"]["homed_axes"] == "xyz"
        objects = bench.driver.objects()
        for section in LEVELLING.keys() & objects:
            await bench.run(f"{LEVELLING[section]}\nG28")
            assert bench[section]["applied"]
        if "z_calibration" in objects:
            await bench.run("CALIBRATE_Z")
            assert bench["z_calibration"]["last_query"]
        if "bed_mesh" in objects and "PROBE" in bench.driver.help():
            await bench.run("BED_MESH_CLEAR\nBED_MESH_CALIBRATE")
            assert len(bench["bed_mesh"]["probed_matrix"]) >= 3
        assert bench.driver.state == "ready", bench.driver.state_message
        assert json.dumps({name: bench[name] for name in objects})


@pytest.mark.parametrize("name", [name for name in OWNERS if not OWNERS[name]["native"]])
def test_any_other_is_told_once_how_to_join(name):
    if not (config := config_of(name)).exists():
        pytest.skip(f"there is no {config}")
    errors = [each.message for each in check(config).errors]
    assert [each for each in errors if "=klippy:" in each] == errors[:1] != []
