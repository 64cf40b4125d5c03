"""`hotbed check` names one cause for one mistake, and calls nothing harmless that guards."""

import re
from pathlib import Path

import pytest
from motion_bench import open_bench, problems

from harness.peers import peer
from hotbed_motion.offline import check
from hotbed_sim import standard_config

SAVED = """#*# <---------------------- SAVE_CONFIG ---------------------->
#*# DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.
#*#
"""
STANDARD = standard_config("port")
WITH_EDDY = STANDARD.replace("[probe]", "[probe_eddy_ng eddy]").replace(
    "endstop_pin: ^PA11", "endstop_pin: probe:z_virtual_endstop"
)
SENSOR = "[temperature_sensor case]\nsensor_type: SCD41\n"
HOMES_BY_STALL = (
    "[stepper_x]\nendstop_pin: tmc2209_stepper_x:virtual_endstop\n"
    "[tmc2209 stepper_x]\nuart_pin: PF0\ndiag_pin: PF1\nrun_current: 1\ndriver_sgthrs: 80\n"
)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (STANDARD.replace("corexy", "limited_scara"), 'kinematics "limited_scara"'),
        (STANDARD.replace("corexy", "scara"), '"scara"'),
        (STANDARD.replace("[extruder]", "[extrudr]"), 'did you mean "extruder"'),
        (STANDARD.replace("[stepper_y]", "[steper_y]"), 'did you mean "stepper_y"'),
        (STANDARD.replace("[probe]", "[Probe]"), 'did you mean "probe"'),
        (STANDARD.replace("[fan]", "[fan part]"), "takes no name"),
        (STANDARD.replace("[heater_fan hotend_fan]", "[heater_fan]"), "needs a name"),
        (STANDARD.replace("max_accel:", "max_acel:"), 'did you mean "max_accel"'),
        (STANDARD.replace("max_accel: 5000", ""), '"max_accel" is missing'),
        (STANDARD.replace(" PB", " head:PB"), 'unknown chip "head"'),
        (WITH_EDDY, "[probe_eddy_ng eddy]"),
        (STANDARD + "[palette2]\nserial: /dev/null", "a section of Klipper"),
        (STANDARD + "[replicape]\n[output_pin a]\npin: replicape:power_fan0", "has pins"),
        (STANDARD + "[gcode_macro T0_PARK]\ngcode:", "can't be a command"),
        (STANDARD + "[gcode_macro M600]\nrename_existing: M600.1\ngcode:", "no command M600"),
        (STANDARD + SENSOR + "max_temp: 70", "nothing would stop the printer"),
        (STANDARD + "[display]\nkil_pin: PF0", 'did you mean "kill_pin"'),
        (STANDARD + "[autotune_tmc stepper_x]\nmotor: any", "needs a driver's section"),
        (STANDARD + HOMES_BY_STALL + "[autotune_tmc stepper_x]\nsgt: 4", '"motor" is missing'),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_one_mistake_is_one_error(tmp_path, config, cause):
    errors, warnings = problems(tmp_path, config=config)
    assert len(errors) == 1 and cause in errors[0], errors
    assert [each for each in warnings if "stays dark" not in each] == []


@pytest.mark.parametrize(
    "extra",
    [
        "[board_pins b]\naliases: FAN0=PD0, SPARE=, FAN1=PD1",
        "[gcode_macro]\n[temperature_host]\n[buttons]",
        "[mcp4018 pot]\nwiper: 0.5\n[dac084S085 more]\nenable_pin: PF0",
    ],
)
def test_what_klipper_takes_is_taken(tmp_path, extra):
    assert problems(tmp_path, extra) == [[], []]


def test_a_sensor_that_guards_nothing_is_only_a_warning(tmp_path):
    errors, [warning] = problems(tmp_path, SENSOR)
    assert not errors and "SCD41" in warning


