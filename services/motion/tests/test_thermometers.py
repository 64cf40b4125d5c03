"""Thermometers on I2C and one wire. The twin run has Klipper read the same chips."""

import random
import struct

import pytest
from motion_bench import open_bench, problems

from hotbed_motion.machine.heat._digital.compensation import Bmp180, Bmx280
from hotbed_motion.machine.heat._digital.hygrometers import checked_word
from hotbed_motion.machine.heat._digital.polling import BadReadingError

BOX = "[heater_generic box]\nheater_pin: PD0\ncontrol: watermark\nmin_temp: 0\nmax_temp: 90\n"
THROUGH_A_COMBINED_SENSOR = """sensor_type: temperature_combined
sensor_list: temperature_sensor air
combination_method: max
maximum_deviation: 9
[temperature_sensor air]
sensor_type: AHT10
"""


def test_the_examples_of_boschs_data_sheets():
    words = 27504, 26435, -1000, 36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000
    chip = Bmx280(struct.pack("<HhhH8h2x", *words), bytes(7))
    assert (celsius := chip.celsius(519888)) == pytest.approx(25.08, abs=0.005)
    assert chip.hectopascals(415148, celsius) == pytest.approx(1006.5327, abs=0.001)
    words = 408, -72, -14383, 32741, 32757, 23153, 6190, 4, -32768, -8711, 2868
    chip = Bmp180(struct.pack(">3h3H5h", *words))
    assert (celsius := chip.celsius(27898)) == pytest.approx(15.0, abs=0.06)
    assert chip.hectopascals(23843, celsius) == pytest.approx(699.64, abs=0.05)


@pytest.mark.parametrize(
    ("frame", "seed"), [(0xBEEF92, 0xFF), (0x683A7C, 0), (0x4E856B, 0)]
)  # from the data sheets of the SHT3x and the HTU21D
def test_a_checksum_passes_the_data_sheets_example_and_no_damage_to_it(frame, seed):
    assert checked_word(frame.to_bytes(3), seed) == frame >> 8
    rng = random.Random(frame)
    for _ in range(300):
        damage = sum(1 << bit for bit in rng.sample(range(24), rng.randint(1, 3)))
        with pytest.raises(BadReadingError):
            checked_word((frame ^ damage).to_bytes(3), seed)


@pytest.mark.parametrize(
    ("sensor", "name", "within_s"),
    [
        ("sensor_type: HTU21D", "heater_generic box", 3),
        ("sensor_type: DS18B20\nserial_no: 28-1\nsensor_mcu: mcu", "heater_generic box", 4.5),
        (THROUGH_A_COMBINED_SENSOR, "temperature_sensor air", 6),
    ],
    ids=["i2c", "one wire", "combined"],
)
async def test_a_heater_goes_off_when_its_sensor_falls_silent(tmp_path, sensor, name, within_s):
    async with open_bench(tmp_path, BOX + sensor) as bench:
        await bench.run("SET_HEATER_TEMPERATURE HEATER=box TARGET=80")
        await bench.wait(8)  # longer than a watchdog, and shorter than the sensors' report times
        assert bench["heater_generic box"]["power"] == 1
        await bench.sim("detach_sensor", name=name)
        await bench.wait(within_s)
        assert (await bench.sim())["shutdown"], "which is what turns a board's heaters off"


async def test_a_watched_sensor_may_go_and_come_back_but_not_leave_its_range(tmp_path):
    name = "temperature_sensor air"
    config = f"[{name}]\nsensor_type: LM75\nlm75_report_time: 4\nmin_temp: -30\nmax_temp: 50"
    async with open_bench(tmp_path, config) as bench:
        await bench.sim("detach_sensor", name=name)
        await bench.wait(10)
        assert bench.driver.state == "ready"
        assert sum("has no temperature" in line for line in bench.console) == 1
        await bench.sim("set_temperature", name=name, temp=-20)
        await bench.sim("detach_sensor", name=name, detached=False)
        await bench.wait(4.5)
        assert -20 <= bench["lm75 air"]["temperature"] < -17
        await bench.sim("set_temperature", name=name, temp=60)
        await bench.wait(5.5)
        assert "outside its min_temp and max_temp" in bench.driver.state_message


def test_a_serial_number_cannot_name_another_file(tmp_path):
    config = "[temperature_sensor a]\nsensor_type: DS18B20\nsensor_mcu: mcu\nserial_no: ../x"
    [error], _ = problems(tmp_path, config)
    assert error.startswith("4: ") and "serial_no must be a name" in error
