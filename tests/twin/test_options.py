"""Each option of each section is accepted, refused and defaulted as Klipper's host does it."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from hotbed_kernel.config.reader import read_config
from hotbed_kernel.config.sections import Option
from hotbed_motion.clock import RealClock
from hotbed_motion.drivers.klipper.loading import KlipperMachine, load_devices
from hotbed_motion.machine.printing.config_file import ConfigFile
from hotbed_motion.offline import Bystander
from twin.hosts import checkout_and_python
from twin.scenarios import Scenario
from twin.values import agree, matches

HERE = Path(__file__).parent
BASE = Scenario(without=["virtual_sdcard"]).config_text()
PARAGRAPHS = {}  # by the name of the peer that judges them, which is empty for Klipper itself
for each in (HERE / "sections.cfg").read_text().split("\n\n")[1:]:
    PARAGRAPHS.setdefault(re.match(r"(?:# peer: )?(\w*)", each)[1], []).append(each)
# Klipper reads these values without complaint, and fails as it connects or at their first use.
STRICTER = (
    *("*/heater=*", "*/heaters=*", "*/stepper=*", "*/steppers=*", "*/extruder=*", "*/accel_chip="),
    *("*/sensor_list=*", "*/z_positions=*", "*/gantry_corners=*", "multi_pin/pins=", "mcu/serial="),
    *("mcu/canbus_uuid=*", "angle/calibrate=*", "angle/sample_period=*", "thermistor/*=1"),
    *("*/speed=-1", "*/speed=0", "*/recover_velocity=*", "servo/*=-1", "servo/*=0.0199"),
    *("pwm_cycle_time/shutdown_value=*", "resonance_tester/min_freq=1000"),
    *("gcode_macro/rename_existing=1*", "bed_mesh/points=*", "bed_mesh/adaptive_margin=-1"),
)
# The manual's table has these, as "Configs that only hotbed takes".
LOOSER = (
    *("virtual_sdcard/path=None", "resonance_tester/probe_points=None", "*/retry_tolerance=0"),
    *("*/chain_length=*", "angle/calibrate=", "angle/stepper=", "endstop_phase/trigger_phase="),
    *("temperature_sensor/sensor_type=other", "*/adc_voltage=*", "*/voltage_offset=*"),
    *(
        "resonance_tester/accel_chip_x=*",
        "bed_mesh/mesh_radius=*",
        "input_shaper/damping_ratio_z=*",
    ),
    *("manual_stepper/homing_positive_dir=*", "manual_stepper/position_endstop=*"),
    *("tmc2660/driver_hend=*", "mcu/canbus_uuid=*"),
    *("probe_eddy_current/calibrate=", "probe_eddy_current/z_offset=1"),
    *("temperature_probe/drift_calibration=", "temperature_probe/m??_temp=-273.1499"),
)


class Text(str):
    def read(self, path, limit):
        return self.encode()


def load(paragraph, section=None, option=None, value=None):
    config = read_config("printer.cfg", Text(f"{BASE}\n{paragraph}"))
    if value is not None:
        config.sections[section].options[option] = Option("printer.cfg", [(1, value)], False)
    elif option:
        config.sections[section].options.pop(option, None)
    machine = KlipperMachine(config, Bystander(), RealClock(), offline=True)
    load_devices(machine)
    return machine


@pytest.fixture(scope="module", params=PARAGRAPHS, ids=lambda name: name or "mainline")
def judged(request):
    """Each paragraph, with what its peer made of it."""
    checkout, python = checkout_and_python(request.param)
    paragraphs = PARAGRAPHS[request.param]
    command = [python, HERE / "klippy_options.py", checkout]
    asked = json.dumps([BASE, paragraphs]).encode()
    answers = json.loads(subprocess.run(command, input=asked, stdout=subprocess.PIPE).stdout)
    return list(zip(paragraphs, answers, strict=True))


@pytest.mark.peer
@pytest.mark.timeout(900)
def test_settings_and_their_defaults_are_klippers(judged):
    found = []
    for paragraph, (expected, _) in judged:
        machine = load(paragraph)
        if machine.config.problems.errors or isinstance(expected, str):
            found.append(f"{paragraph[:20]!r}: {machine.config.problems.errors} {expected}"[:200])
            continue
        settings = machine.part(ConfigFile).status()["settings"]
        for section, options in expected.items():
            for option, value in options.items():
                ours = json.loads(json.dumps(settings.get(section, {}).get(option, "<absent>")))
                is_alike = agree(value, ours, 1e-6) or (type(ours) is bool and ours == value)
                if not is_alike and "{%" not in str(value):
                    found.append(f"[{section}] {option}: Klipper {value!r}, hotbed {ours!r}")
    if found:
        pytest.fail("\n".join(dict.fromkeys(found)), pytrace=False)


@pytest.mark.peer
@pytest.mark.timeout(900)
def test_a_changed_option_is_accepted_or_refused_as_klipper_does(judged):
    found = {}
    for paragraph, (_, trials) in judged:
        for section, option, value, refusal in trials:
            problems = load(paragraph, section, option, value).config.problems
            errors = problems.errors
            if any("Klipper would refuse it" in each.message for each in problems.warnings):
                continue
            place = f"{section.partition(' ')[0]}/{option}"
            if refusal and not errors and not matches(f"{place}={value}", LOOSER):
                found.setdefault(f"only Klipper refuses {place}", {})[value] = None
            elif errors and not refusal and not matches(f"{place}={value}", STRICTER):
                found.setdefault(f"only hotbed refuses {place}", {})[value] = None
            if len(errors) > 1 and place != "thermistor/beta":  # then two more points are needed
                found.setdefault(f"several errors for {place}", {})[value] = None
    if found:
        pytest.fail("\n".join(f"{key}: {list(found[key])}" for key in sorted(found)), pytrace=False)
