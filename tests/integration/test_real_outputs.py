"""A laser, screens and a SAMD's buses, beside Klipper's own host and on its real firmware."""

import asyncio
import json
import random
import re
import signal
import subprocess
from contextlib import asynccontextmanager, suppress
from itertools import pairwise
from pathlib import Path

import pytest
from motion_bench import Bench

from harness.peers import peer
from harness.stack import hotbed
from harness.waiting import until
from hotbed_motion.clock import RealClock
from hotbed_motion.drivers.klipper.driver import KlipperDriver

pytestmark = pytest.mark.peer
LASER = "[pwm_tool laser]\npin: PH6\ncycle_time: 0.001\nhardware_pwm: True\nscale: 255\n"
SCREENS = """
[display]
lcd_type: st7920
cs_pin: PH1
sclk_pin: PA1
sid_pin: PH0
encoder_pins: ^PC6, ^PC4
[display characters]
lcd_type: hd44780
rs_pin: PC0
e_pin: PC2
d4_pin: PC5
d5_pin: PC7
d6_pin: PA3
d7_pin: PA5
[display mini]
lcd_type: uc1701
cs_pin: PL0
a0_pin: PL2
"""
ON_A_SAMD = """
[mcu]
serial: port
[printer]
kinematics: none
max_velocity: 100
max_accel: 100
[samd_sercom spi]
sercom: sercom0
tx_pin: PA4
rx_pin: PA7
clk_pin: PA5
[samd_sercom i2c]
sercom: sercom3
tx_pin: PA22
clk_pin: PA23
[lis3dh]
cs_pin: PA6
spi_bus: sercom0
[bmi160 b]
i2c_bus: sercom3
[icm20948 c]
i2c_bus: sercom3
[static_pwm_clock quartz]
pin: PA12
frequency: 12000000
"""


def engraver(shared, port="port"):
    text = (shared / "rig/printer.cfg").read_text().replace("@SERIAL@", str(port))
    return text.partition("[fan]")[0] + LASER


def pixels(count, mm):
    rng = random.Random(1)
    levels = (n % 2 * 128 + rng.randint(1, 127) for n in range(count))
    lines = (f"SET_PIN PIN=laser VALUE={v}\nG1 X{10 + mm * n:.2f}\n" for n, v in enumerate(levels))
    return "".join(lines)


def both_streams(folder, config, gcode, chip):
    """The commands that Klipper and hotbed would send, as Klipper decodes them."""
    dictionary = peer(f"KLIPPER_DICTIONARY_{chip}", "the out/klipper.dict of such a build")
    klippy = Path(peer("KLIPPER", "Klipper's source"), "klippy")
    python = peer("KLIPPER_PYTHON", "klippy's Python")
    (cfg := folder / "printer.cfg").write_text(config)
    (job := folder / "a.gcode").write_text(gcode)
    theirs, ours = folder / "theirs", folder / "ours"
    batch = [python, klippy / "klippy.py", cfg, "-i", job, "-o", theirs, "-d", dictionary]
    subprocess.run(batch, capture_output=True, check=True)
    done = hotbed("plan", job, "--config", cfg, "--dict", dictionary, "--out", ours)
    assert done.returncode == 0, done.stderr
    decoder = [python, klippy / "parsedump.py", dictionary]
    return [subprocess.check_output([*decoder, each], text=True) for each in (theirs, ours)]


def test_a_lasers_changes_have_klippers_values_and_times(tmp_path, shared):
    gcode = "G28\nG1 X5 F6000\n" + pixels(900, 0.2) + "SET_PIN PIN=laser VALUE=0\nM400\n"
    runs = []
    for stream in both_streams(tmp_path, engraver(shared), gcode, "AVR"):
        found = re.findall(r"queue_pwm_out oid=\d+ clock=(\d+) value=(\d+)", stream)[-901:]
        runs.append([((int(at) - int(found[0][0])) / 16e6, int(value)) for at, value in found])
    theirs, ours = runs
    assert len(ours) == 901 and [each[1] for each in ours] == [each[1] for each in theirs]
    # Klipper's planner comes to a stop once on this straight line, which slows 50 of its pixels.
    gaps = ([b[0] - a[0] for a, b in pairwise(run)] for run in runs)
    assert sum(abs(a - b) > 1e-6 for a, b in zip(*gaps, strict=True)) <= 50


def test_a_samd_is_configured_as_klipper_does_it(tmp_path):
    runs = []
    for stream in both_streams(tmp_path, ON_A_SAMD, "G4 P1\n", "SAMD"):
        # Half of 255 is cut down in Klipper's config, and rounded in its later commands and ours.
        lines = re.sub(r" \w*oid=\d+", "", stream).replace("value=127", "value=128").splitlines()
        runs.append([each for each in lines if re.match("set_sercom|config_|..._set_bus", each)])
    theirs, ours = runs
    assert len(ours) == 15 and sorted(ours) == sorted(theirs)
    assert all(line.startswith("set_sercom_pin") for line in ours[:5])


@asynccontextmanager
async def on_the_rig(bench, port, report_file):
    program = peer("HOTBED_RIG", "the rig"), peer("HOTBED_RIG_FIRMWARE", "Klipper's ELF")
    flags = "--pty", port, "--report", report_file, "--report-every", "0.2"
    rig = await asyncio.create_subprocess_exec(*program, *flags, start_new_session=True)
    bench.driver = KlipperDriver(bench.config, bench, RealClock())
    running = asyncio.create_task(bench.driver.run())
    try:
        await until(lambda: bench.driver.state == "ready")
        yield
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
        rig.send_signal(signal.SIGTERM)
        await rig.wait()


async def test_an_atmega_keeps_up_with_a_picture_and_ends_a_beam_that_is_not_refreshed(
    tmp_path, shared
):
    port, report_file, bench = tmp_path / "tty", tmp_path / "report.json", Bench(tmp_path)
    bench.config.write_text(engraver(shared, port) + "maximum_mcu_duration: 0.5\n")

    def report():
        return json.loads(report_file.read_text())

    async with on_the_rig(bench, port, report_file):
        await bench.run("G28\nG1 X5 F6000")
        await bench.print(pixels(900, 0.2) + "SET_PIN PIN=laser VALUE=255\n")
        await bench.print_state("complete")
        since = report()["sim_s"]
        await until(lambda: report()["sim_s"] > since + 2)
        assert bench.driver.state == "ready", bench.driver.state_message
        assert report()["fan_duty"] > 0.99  # the laser is on the fan's pin
        assert report()["position"]["x"] == pytest.approx(189.8, abs=0.02)
        for task in bench.driver._session.machine._tasks:  # one of them refreshes the pin
            task.cancel()
        await bench.state("shutdown")
        await until(lambda: report()["fan_duty"] == 0)
        assert "Missed scheduling of next hard pwm event" in bench.driver.state_message


async def test_an_atmega_drives_three_screens_while_it_prints(tmp_path, shared):
    port, report_file, bench = tmp_path / "tty", tmp_path / "report.json", Bench(tmp_path)
    bench.config.write_text(engraver(shared, port) + SCREENS)
    async with on_the_rig(bench, port, report_file):
        await bench.run("G28")
        await bench.print("".join(f"M117 {n:9>16}\nG1 X{n / 5} F3000\n" for n in range(50, 900)))
        await bench.print_state("complete")
        await bench.run("M400")
        await until(
            lambda: abs(json.loads(report_file.read_text())["position"]["x"] - 179.8) < 0.02
        )
        assert bench.driver.state == "ready", bench.driver.state_message
        assert [line for line in bench.console if "display" in line or "screen" in line] == []
