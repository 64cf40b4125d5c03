"""Seeded scenarios of commands in any order, for what no author would think to combine."""

import random

CONFIG = """
[firmware_retraction]
retract_length: 0.6
[force_move]
enable_force_move: True
[extruder_stepper helper]
extruder: extruder
step_pin: PD5
dir_pin: PD6
microsteps: 16
rotation_distance: 8
[skew_correction]
[skew_correction a]
xy_skew: 0.01
xz_skew: -0.005
yz_skew: 0.002
[bed_mesh]
mesh_min: 10, 10
mesh_max: 50, 50
fade_end: 6
[bed_mesh a]
version: 1
points:
    0.1, 0, -0.05
    0.2, 0.05, 0
    0.15, -0.1, -0.2
min_x: 10
max_x: 50
min_y: 10
max_y: 50
x_count: 3
y_count: 3
mesh_x_pps: 2
mesh_y_pps: 2
algo: lagrange
tension: 0.2
"""
XY, Z, E, F, SHIFT = (-2, 40), (-1, 7), (-0.5, 0.7), (3000, 9000), (-1, 1)
# A command, how common it is, and the ranges or choices of its parameters. Each may be left out.
COMMANDS = [
    ("G1", 14, {"X": XY, "Y": XY, "Z": Z, "E": E, "F": F}),
    ("G2", 1, {"X": XY, "Y": XY, "I": (-4, 4), "J": (-4, 4), "E": E}),
    ("G3", 1, {"Z": Z, "I": (-4, 4), "J": (-4, 4), "F": F}),
    ("G92", 2, {"X": XY, "Z": Z, "E": E}),
    *((name, 1, {}) for name in ("G90", "G90", "G91", "M82", "M83", "G10", "G11", "M400")),
    ("M220", 1, {"S": (40, 200)}),
    ("M221", 1, {"S": (40, 200)}),
    ("M204", 1, {"S": (500, 3000), "P": (500, 3000), "T": (500, 3000)}),
    ("SET_GCODE_OFFSET", 2, {"X=": SHIFT, "Z_ADJUST=": SHIFT, "Y=": SHIFT, "MOVE=": "01"}),
    ("SAVE_GCODE_STATE", 2, {"NAME=": "ab"}),
    ("RESTORE_GCODE_STATE", 2, {"NAME=": "ab", "MOVE=": "01", "MOVE_SPEED=": (20, 90)}),
    ("SET_RETRACTION", 1, {"RETRACT_LENGTH=": (0, 1), "UNRETRACT_EXTRA_LENGTH=": (0, 0.3)}),
    ("SET_PRESSURE_ADVANCE", 1, {"ADVANCE=": (0, 0.1), "EXTRUDER=": ["extruder", "helper"]}),
    ("SYNC_EXTRUDER_MOTION EXTRUDER=helper", 1, {"MOTION_QUEUE=": ["", "extruder"]}),
    ("SET_VELOCITY_LIMIT", 1, {"VELOCITY=": (40, 300), "MINIMUM_CRUISE_RATIO=": (0, 1.1)}),
    ("BED_MESH_PROFILE LOAD=a", 1, {}),
    ("BED_MESH_OFFSET", 1, {"X=": (-5, 5), "ZFADE=": SHIFT}),
    ("BED_MESH_CLEAR", 0.5, {}),
    ("SKEW_PROFILE LOAD=a", 0.3, {}),
    ("G28", 0.7, {"X": "0", "Z": "0"}),
]
LOOKS, LINES_BETWEEN_LOOKS = 15, 8


def scenarios():
    return {f"seed-{seed}": _scenario(random.Random(seed)) for seed in (1, 2, 3, 5)}


def _scenario(chance):
    lines = ["G28", "G1 X20 Y20 Z3 E0.5 F6000"]
    for _ in range(LOOKS):
        lines += ["@blind", *(_line(chance) for _ in range(LINES_BETWEEN_LOOKS)), "@watch"]
    # Lines that come one at a time may be joined into one move by one host, and not by the other.
    loose = {"true/moving_s": 1, "true/motors/*/abs_steps": 1000, "true/lowest_gap": 0.5}
    loose["*/stalls"] = 2
    loose["*/live_extruder_velocity"] = 1  # Klipper's is left over from the last move
    return {"config": CONFIG, "script": "\n".join(lines), "loose": loose}


def _line(chance):
    [(name, _, parameters)] = chance.choices(COMMANDS, [weight for _, weight, _ in COMMANDS])
    words = [name]
    for key, values in parameters.items():
        if chance.random() < 0.6:
            is_range = isinstance(values, tuple)
            words.append(
                key + (f"{chance.uniform(*values):.3f}" if is_range else chance.choice(values))
            )
    return " ".join(words)
