"""[shaketune]: Shake&Tune's own command line judges the recordings."""

import asyncio
import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from motion_bench import open_bench

from harness.peers import peer
from harness.waiting import until
from hotbed_motion.driver import CommandError

CONFIG = """
[adxl345]
cs_pin: PK0
[resonance_tester]
accel_chip: adxl345
probe_points: 30, 30, 10
[shaketune]
number_of_results_to_keep: 2
dpi: 100
"""
SHAKE = "EXCITATE_AXIS_AT_FREQ FREQUENCY=40 DURATION=1 CREATE_GRAPH=1"


async def drawn(bench, line):
    return draw(await bench.run(line))


def draw(console):
    """Run what the console says to run. Returns what that printed."""
    folder = peer("SHAKETUNE", "a checkout of Shake&Tune")
    python = peer("SHAKETUNE_PYTHON", "a Python that has Shake&Tune's libraries")
    words = shlex.split(re.search(r"python (-m .*)", console)[1])
    recording, picture = Path(words[3]), Path(words[5])
    if words[2] in ("input_shaper", "belts", "vibrations"):
        words += ["-k", peer("KLIPPER_V0_13", "a checkout of Klipper v0.13.0")]
    environ = os.environ | {"SHAKETUNE_IN_CLI": "1"}
    done = subprocess.run([python, *words], cwd=folder, env=environ, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert picture.read_bytes().startswith(b"\x89PNG") and recording.exists()
    return done.stdout


@pytest.mark.peer
@pytest.mark.timeout(500)
async def test_shaketune_draws_each_graph_and_finds_the_true_resonance(tmp_path):
    async with open_bench(tmp_path, CONFIG) as bench:
        await bench.sim("resonance", x_hz=62, y_hz=41)
        await bench.run("G28")
        sweep = "FREQ_START=25 FREQ_END=90 HZ_PER_SEC=4"
        for axis, hz in (("X", 62), ("Y", 41)):
            said = await drawn(bench, f"AXES_SHAPER_CALIBRATION AXIS={axis} {sweep}")
            assert float(re.search(r"1 @ ([\d.]+) Hz", said)[1]) == pytest.approx(hz, rel=0.05)
        said = await drawn(bench, f"COMPARE_BELTS_RESPONSES {sweep}")
        assert float(re.search(r"similarity: ([\d.]+)", said)[1]) > 90  # the belts are alike
        assert "axes_map: x, y, z" in await drawn(bench, "AXES_MAP_CALIBRATION")
        await drawn(bench, SHAKE)
        await drawn(bench, "CREATE_VIBRATIONS_PROFILE SIZE=50 MAX_SPEED=122 SPEED_INCREMENT=10")


async def test_only_the_newest_whole_recordings_are_kept(tmp_path):
    folder = tmp_path / "ShakeTune_results/static_freq"
    folder.mkdir(parents=True)
    (folder / "mine.stdata").touch()
    async with open_bench(tmp_path, CONFIG) as bench:
        with pytest.raises(CommandError, match=r"(?i)home"):
            await bench.run(SHAKE)
        await bench.run("G28")
        with pytest.raises(CommandError, match="would take"):
            await bench.run("AXES_SHAPER_CALIBRATION FREQ_START=50 FREQ_END=40")
        made = [re.search(r"is in (\S+)\. ", await bench.run(SHAKE))[1] for _ in range(3)]
        assert set(folder.iterdir()) == {folder / "mine.stdata", *map(Path, made[1:])}

        belts = tmp_path / "ShakeTune_results/belts"
        both = "COMPARE_BELTS_RESPONSES FREQ_START=30 FREQ_END=34"
        running = asyncio.create_task(bench.run(both))
        await until(lambda: any(belts.glob("*")), poll_s=0)
        bench.driver.emergency_stop("after the first belt")
        with pytest.raises(CommandError):
            await running
        await until(lambda: not any(belts.glob("*")))
