"""What the twin run can't judge of the sections that come from Klipper's plugins."""

from pathlib import Path

import pytest
from motion_bench import open_bench, problems

from harness.peers import peer
from hotbed_kernel.config.reader import read_config
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.driver import CommandError
from twin.scenarios import Scenario

TUNED = """
[tmc2209 stepper_x]
uart_pin: PK0
run_current: 1.0
[autotune_tmc stepper_x]
motor: Mine
"""
MOTORS = """# at 20 °C
[motor_alias mine]
motor: made-up
[motor_constants made-up]
resistance: 1.5
inductance: 0.003
holding_torque: 0.4
max_current: 2
steps_per_revolution: 200"""
DOCKED = """
[dockable_probe]
pin: ^PA12
z_offset: 6
dock_position: 60, 100
approach_position: 60, 80
detach_position: 80, 100
check_open_attach: True
travel_speed: 200
[z_calibration]
nozzle_xy_position: 10, 10
switch_xy_position: 20, 10
bed_xy_position: 30, 40
switch_offset: 0.4
"""
STRIP = "[neopixel bar]\npin: PK1\nchain_count: 4\n"
EFFECT = STRIP + "[led_effect e]\nleds: neopixel:bar\nlayers: "


@pytest.fixture(autouse=True)
def empty_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1"])
def test_a_motor_is_found_in_the_owners_file_or_the_warning_says_what_to_do(tmp_path, encoding):
    errors, [warning] = problems(tmp_path, TUNED)
    assert errors == [] and "Add [motor_constants Mine]" in warning
    file = tmp_path / "motor_database.cfg"
    file.write_bytes(MOTORS.replace("\n", "\r\n").encode(encoding))
    assert problems(tmp_path, TUNED) == [[], []]
    for good, bad, cause in (
        ("1.5", "150", "24 V is too little"),
        ("1.5", "much", "Correct [motor_constants made-up]"),
        ("motor: made-up", "motor: mine", "has no usable constants"),
    ):
        file.write_text(MOTORS.replace(good, bad))
        errors, [warning] = problems(tmp_path, TUNED)
        assert errors == [] and cause in warning


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (EFFECT + "statik 0 0 top (1,0,0)", 'did you mean "static"'),
        (EFFECT + "static 0 0 top (1,0,nan)", "not a number"),
        (EFFECT + "static 0 0 top", "needs a kind"),
        (EFFECT.replace(":bar", ":bar (1-999999)") + "static 0 0 top (1)", "at most 2000"),
        (EFFECT.replace(":bar", ":baz") + "static 0 0 top (1)", "no section [neopixel baz]"),
        ("[virtual_pins]\nstart_values: door", "NAME=VALUE"),
        ("[virtual_pins]\n[neopixel n]\npin: virtual_pin:n", "virtual_pin"),
        ("[shaketune]", "needs a [resonance_tester]"),
        ("[z_calibration]\noffset_margins: 1, -1", "allows no offset"),
        ("[gcode_shell_command a]\ncommand: echo 'a", "can't be split"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_mistake_gets_one_error_with_its_cause(tmp_path, config, cause):
    [error], _ = problems(tmp_path, config)
    assert cause in error


async def test_nothing_moves_towards_a_virtual_endstop(tmp_path):
    config = "[virtual_pins]\n[stepper_x]\nendstop_pin: virtual_pin:x"
    async with open_bench(tmp_path, config) as bench:
        before = (await bench.sim())["position"]["x"]
        with pytest.raises(CommandError, match="Nothing can home on virtual_pin:x"):
            await bench.run("G28 X")
        await bench.wait(2)
        assert (await bench.sim())["position"]["x"] == before


def sections_of_owners(kinds):
    for printer in sorted(Path(peer("OWNER_CONFIGS", "owners' configs")).rglob("printer.cfg")):
        sections = read_config(str(printer), DiskFiles()).sections.values()
        if found := [each for each in sections if each.kind in kinds]:
            yield printer, found


def as_text(section, title, **changed):
    options = {name: option.text for name, option in section.options.items()} | changed
    lines = (f"{name}: {text}".replace("\n", "\n  ") for name, text in options.items())
    return "\n".join([f"[{title}]", *lines, ""])


@pytest.mark.peer
async def test_every_led_effect_of_the_owners_plays(tmp_path):
    """Each is moved to one strip and one heater, since not all of those printers can start."""
    effects = [each for _, found in sections_of_owners({"led_effect"}) for each in found]
    effects = [each for each in effects if "layers" in each.options]
    moved = dict(leds="neopixel:bar", heater="extruder", autostart="false")
    config = "".join(as_text(each, f"led_effect e{n}", **moved) for n, each in enumerate(effects))
    assert effects
    async with open_bench(tmp_path, STRIP + config) as bench:
        lit = 0
        for number in range(len(effects)):
            await bench.run(f"SET_LED_EFFECT EFFECT=e{number} REPLACE=1")
            await bench.wait(0.4)
            lit += any(map(any, bench["neopixel bar"]["color_data"]))
        print(f"{lit} of {len(effects)} effects were lit after 0.4 s")
        assert lit > len(effects) / 2 and bench.driver.state == "ready"
        assert [line for line in bench.console if line.startswith("!!")] == []


async def test_calibrate_z_fetches_a_probe_that_docks_by_itself(tmp_path):
    config = Scenario(without=["virtual_sdcard"], config=DOCKED).config_text()
    async with open_bench(tmp_path, config=config) as bench:
        await bench.run("G28")
        await bench.sim("bed", tilt_x=0.4)
        await bench.run("CALIBRATE_Z\nG1 X30 Y40 Z0.2 F9000\nM400")
        machine = await bench.sim()
        assert machine["gap"]["now"] == pytest.approx(0.2, abs=0.01)
        assert not machine["probe_attached"]
