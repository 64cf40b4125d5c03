"""With several carriages, extra axes and every shaper, `hotbed plan` makes Klipper's steps."""

import gzip
import json
import runpy
import subprocess
from pathlib import Path
from random import Random

import pytest

from harness.peers import peer
from harness.stack import hotbed
from harness.step_streams import as_case, config


def motor(name, first_pin, options):
    pins = f"step_pin: PD{first_pin}\ndir_pin: !PD{first_pin + 1}\n"
    return f"[{name}]\n{pins}microsteps: 16\nrotation_distance: 40\n{options}\n"


def carriage(pin, endstop):
    return f"endstop_pin: PC{pin}\nposition_endstop: {endstop}\nposition_max: 600\n"


def wide(*sections):
    return "".join(f"[{name}]\nposition_max: 600\n" for name in sections)


TOOLS = (
    motor("extruder_stepper second", 12, "extruder:\npressure_advance: 0.03") + "[input_shaper]\n"
)
IDEX = wide("stepper_x", "stepper_y") + TOOLS
IDEX += motor("dual_carriage", 0, f"axis: x\nsafe_distance: 30\n{carriage(8, 600)}")
GANTRIES = wide("carriage x", "carriage gantry") + TOOLS
GANTRIES += f"[dual_carriage u]\nprimary_carriage: x\nsafe_distance: 30\n{carriage(8, 600)}"
GANTRIES += f"[dual_carriage v]\nprimary_carriage: gantry\nsafe_distance: 30\n{carriage(9, 600)}"
GANTRIES += motor("stepper c", 0, "carriages: u+v") + motor("stepper d", 2, "carriages: u-0.5*v")
AXES = wide("stepper_x", "stepper_y") + motor("manual_stepper a", 0, "accel: 900")
AXES += motor("manual_stepper b", 2, "")
MESH = """
[probe]
pin: PC9
z_offset: 1
[bed_mesh]
mesh_min: 0, 0
mesh_max: 200, 200
#*# <---------------------- SAVE_CONFIG ---------------------->
#*# DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.
#*#
#*# [bed_mesh default]
#*# version = 1
#*# points =
#*#   0.1, 0.5, 0.2
#*#   0.4, 0.0, 0.6
#*#   0.0, 0.3, 0.1
"""
MESH += "".join(
    f"#*# {option}\n"
    for option in (
        *("x_count = 3", "y_count = 3", "mesh_x_pps = 2", "mesh_y_pps = 2", "algo = lagrange"),
        *("tension = 0.2", "min_x = 0", "max_x = 200", "min_y = 0", "max_y = 200"),
    )
)
SHAPERS = """
[input_shaper]
shaper_type_x: mzv(n=10, tau=1.1)
shaper_freq_x: 31
shaper_type_y: ei(v_tol=0.02)
shaper_freq_y: 39
damping_ratio_y: 0.3
shaper_type_z: mzv(5, 0.9)
shaper_freq_z: 17
"""


def layers(motion, count):
    """Pieces of a sliced part, with relative E."""
    text = gzip.decompress((motion / "cases/corexy_shaped.gcode.gz").read_bytes()).decode()
    moves = [
        line.partition(";")[0] for line in text.splitlines() if line.startswith(("G1", "M204"))
    ]
    return [["M83", *moves[n * 700 : (n + 1) * 700]] for n in range(count)]


def with_tools(motion, pairs):
    """Each tool prints, and then both as a copy and as a mirror. `pairs` has each axis's two."""

    def select(which, mode="PRIMARY"):
        return [f"SET_DUAL_CARRIAGE CARRIAGE={pair[which]} MODE={mode}" for pair in pairs.values()]

    def go(mm):
        return [f"G1 {' '.join(f'{axis}{mm}' for axis in pairs)} F12000"]

    def feed(queue):
        return [f"SYNC_EXTRUDER_MOTION EXTRUDER=second MOTION_QUEUE={queue}"]

    home = f"SET_KINEMATIC_POSITION {' '.join(f'{axis}=600' for axis in pairs)}"
    shape = "SET_INPUT_SHAPER SHAPER_TYPE_X={} SHAPER_FREQ_X={} SHAPER_FREQ_Y={}".format
    parts = layers(motion, 6)
    lines = [*select(1), home, shape("ei", 38, 45), *select(0), shape("mzv", 61, 52), *parts[0]]
    for first, second in ((0, 1), (1, 0)):
        lines += [*go(600 * first), *select(second), *feed("extruder" * second), *parts[1 + first]]
    lines += [*go(0), *select(1), *go(280.003), *select(0), *select(1, "COPY"), *feed("extruder")]
    lines += [*parts[3], "SAVE_DUAL_CARRIAGE_STATE", *go(0), *select(1), *go(599), *select(0)]
    lines += [*select(1, "MIRROR"), *parts[4], "RESTORE_DUAL_CARRIAGE_STATE MOVE_SPEED=150"]
    return lines + parts[5]


