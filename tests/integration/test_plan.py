"""`hotbed plan` makes the steps that Klipper makes, as the reference cases' judge sees them."""

import gzip
import json
import subprocess
import sys

import pytest

from harness.stack import hotbed

CASES = [
    "arcs",
    "bed_mesh",
    "cartesian",
    "corexy_shaped",
    "delta",
    "microsteps_256",
    "overrides",
    "tiny_segments",
]


@pytest.fixture
def plan(shared, tmp_path):
    def run(case, *options):
        files, gcode = shared / "motion/cases" / case, tmp_path / "case.gcode"
        gcode.write_bytes(gzip.decompress(files.with_suffix(".gcode.gz").read_bytes()))
        done = hotbed("plan", gcode, "--config", files.with_suffix(".cfg"), "--json", *options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("case", CASES)
def test_the_stream_passes_the_judge_and_is_at_most_5_percent_longer(case, plan, shared, tmp_path):
    motion, stream, report = shared / "motion", tmp_path / "stream", tmp_path / "plan.json"
    report.write_text(plan(case, "--dict", motion / "mcu.dict", "--out", stream))
    judge = [sys.executable, motion / "steps.py", motion / "mcu.dict", stream, "--plan", report]
    judged = subprocess.run(
        [*judge, "--judge", motion / "expected.json", case], capture_output=True, text=True
    )
    details, verdict = judged.stdout.splitlines()
    assert verdict.startswith("PASS"), verdict
    assert json.loads(details)["judge"]["bytes_ratio"] <= 1.05


@pytest.mark.parametrize("case", ["bed_mesh", "overrides"])
def test_the_time_alone_is_klippers_print_time(case, plan, shared):
    expected = json.loads((shared / "motion/expected.json").read_text())["cases"][case]
    report = json.loads(plan(case, "--time-only"))
    assert report["print_time"] == pytest.approx(expected["print_time"], rel=1e-4)
    assert report["steps"] == {}


@pytest.mark.peer
def test_rounded_corners_pass_their_judge_and_save_12_percent(shared, tmp_path):
    motion, gcode = shared / "motion", tmp_path / "case.gcode"
    gcode.write_bytes(gzip.decompress((motion / "cases/corexy_shaped.gcode.gz").read_bytes()))
    unshaped = (motion / "cases/corexy_shaped.cfg").read_text().partition("[input_shaper]")[0]
    for name, section in ("plain", ""), ("blended", "[path_blending]\ntolerance: 0.05\n"):
        (config := tmp_path / f"{name}.cfg").write_text(unshaped + section)
        options = "--config", config, "--dict", motion / "mcu.dict", "--out", tmp_path / name
        assert hotbed("plan", gcode, *options).returncode == 0
    files = motion / "mcu.dict", config, gcode, tmp_path / "plain", tmp_path / "blended"
    judged = subprocess.run(
        [sys.executable, motion / "blending.py", *files, "0.05"], capture_output=True, text=True
    )
    verdict = judged.stdout.splitlines()[-1]
    assert verdict.startswith("PASS; time x") and float(verdict.partition("x")[2]) <= 0.88