def test_a_second_saved_block_is_named(tmp_path):
    text = (
        STANDARD.replace("z_offset: 1\n", "") + f"{SAVED}\n{SAVED}#*# [probe]\n#*# z_offset = 1\n"
    )
    (tmp_path / "printer.cfg").write_text(text)
    [error] = check(tmp_path / "printer.cfg").errors
    assert "second SAVE_CONFIG header" in error.message
    assert error.line == text[: text.rindex(SAVED)].count("\n") + 1


def test_unsupported_sections_do_what_the_manual_says(tmp_path):
    page = (Path(__file__).parents[3] / "docs/reference/config-reference.md").read_text()
    table = page.partition("## Sections that stop the printer")[2].partition("\n## ")[0]
    headers = re.findall(r"(?m)^\| `(\[\w+\])`", table)
    errors, _ = problems(tmp_path, "\n".join(headers))
    assert headers
    assert [each for each in headers if each not in str(errors)] == []


@pytest.mark.peer
def test_no_section_of_klipper_is_unknown(tmp_path):
    klipper = Path(peer("KLIPPER", "a checkout of Klipper"))
    manual = (klipper / "docs/Config_Reference.md").read_text()
    headers = {*re.findall(r"(?m)^\[(\w[^]]*)\]$", manual)} - {"include my_other_config.cfg"}
    for module in (klipper / "klippy/extras").glob("*.py"):
        for prefix in re.findall(r"(?m)^def load_config(_prefix)?\(", module.read_text()):
            headers.add(module.stem + " name" * bool(prefix))
    assert len(headers) > 150
    of_other_kinematics = re.compile(r"stepper_(bed|arm|left|right)")
    for header in sorted(each for each in headers if not of_other_kinematics.match(each)):
        errors, _ = problems(tmp_path, f"[{header}]")
        assert not re.search("not a supported section|(takes no|needs a) name", str(errors)), header


async def test_a_displays_kill_button_stops_the_printer(tmp_path):
    extra = "[display]\nlcd_type: st7920\ncs_pin: PF1\nclick_pin: ^!PF2\nkill_pin: ^!PF0"
    async with open_bench(tmp_path, extra) as bench:
        await bench.run("M104 S200")
        await bench.wait(2)
        assert bench.driver.state == "ready"
        await bench.sim("set_input", name="display", active=True)
        await bench.state("shutdown")
        assert "kill button" in bench.driver.state_message
        await bench.wait(0.5)
        assert (await bench.sim())["heaters"]["extruder"]["duty"] == 0


def test_a_value_that_only_klipper_would_refuse_is_a_warning(tmp_path):
    (tmp_path / "printer.cfg").write_text(STANDARD.replace("control: pid", "control: PID", 1))
    report = check(tmp_path / "printer.cfg")
    assert report.errors == []
    assert ['is written "pid"' in each.message for each in report.warnings] == [True]


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("[mmu]\ngates: 4\n[mmu_machine]\n[stepper_mmu_gear]\nstep_pin: PF0", "Happy Hare"),
        ("[AFC]\n[AFC_extruder extruder]\n[AFC_stepper lane1]", "AFC"),
        ("[toolchanger]\n[tool T0]\n[tool T1]", "toolchanger"),
        ("[prtouch_v2]\n[bl24c16f]", "Creality"),
        ("[motion_minder]", "a plugin or a fork"),
        ("[fan]\nquiet_hours: 1\nspin_sense: 2\nvendor_id: 3", "a plugin or a fork"),
    ],
)
def test_a_printer_that_needs_klippers_host_is_told_in_one_line_how_to_join(tmp_path, extra, named):
    (folder := tmp_path / "config").mkdir()
    (first, *others), _ = problems(folder, extra)
    assert named in first
    assert first.endswith(f"hotbed up --printer NAME=klippy:{tmp_path}/comms/klippy.sock")
    assert [each for each in others if "unknown option" not in each or "klippy" in each] == []