def with_gantries(motion):
    lines = with_tools(motion, {"X": ("x", "u"), "Y": ("gantry", "v")})
    lines.insert(-350, "SET_STEPPER_CARRIAGES STEPPER=d CARRIAGES=0.98*u-v")
    return lines


def with_axes(motion):
    random, angle = Random(19), 0.0
    lines = [
        "MANUAL_STEPPER STEPPER=a GCODE_AXIS=A LIMIT_VELOCITY=40 LIMIT_ACCEL=1500",
        "MANUAL_STEPPER STEPPER=b GCODE_AXIS=B INSTANTANEOUS_CORNER_VELOCITY=4",
    ]
    for n, line in enumerate(line for part in layers(motion, 4) for line in part):
        angle += random.uniform(-0.4, 0.5)
        lines.append(line + f" A{angle:.3f}" * ("X" in line and n % 50 < 35))
        lines[-1] += f" B{random.uniform(0, 2):.3f}" * (line.startswith("G1") and n % 7 == 0)
        if n % 300 == 299:
            lines += [f"G1 A{angle + 9:.3f} B5 E0.5", f"G1 X20 Y190 A{angle:.3f} B-20"]
    return lines


def with_hops(motion):
    random, lines = Random(19), []
    for n, line in enumerate(line for part in layers(motion, 4) for line in part):
        lines.append(line + f" Z{random.uniform(1, 2):.3f}" * ("X" in line and n % 3 == 0))
    return lines


def idex(motion):
    return with_tools(motion, {"X": (0, 1)})


CASES = {  # the printer, what is added to its config, and the job
    "cartesian": ("cartesian", IDEX, idex),
    "hybrid_corexy": ("cartesian", f"{IDEX}[printer]\nkinematics: hybrid_corexy\n", idex),
    "hybrid_corexz": ("cartesian", f"{IDEX}[printer]\nkinematics: hybrid_corexz\n", idex),
    "two_gantries": ("generic", GANTRIES, with_gantries),
    "extra_axes": ("cartesian", AXES, with_axes),
    "extra_axes-mesh": (
        "cartesian",
        AXES,
        lambda m: ["BED_MESH_PROFILE LOAD=default", *with_axes(m)],
    ),
    "shapers": ("cartesian", wide("stepper_x", "stepper_y") + SHAPERS, with_hops),
    "shapers-corexz": (
        "cartesian",
        f"{wide('stepper_x', 'stepper_y')}{SHAPERS}[printer]\nkinematics: corexz\n",
        with_hops,
    ),
}


@pytest.mark.peer
@pytest.mark.parametrize("name", CASES)
def test_the_stream_passes_the_judge_against_klippers(name, shared, tmp_path):
    (printer, extra, job), motion = CASES[name], shared / "motion"
    klippy = Path(peer("KLIPPER", "a checkout of Klipper"), "klippy/klippy.py")
    python, dictionary = peer("KLIPPER_PYTHON", "a Python that runs Klipper"), motion / "mcu.dict"
    cfg, gcode, theirs, ours = (tmp_path / each for each in ("cfg", "gcode", "theirs", "ours"))
    extra += "[extruder]\nmax_extrude_cross_section: 1000\n"
    cfg.write_text(config(printer, extra) + MESH * name.endswith("mesh"))
    gcode.write_text(
        "\n".join(["SET_KINEMATIC_POSITION X=0 Y=0 Z=0", *job(motion), "G4 P2000", ""])
    )
    batch = [motion / "steady.py", klippy, cfg, "-i", gcode, "-o", theirs, "-d", dictionary]
    ran = subprocess.run([python, *batch], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr[-3000:]
    planned = hotbed("plan", gcode, "--config", cfg, "--dict", dictionary, "--out", ours, "--json")
    assert planned.returncode == 0, planned.stderr

    judge, description = runpy.run_path(motion / "steps.py"), json.loads(dictionary.read_text())
    expected, stream = (judge["Stream"](description, path.read_bytes()) for path in (theirs, ours))
    result, steps = stream.judge(as_case(expected)), [s.total for s in stream.steppers.values()]
    print(judge["verdict"](name, result), result["largest_shift_s"], steps)
    assert result["faults"] == []
    assert sorted(json.loads(planned.stdout)["steps"].values()) == sorted(steps)
    assert min(steps) > 0
