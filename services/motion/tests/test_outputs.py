from types import SimpleNamespace

import pytest
from hypothesis import given, strategies as st
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError
from hotbed_motion.machine.outputs.pacing import LEAD_S, LEAST_GAP_S, Paced

# The simulator reports the duty of fans, so a fan on the same pin shows what else drives it.
OUTPUTS = """
[fan]
max_power: 0.8
off_below: 0.1
tachometer_pin: ^PD0
[fan_generic filter]
pin: multi_pin:pair
[multi_pin pair]
pins: !PD1, PD2
[duplicate_pin_override]
pins: PD2, PD7
[fan_generic second_of_pair]
pin: PD2
[controller_fan board]
pin: PD3
idle_speed: 0.5
idle_timeout: 20
[output_pin light]
pin: PD4
value: 1
[output_pin current]
pin: PD5
pwm: True
hardware_pwm: True
scale: 2
value: 0.8
shutdown_value: 0.4
[pwm_cycle_time beeper]
pin: PD6
[fan_generic on_the_static_pin]
pin: PD7
[static_digital_output jumpers]
pins: PD7
[servo arm]
pin: PD8
initial_angle: 90
[display_template by_bed]
param_full: 100
text: {printer.heater_bed.target / param_full}
"""
LIGHTS = """
[neopixel strip]
pin: PD0
chain_count: 20
initial_RED: 1
[neopixel mixed]
pin: PD1
chain_count: 2
color_order: RGB, GRBW
[dotstar dots]
data_pin: PD2
clock_pin: PD3
[pca9533 front]
[pca9632 back]
i2c_address: 96
[led case]
white_pin: PD4
initial_WHITE: 0.5
[duplicate_pin_override]
pins: PD4
[fan_generic on_the_case_pin]
pin: PD4
[display_template blue]
param_level: 0.2
text: 0, 0, {render("half", param_of=param_level)}
[display_template half]
param_of: 0
text: {param_of / 2}
[display_template endless]
text: {render("endless")}
"""


async def after(bench, script=""):
    await bench.run(f"{script}\nM400")
    await bench.wait(1.5)
    return await bench.sim()


async def test_fans_pins_and_servos_do_as_they_are_told(tmp_path):
    async with open_bench(tmp_path, OUTPUTS) as bench:
        report = await after(bench)
        assert report["outputs"] == pytest.approx(
            {
                "output_pin light": 1,
                "output_pin current": 0.4,
                "pwm_cycle_time beeper": 0,
                "servo arm": 1.5 / 20,
            }
        )
        assert report["fans"]["controller_fan board"] == 0
        assert report["fans"]["fan_generic on_the_static_pin"] == 1

        report = await after(
            bench,
            "M106 S127.5\nSET_FAN_SPEED FAN=filter SPEED=0.3\nSET_PIN PIN=light VALUE=0\n"
            "SET_SERVO SERVO=arm ANGLE=999\nSET_STEPPER_ENABLE STEPPER=stepper_x\nG4 S2",
        )
        assert report["fans"]["fan"] == bench["fan"]["speed"] == pytest.approx(0.4)
        assert bench["fan"]["rpm"] == pytest.approx(0.4 * 5000, rel=0.02)
        assert report["fans"]["fan_generic filter"] == pytest.approx(0.3)
        assert report["fans"]["fan_generic second_of_pair"] == pytest.approx(0.3)
        assert report["fans"]["controller_fan board"] == 1
        assert report["outputs"]["output_pin light"] == 0
        assert report["outputs"]["servo arm"] == pytest.approx(2 / 20)

        report = await after(bench, "M84\nM106 S20")
        assert (report["fans"]["controller_fan board"], report["fans"]["fan"]) == (0.5, 0)
        await bench.wait(20)
        assert (await bench.sim())["fans"]["controller_fan board"] == 0

        report = await after(
            bench, "M140 S30\nSET_FAN_SPEED FAN=filter TEMPLATE=by_bed PARAM_FULL=50"
        )
        assert report["fans"]["fan_generic filter"] == pytest.approx(0.6)

        for wrong in ("light VALUE=0.5", "current VALUE=2.1", "beeper VALUE=1 CYCLE_TIME=1e-9"):
            with pytest.raises(CommandError, match="must be"):
                await bench.run(f"SET_PIN PIN={wrong}")

        # Far more changes than the board's queue has slots, among moves and at rest.
        burst = "".join(
            f"M106 S{n % 255}\nSET_PIN PIN=light VALUE={n % 2}\nSET_SERVO SERVO=arm ANGLE={n}\n"
            f"SET_PIN PIN=beeper VALUE=0.5 CYCLE_TIME={1 / (200 + n)}\nG1 X{50 + n % 2 / 10}\n"
            for n in range(256)
        )
        report = await after(bench, f"G28 X\nG1 X50 F6000\n{burst}M106 S255")
        assert report["shutdown"] is None
        assert report["fans"]["fan"] == pytest.approx(0.8)
        assert report["outputs"]["output_pin light"] == 1
        assert report["outputs"]["pwm_cycle_time beeper"] == pytest.approx(0.5, abs=1e-4)

        with pytest.raises(CommandError):
            await bench.run("M112\nG4")
        await bench.wait(1)
        report = await bench.sim()
        assert report["outputs"]["output_pin current"] == pytest.approx(0.2)
        assert bench["output_pin current"] == {"value": 0.2}
        assert report["fans"]["heater_fan hotend_fan"] == 1


