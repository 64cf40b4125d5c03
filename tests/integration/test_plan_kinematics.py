"""On each further kinematics, `hotbed plan` makes the steps that the real host makes."""

import gzip
import json
import re
import runpy
import subprocess
from pathlib import Path
from random import Random

import pytest

from harness.peers import peer
from harness.stack import hotbed
from harness.step_streams import as_case, config

SHAPED = "[input_shaper]\nshaper_freq_x: 52\nshaper_type_y: 2hump_ei\nshaper_freq_y: 41\n"
SHAPED += "shaper_freq_z: 33\n"
WIDE = "".join(
    f"[stepper_{axis}]\nposition_min: -200\nhoming_positive_dir: False\n" for axis in "xy"
)
ACCELS = f"{WIDE}[printer]\nmax_x_accel: 1700\nmax_y_accel: 900\nkinematics: limited_"
SPEEDS = "max_x_velocity: 150\nmax_y_velocity: 70\n"
CASES = {  # the peer, the printer, and what is added to its config
    "polar": ("KLIPPER", "polar", ""),
    "polar-shaped": ("KLIPPER", "polar", SHAPED),
    "rotary_delta": ("KLIPPER", "rotary_delta", ""),
    "rotary_delta-shaped": ("KLIPPER", "rotary_delta", SHAPED),
    "deltesian": ("KLIPPER", "deltesian", "[printer]\nslow_ratio: 0\n"),
    "deltesian-shaped": ("KLIPPER", "deltesian", f"[printer]\nslow_ratio: 0\n{SHAPED}"),
    "deltesian-slowed": ("KLIPPER", "deltesian", "[printer]\nslow_ratio: 1\n"),
    "winch": ("KLIPPER", "winch", ""),
    "winch-shaped": ("KLIPPER", "winch", SHAPED),
    "limited_cartesian": ("KLIPPER_KALICO", "cartesian", f"{ACCELS}cartesian\n{SPEEDS}"),
    "limited_corexy": ("KLIPPER_KALICO", "cartesian", f"{ACCELS}corexy\n"),
    "limited_corexz": ("KLIPPER_KALICO", "cartesian", f"{ACCELS}corexz\n{SPEEDS}"),
}
# Klipper's deltesian fails in its slow zones, for want of the two limits that this gives it.
MENDED = """
import runpy, sys
sys.path.insert(0, {klippy!r})
from kinematics.deltesian import DeltesianKinematics as kind
kind.max_velocity, kind.max_accel = 300., 3000.
runpy.run_path({steady!r}, run_name="__main__")
"""


def job(motion, is_limited):
    """The first layers of a sliced part, and then travels all over the bed."""
    sliced = gzip.decompress((motion / "cases/delta.gcode.gz").read_bytes()).decode().splitlines()
    lines = ["SET_KINEMATIC_POSITION X=60 Y=10 Z=20"]
    lines += [line for line in sliced[:2500] if not re.match(r"M10[67]", line)]
    random = Random(19)
    for n in range(150):
        x, y = (random.uniform(-100, 100) for _ in "xy")
        z = f"Z{random.uniform(1, 12):.2f}" * (n % 4 == 0)
        lines.append(f"G1 X{x:.3f} Y{y:.3f} {z} F{random.choice([4000, 9000, 18000])}")
        if is_limited and n == 50:
            lines += ["SET_KINEMATICS_LIMIT SCALE=1 Y_ACCEL=1100 Z_ACCEL=350", "M204 S1500"]
        if is_limited and n == 100:
            lines += ["SET_KINEMATICS_LIMIT X_VELOCITY=90 Z_VELOCITY=30 SCALE=0"]
    return "\n".join([*lines, "G4 P2000", ""])


def older_adc(dictionary):
    reports = dictionary.replace("next_clock=%u values=%*s", "next_clock=%u value=%hu")
    return reports.replace(" bytes_per_report=%c", "")


@pytest.mark.peer
@pytest.mark.parametrize("name", CASES)
def test_the_stream_passes_the_judge_against_the_real_hosts(name, shared, tmp_path):
    variable, printer, extra = CASES[name]
    klippy, motion = Path(peer(variable, "a checkout of that host"), "klippy"), shared / "motion"
    python = peer(f"{variable}_PYTHON", "a Python that runs that host")
    cfg, gcode, theirs, ours = (tmp_path / each for each in ("cfg", "gcode", "theirs", "ours"))
    cfg.write_text(config(printer, extra))
    gcode.write_text(job(motion, "limited" in name))
    dictionary = their_dictionary = motion / "mcu.dict"
    launcher = [motion / "steady.py"]
    if name == "deltesian-slowed":
        launcher = ["-c", MENDED.format(klippy=str(klippy), steady=str(launcher[0]))]
    if variable == "KLIPPER_KALICO":
        launcher, their_dictionary = [], tmp_path / "older.dict"  # it reads an ADC the older way
        their_dictionary.write_text(older_adc(dictionary.read_text()))
    batch = [klippy / "klippy.py", cfg, "-i", gcode, "-o", theirs, "-d", their_dictionary]
    ran = subprocess.run([python, *launcher, *batch], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr[-3000:]
    planned = hotbed("plan", gcode, "--config", cfg, "--dict", dictionary, "--out", ours)
    assert planned.returncode == 0, planned.stderr

    judge = runpy.run_path(motion / "steps.py")
    expected = judge["Stream"](json.loads(their_dictionary.read_text()), theirs.read_bytes())
    stream = judge["Stream"](json.loads(dictionary.read_text()), ours.read_bytes())
    result = stream.judge(as_case(expected))
    print(judge["verdict"](name, result), sum(each.total for each in stream.steppers.values()))
    assert result["faults"] == []
