"""G-code as web clients send it, for a printer that does not run Klipper."""

import pytest
from hypothesis import given, settings, strategies as st

from hotbed_motion._classic_gcode import classic_gcode
from hotbed_motion.node.printing._translation import Action, translate
from hotbed_proto import _operations as ops
from hotbed_proto.errors import HotbedError, Invalid, NotFound, Unsupported

STATUS = {
    "heaters": {"available_heaters": ["extruder", "extruder1", "heater_bed"]},
    "toolhead": {"extruder": "extruder"},
    **{name: {} for name in ("extruder", "extruder1", "heater_bed", "fan")},
}
SAVE, RESTORE = "SAVE_GCODE_STATE NAME=_ui_movement", "RESTORE_GCODE_STATE NAME=_ui_movement"

numbers = st.integers(-999, 999).map(lambda n: n / 4)
speeds = st.integers(1, 500).map(float)
axes = st.sampled_from("xyz")
operations = st.one_of(
    st.builds(ops.Jog, st.dictionaries(axes, numbers, min_size=1), speeds, st.booleans()),
    st.builds(ops.Home, st.sets(axes, max_size=2).map(sorted)),
    st.builds(ops.Extrude, numbers, speeds),
    st.sampled_from(STATUS["heaters"]["available_heaters"]).map(lambda h: ops.Heat({h: 60.5})),
    st.integers(0, 255).map(lambda level: ops.SetFan(level / 255)),
    st.builds(ops.SetSpeed, speeds),
    st.builds(ops.SetFlow, speeds),
    st.builds(ops.SetMotors, st.booleans()),
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(operations)
def test_an_operation_is_read_back_from_either_kind_of_gcode(operation):
    for script in (ops.for_klipper(operation, STATUS).script, "\n".join(classic_gcode(operation))):
        assert translate(script, STATUS, takes_gcode=False) == [operation]


@pytest.mark.parametrize(
    ("script", "steps"),
    [
        (f"{SAVE}\nG91\nG1 X-10 F6000\n{RESTORE}", [ops.Jog({"x": -10}, 100)]),
        (f"{SAVE}\nM83\nG1 E5 F300\n{RESTORE}", [ops.Extrude(5, 5)]),
        (f"{SAVE}\nG91\nG1 H2 X1\n{RESTORE}", ["G91\nG1 H2 X1\nG90"]),
        ("\ufeffM117 a\r\npause ; now\r\nM115", ["M117 a", Action("pause"), "M115"]),
        ('SDCARD_PRINT_FILE FILENAME="a; b.gcode"', [Action("print", "a; b.gcode")]),
        ("ACTIVATE_EXTRUDER EXTRUDER=extruder1", [ops.SelectTool(1, "extruder1")]),
        ("M104 S200\nG28 W\necho 1", ["M104 S200\nG28 W\necho 1"]),
    ],
)
def test_buttons_become_steps_and_the_firmwares_own_lines_stay(script, steps):
    assert translate(script, STATUS, takes_gcode=True) == steps


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ("SET_GCODE_OFFSET Z_ADJUST=0.1", Unsupported),
        ("SET_HEATER_TEMPERATURE HEATER=oven TARGET=9", NotFound),
        ("SET_HEATER_TEMPERATURE HEATER=extruder TARGET=nan", Invalid),
        (f"{SAVE}\nG91\nG1 X1 F0\n{RESTORE}", Invalid),
    ],
)
def test_what_the_firmware_would_pass_over_is_refused(script, error):
    with pytest.raises(error):
        translate(script, STATUS, takes_gcode=True)


WORDS = [*f"{SAVE} {RESTORE} G1 G91 M104 M106 M23 SET_FAN_SPEED X F T1e9 S- = ' ; 9".split(), "\n"]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from(WORDS)).map(" ".join), st.booleans())
def test_any_script_gives_steps_or_a_clear_error(script, takes_gcode):
    try:
        steps = translate(script, STATUS, takes_gcode=takes_gcode)
    except HotbedError:
        return
    assert not any("_GCODE_STATE" in step.split()[0] for step in steps if isinstance(step, str))