async def test_leds_get_the_bytes_of_their_data_sheets(tmp_path):
    async with open_bench(tmp_path, LIGHTS) as bench:
        report = await after(bench)
        assert report["leds"]["neopixel strip"] == [0, 255, 0] * 20
        assert report["fans"]["fan_generic on_the_case_pin"] == 0.5

        colour = "RED=1 GREEN=0.4 BLUE=0.2 WHITE=0.6"
        script = "".join(f"SET_LED LED={n} {colour}\n" for n in ("mixed", "dots", "front", "back"))
        report = await after(bench, f"{script}SET_LED LED=strip BLUE=1 INDEX=20 TRANSMIT=0")
        assert report["leds"]["neopixel mixed"] == [255, 102, 51, 102, 255, 51, 153]
        assert report["leds"]["neopixel strip"] == [0, 255, 0] * 20
        assert bench["neopixel mixed"] == {"color_data": [(1, 0.4, 0.2, 0.6)] * 2}
        writes = [(w.get("i2c"), w["data"]) for w in report["boards"]["mcu"]["bus_writes"]]
        assert (None, "00000000ff3366ffffffffff") in writes
        assert (98, f"05{0b11_00_10_01:02x}") in writes
        assert {(96, data) for data in ("02ff", "0366", "0433", "0599", "08aa")} <= set(writes)

        report = await after(bench, "SET_LED LED=strip INDEX=1")
        assert report["leds"]["neopixel strip"] == [0, 0, 0] + [0, 255, 0] * 18 + [0, 0, 255]

        report = await after(bench, "G4 S1\nSET_LED LED=strip RED=1\nSET_LED LED=strip SYNC=0")
        assert report["leds"]["neopixel strip"] == [0] * 60

        report = await after(
            bench,
            "SET_LED_TEMPLATE LED=strip TEMPLATE=blue PARAM_LEVEL=0.8\n"
            "SET_LED_TEMPLATE LED=mixed TEMPLATE=endless",
        )
        assert report["leds"]["neopixel strip"] == [0, 0, 102] * 20
        assert sum("endless sets 0" in line for line in bench.console) == 1
        report = await after(bench, "SET_LED_TEMPLATE LED=strip TEMPLATE=\nSET_LED LED=strip")
        assert report["leds"]["neopixel strip"] == [0] * 60
        with pytest.raises(CommandError, match="INDEX must be at most 20"):
            await bench.run("SET_LED LED=strip INDEX=21")


class SteppedMachine:
    """All that `Paced` asks of a machine, with a clock that the test moves."""

    offline, shutdown_reason = False, None

    def __init__(self):
        self.clock = self.queue = self
        self.time = self.moves_end = 0.0
        self.timer = None

    def part(self, kind):
        return self

    def now(self):
        return self.time

    def at_end_of_moves(self, action):
        action(self.moves_end)

    def call_later(self, seconds, callback):
        self.timer = self.time + seconds, callback
        return SimpleNamespace(cancel=lambda: setattr(self, "timer", None))

    def advance(self, time):
        if self.timer and self.timer[0] <= time:
            self.time = self.timer[0]
            self.timer[1]()
        self.time = time


@given(st.lists(st.floats(0, 0.3), min_size=1, max_size=40), st.floats(0.2, 1))
def test_changes_are_spaced_and_neither_early_nor_later_than_the_gap(intervals, ahead):
    machine, asked, written = SteppedMachine(), [], []
    paced = Paced(machine, -1, lambda time, value: written.append((time, value, machine.time)))
    for value, interval in enumerate(intervals):
        machine.advance(machine.time + interval)
        machine.moves_end = machine.time + ahead
        asked.append(machine.moves_end)
        paced.set_after_moves(value)
    machine.advance(100)
    slack = 1e-9
    for index, (time, value, sent_at) in enumerate(written):
        assert time >= max(asked[value], sent_at + LEAD_S - slack)
        assert not index or time - written[index - 1][0] >= LEAST_GAP_S - slack
    for value, due in enumerate(asked):
        assert min(time for time, got, _ in written if got >= value) <= due + LEAST_GAP_S + slack


def test_a_change_that_waits_for_moves_gives_way_to_a_later_one_that_does_not():
    machine, waiting, written = SteppedMachine(), [], []
    machine.at_end_of_moves = waiting.append
    paced = Paced(machine, 0, lambda time, value: written.append(value))
    paced.set_after_moves(1)
    paced.set_soon(2)
    waiting.pop()(5)
    assert written == [paced.value] == [2]
    paced.set_after_moves(3)
    waiting.pop()(6)
    assert written == [2, 3]


def test_mistakes_in_outputs_are_named_with_their_lines(tmp_path):
    errors, warnings = problems(
        tmp_path,
        "[multi_pin loop]\npins: multi_pin:loop\n"
        "[fan_generic a]\npin: multi_pin:loop\n"
        "[neopixel b]\npin: PD0\ncolor_order: RGG\n"
        "[output_pin c]\npin: PD1\nvalue: 2\n"
        "[output_pin d]\npin: PD2\nstatic_value: 1\n",
    )
    assert [error.split(":")[0] for error in errors] == ["2", "7", "10"], errors
    assert warnings == ["13: [output_pin d] static_value is taken as both value and shutdown_value"]
