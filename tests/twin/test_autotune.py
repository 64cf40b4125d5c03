"""With the motors of the plugin's own file, drivers get the registers that the plugin gives them.

Nothing of that file is recorded, so this always needs the plugin itself.
"""

import random
import re
import shutil
from functools import partial
from pathlib import Path

import pytest

from harness.peers import peer
from twin import hosts
from twin.comparing import differences
from twin.playing import play
from twin.scenarios import Scenario

CHIPS = ("tmc2130", "tmc2208", "tmc2209", "tmc2240", "tmc2660", "tmc5160")
PINS = [f"P{port}{number}" for port in "DEFGH" for number in range(8)]
MOTORS_AT_ONCE = 10


def motor_sections(name, motor, rated, chance, pins):
    chip = chance.choice(CHIPS)
    return f"""
[manual_stepper {name}]
step_pin: {next(pins)}
dir_pin: {next(pins)}
enable_pin: {next(pins)}
microsteps: {chance.choice([16, 32, 64])}
rotation_distance: {chance.choice([4, 8, 22.68, 40])}
[{chip} manual_stepper {name}]
{"uart_pin" if chip in ("tmc2208", "tmc2209") else "cs_pin"}: {next(pins)}
{"rref: 12000" if chip == "tmc2240" else "sense_resistor: 0.075"}
run_current: {chance.uniform(0.4, 0.7) * min(rated.get(motor, 1.0), 1.4):.2f}
[autotune_tmc manual_stepper {name}]
motor: {motor}
voltage: {chance.choice([24, 36, 48])}
tuning_goal: {chance.choice(["auto", "silent", "performance", "autoswitch"])}
extra_hysteresis: {chance.randrange(4)}
tbl: {chance.randrange(4)}
toff: {chance.choice([0, 0, 1, 3])}
"""


def tuning(database, seed):
    """Some motors of the file, and one of its aliases, each on a driver chosen by chance."""
    chance, pins, text = random.Random(seed), iter(PINS), database.read_text()
    found = re.findall(r"(?ms)^\[motor_constants ([^]]*)\].*?^max_current: *([\d.]+)", text)
    rated = {name: float(amperes) for name, amperes in found}
    motors = chance.sample(list(rated), MOTORS_AT_ONCE - 1)
    motors.append(chance.choice(re.findall(r"(?m)^\[motor_alias (.*)\]", text)))
    enable = "\\n".join(f"MANUAL_STEPPER STEPPER=m{n} ENABLE=1" for n in range(len(motors)))
    return Scenario(
        config="".join(
            motor_sections(f"m{n}", m, rated, chance, pins) for n, m in enumerate(motors)
        ),
        script=f'@differs Tuned drivers: true/drivers/*\n@connect\n@agrees\n@raw "{enable}"',
        only=["status/configfile/settings/autotune*"],
    )


@pytest.mark.peer
@pytest.mark.parametrize("seed", range(8))
async def test_drivers_are_tuned_as_by_the_plugin(seed, tmp_path, monkeypatch):
    checkout = peer("KLIPPER_PLUGINS", "a copy of Klipper with plugins")
    database = Path(checkout, "klippy/extras/motor_database.cfg")
    scenario = tuning(database, seed)
    klipper = await play(scenario, partial(hosts.klipper, name="plugins"))
    assert sum("/registers/" in path for path in klipper[-1]) > 4 * MOTORS_AT_ONCE

    (tmp_path / "klipper_tmc_autotune").mkdir()  # where the plugin's installer leaves it
    shutil.copy(database, tmp_path / "klipper_tmc_autotune")
    monkeypatch.setenv("HOME", str(tmp_path))
    if found := differences(scenario, klipper, await play(scenario, hosts.hotbed)):
        pytest.fail("\n".join(found), pytrace=False)
