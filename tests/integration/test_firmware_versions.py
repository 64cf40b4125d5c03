"""Klipper's firmware of three years, as a Linux process and as the dictionaries of real chips."""

import asyncio
import json
import math
import os
import re
import statistics
import subprocess
from contextlib import asynccontextmanager, suppress
from itertools import pairwise
from pathlib import Path

import pytest
from motion_bench import Bench

from harness.gcode import HEAT_AND_HOME, tube
from harness.peers import peer
from harness.stack import hotbed
from harness.waiting import until
from hotbed_motion.clock import RealClock
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.klipper.driver import KlipperDriver
from hotbed_sim import standard_config

pytestmark = pytest.mark.peer
GRAVITY_MM_S2 = 9806.65
CONFIG = """
[mcu]
serial: {port}
[printer]
kinematics: none
max_velocity: 100
max_accel: 100
[adxl345]
cs_pin: None
spi_bus: spidev0.0
rate: 400
[lis2dw second]
cs_pin: None
spi_bus: spidev0.1
[angle shaft]
sensor_type: as5047d
cs_pin: gpio1
spi_bus: spidev0.2
sample_period: 0.005
[output_pin lamp]
pin: gpio2
"""


ON_I2C_AND_ONE_WIRE = """
[mpu9250]
i2c_bus: i2c.1
[temperature_sensor air]
sensor_type: SHT3X
i2c_bus: i2c.1
[temperature_sensor water]
sensor_type: DS18B20
serial_no: 28-031674b175ff
sensor_mcu: mcu
ds18_report_time: 1
max_temp: 50
"""


def compiled(name, folder):
    library, source = folder / f"{name}.so", Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-O2", "-o", library, source, "-lm"], check=True)
    return library


@pytest.fixture(scope="module")
def chips(tmp_path_factory):
    return compiled("spi_chips", tmp_path_factory.mktemp("chips"))


@asynccontextmanager
async def linux_board(version, folder, chips, config=CONFIG):
    program = peer(f"KLIPPER_LINUX_{version}", "that version's firmware for a Linux process")
    bench, port = Bench(folder), folder / "port"
    bench.config.write_text(config.format(port=port))
    environment = os.environ | {
        "LD_PRELOAD": str(chips),
        "PORT": str(port),
        "W1": str(folder / "w1"),
    }
    firmware = await asyncio.create_subprocess_exec(program, env=environment)
    bench.driver = KlipperDriver(bench.config, bench, RealClock())
    try:
        await until(port.exists)
        running = asyncio.create_task(bench.driver.run())
        await until(lambda: bench.driver.state != "startup")
        assert bench.driver.state == "ready", bench.driver.state_message
        yield bench
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running
    finally:
        firmware.kill()
        await firmware.wait()


async def record(bench, kind, name, seconds=2):
    batches = []
    _, stop = await bench.driver.stream(f"{kind}/dump_{kind}", {"sensor": name}, batches.append)
    await until(lambda: batches and batches[-1]["data"][-1][0] - batches[0]["data"][0][0] > seconds)
    stop()
    return [row for batch in batches[len(batches) // 2 :] for row in batch["data"]]


def check_shaking(rows):
    assert statistics.median(row[3] for row in rows) == pytest.approx(GRAVITY_MM_S2, rel=0.03)
    strength = statistics.pstdev(row[1] for row in rows) * math.sqrt(2)
    assert strength == pytest.approx(GRAVITY_MM_S2, rel=0.05)
    rises = [b[0] for a, b in pairwise(rows) if a[1] < 0 <= b[1]]
    assert (len(rises) - 1) / (rises[-1] - rises[0]) == pytest.approx(40, rel=0.04)


@pytest.mark.parametrize("version", ["V0_11", "V0_12", "V0_13"])
async def test_the_linux_firmware_runs_and_its_sensors_are_read(version, tmp_path, chips):
    async with linux_board(version, tmp_path, chips) as bench:
        await bench.run("SET_PIN PIN=lamp VALUE=1")
        for _ in range(2):  # it can be started again
            assert "accelerometer values" in await bench.run("ACCELEROMETER_QUERY")
        check_shaking(await record(bench, "adxl345", "adxl345"))

        if version == "V0_11":
            with pytest.raises(CommandError, match="too old"):
                await bench.run("ACCELEROMETER_QUERY CHIP=second")
        else:
            check_shaking(await record(bench, "lis2dw", "second"))

        (start, first), *_, (end, last) = await record(bench, "angle", "shaft")
        assert (last - first) / (end - start) == pytest.approx(1 << 16, rel=0.01)

        await bench.run("RESTART")
        await until(lambda: bench.driver.state != "startup")
        assert "accelerometer values" in await bench.run("ACCELEROMETER_QUERY")


@pytest.mark.parametrize("version", ["V0_11", "V0_12", "V0_13"])
async def test_the_linux_firmware_reads_chips_on_i2c_and_one_wire(version, tmp_path):
    (thermometer := tmp_path / "w1").write_text("crc=77 YES\nt=-3062\n")
    config = CONFIG.partition("[adxl345]")[0] + ON_I2C_AND_ONE_WIRE
    async with linux_board(version, tmp_path, compiled("i2c_chips", tmp_path), config) as bench:
        check_shaking(await record(bench, "mpu9250", "mpu9250"))
        assert bench["sht3x air"] == {"temperature": 85.52, "humidity": 74.6}
        await until(lambda: bench["temperature_sensor water"]["temperature"] == -3.06)
        thermometer.write_text("crc=77 YES\nt=61000\n")
        await bench.state("shutdown")
        assert "[temperature_sensor water] is at 61.0 °C" in bench.driver.state_message


@pytest.mark.parametrize("chip", ["AVR_V0_11", "AVR_V0_12", "STM32"])
def test_a_plan_for_a_real_dictionary_has_its_steps_as_klipper_decodes_them(chip, tmp_path):
    dictionary = peer(f"KLIPPER_DICTIONARY_{chip}", "the out/klipper.dict of such a build")
    source, python = peer("KLIPPER", "Klipper's source"), peer("KLIPPER_PYTHON", "klippy's Python")
    config, gcode, stream = (tmp_path / name for name in ("printer.cfg", "a.gcode", "stream"))
    # An ATmega's ports have eight pins.
    text = re.sub(r"PA(8|9|1\d)", lambda pin: f"PL{int(pin[1]) - 8}", standard_config("port"))
    text = text.replace("PC0", "PK0").replace("PC1", "PK1")
    if chip == "STM32":  # whose USB is on these two
        text = standard_config("port").replace("PA11", "PC11").replace("PA12", "PC12")
    config.write_text(text)
    gcode.write_text(HEAT_AND_HOME + tube(seconds=20))
    done = hotbed(
        "plan", gcode, "--config", config, "--dict", dictionary, "--out", stream, "--json"
    )
    assert done.returncode == 0, done.stderr
    decoder = [python, Path(source, "klippy/parsedump.py"), dictionary, stream]
    decoded = subprocess.run(decoder, capture_output=True, text=True, check=True).stdout
    steps = {}
    for oid, count in re.findall(r"queue_step oid=(\d+) interval=\d+ count=(\d+)", decoded):
        steps[oid] = steps.get(oid, 0) + int(count)
    planned = json.loads(done.stdout)["steps"].values()
    assert sorted(steps.values()) == sorted(planned) and min(planned) > 100
