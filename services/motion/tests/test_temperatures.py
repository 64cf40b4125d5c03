import asyncio
import re

import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.heat import curves
from hotbed_motion.machine.heat.microcontroller import family_of

WIRED = ("PT1000", "PT100 INA826", "volts", "ohms", "MAX6675", "MAX31855", "MAX31856", "MAX31865")
SENSORS = (
    "".join(
        f"[temperature_sensor s{n}]\nsensor_type: {kind}\nsensor_pin: PD{n}\n"
        for n, kind in enumerate(WIRED)
    )
    + """
[adc_temperature volts]
temperature1: 0
voltage1: 4
temperature2: 100
voltage2: 3
[adc_temperature ohms]
temperature1: 0
resistance1: 1000
temperature2: 100
resistance2: 2000
temperature3: 200
resistance3: 4000
[adc_scaled rails]
vref_pin: PE0
vssa_pin: PE1
[heater_generic chamber]
gcode_id: C
heater_pin: PE2
sensor_type: Generic 3950
sensor_pin: rails:PE3
control: watermark
min_temp: 0
max_temp: 90
[temperature_sensor chip]
sensor_type: temperature_mcu
[temperature_sensor both]
sensor_type: temperature_combined
sensor_list: temperature_sensor chip, heater_bed
combination_method: mean
maximum_deviation: 50
[temperature_fan exhaust]
pin: PE4
sensor_type: PT1000
sensor_pin: PE5
control: pid
pid_Kp: 25.5
pid_Ki: 0
pid_Kd: 0
min_temp: 0
max_temp: 90
"""
)
HOST = """
[temperature_fan host]
pin: PE6
sensor_type: temperature_host
sensor_path: {path}
control: watermark
target_temp: 60
max_speed: 0.7
min_temp: 0
max_temp: 90
"""


async def test_every_kind_of_sensor_reads_true_and_drives_what_it_should(tmp_path):
    host = tmp_path / "temp"
    host.write_text("48312\n")
    async with open_bench(tmp_path, SENSORS + HOST.format(path=host)) as bench:
        await bench.wait(2)
        for n in range(len(WIRED)):
            await bench.sim("set_temperature", name=f"temperature_sensor s{n}", temp=150)
        await bench.sim("set_temperature", name="temperature_fan exhaust", temp=80)
        await bench.wait(1)
        report = await bench.sim()
        for n, kind in enumerate(WIRED):
            status = bench[f"temperature_sensor s{n}"]
            assert status["measured_min_temp"] == pytest.approx(25, abs=1), kind
            assert status["measured_max_temp"] == pytest.approx(150, abs=2), kind
        assert bench["temperature_sensor chip"]["temperature"] == pytest.approx(35, abs=0.3)
        assert bench["temperature_sensor both"]["temperature"] == pytest.approx(30, abs=0.3)
        assert report["fans"]["temperature_fan exhaust"] == 1
        await bench.sim("set_temperature", name="temperature_fan exhaust", temp=25)
        await bench.run("SET_TEMPERATURE_FAN_TARGET TEMPERATURE_FAN=exhaust TARGET=30")
        await bench.wait(1)
        # Five degrees under the target take 5 * 25.5 / 255 off full speed.
        assert bench["temperature_fan exhaust"]["speed"] == pytest.approx(0.5, abs=0.06)

        answer = await bench.run('QUERY_ADC NAME="temperature_fan exhaust" PULLUP=4700')
        assert float(re.search(r"resistance (\S+)", answer)[1]) == pytest.approx(1097.3, abs=3)
        await bench.run(
            "SET_HEATER_TEMPERATURE HEATER=chamber TARGET=35\n"
            'TEMPERATURE_WAIT SENSOR="heater_generic chamber" MINIMUM=33'
        )
        assert re.search(r"C:3\d\.\d /35.0", await bench.run("M105"))

        await until(lambda: bench["temperature_host host"] == {"temperature": 48.31})
        assert bench["temperature_fan host"]["speed"] == 0
        host.unlink()
        await until(lambda: bench["temperature_fan host"]["speed"] == 0.7)
        assert any("[temperature_fan host] has no temperature" in line for line in bench.console)

        await bench.sim("detach_sensor", name="temperature_sensor s7")
        await bench.state("shutdown")
        assert "MAX31865 of [temperature_sensor s7]: the sensor is open" in (
            bench.driver.state_message
        )


@pytest.mark.parametrize(
    ("limits", "why"),
    [
        ("maximum_deviation: 20", "differ by more than maximum_deviation: extruder"),
        ("maximum_deviation: 999\nmax_temp: 60", "outside its min_temp and max_temp"),
    ],
)
async def test_a_sensor_that_the_host_checks_shuts_the_printer_down(tmp_path, limits, why):
    extra = (
        "[temperature_sensor both]\nsensor_type: temperature_combined\n"
        f"sensor_list: extruder, heater_bed\ncombination_method: max\n{limits}"
    )
    async with open_bench(tmp_path, extra) as bench:
        await bench.sim("set_temperature", name="extruder", temp=200)
        await bench.state("shutdown")
        assert why in bench.driver.state_message


async def test_pid_calibration_can_be_cancelled_and_its_saved_gains_hold_the_target(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.print("PID_CALIBRATE HEATER=heater_bed TARGET=110\n")
        await until(lambda: bench["heater_bed"]["power"])
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert bench["heater_bed"]["target"] == 0
        assert not bench["configfile"]["save_config_pending"]
        with pytest.raises(CommandError, match="TARGET must be above"):
            await bench.run("PID_CALIBRATE HEATER=extruder TARGET=900")

        await bench.heat()
        assert "PID parameters: pid_Kp=" in await bench.run(
            "PID_CALIBRATE HEATER=extruder TARGET=210"
        )
        assert bench["extruder"]["target"] == 0
        found = float(bench["configfile"]["save_config_pending_items"]["extruder"]["pid_Kp"])
        await bench.run("SAVE_CONFIG")
        await until(
            lambda: (
                bench.driver.state == "ready"
                and bench["configfile"]["settings"]["extruder"]["pid_kp"] == found
            )
        )
        await bench.run("M109 S210\nG4 S15\nM400")
        assert (await bench.sim())["heaters"]["extruder"]["temp"] == pytest.approx(210, abs=1)


@pytest.mark.parametrize(
    ("millivolts", "celsius", "nist"),
    [
        (curves.type_k_millivolts, 100, 4.096),
        (curves.type_k_millivolts, 500, 20.644),
        (curves.type_j_millivolts, 100, 5.269),
        (curves.type_j_millivolts, 500, 27.393),
    ],
)
def test_thermocouples_match_the_nist_tables(millivolts, celsius, nist):
    assert millivolts(celsius) == pytest.approx(nist, abs=0.001)


@pytest.mark.parametrize(
    ("name", "volts"),
    {
        "AD595": 3.022,
        "AD597": 2.996,
        "AD8494": 1.580,
        "AD8495": 1.497,
        "AD8496": 1.502,
        "AD8497": 1.498,
    }.items(),
)
def test_amplifiers_match_their_data_sheets_at_300_degrees(name, volts):
    assert curves.AMPLIFIERS[name].table().celsius(volts) == pytest.approx(300, abs=0.3)


SAMD_ROW = 25 | 5 << 8 | 85 << 12 | 0xF6 << 24 | 10 << 32 | 2700 << 40 | 3300 << 52


@pytest.mark.parametrize(
    ("chip", "memory", "volts", "celsius"),
    [
        ("rp2040", {}, 0.706 - 0.01721, 37),
        ("stm32f446xx", {0x1FFF7A2C: 940, 0x1FFF7A2E: 1200}, 1070 / 4095 * 3.3, 70),
        ("stm32g0b1xx", {0x1FFF75A8: 1030, 0x1FFF75CA: 1370}, 1200 / 4095 * 3.0, 80),
        ("stm32h723xx", {0x1FF1E820: 770, 0x1FF1E840: 1020}, 1020 / 4095 * 3.3, 130),
        ("stm32h743xx", {0x1FF1E820: 12300, 0x1FF1E840: 15500}, 15500 / 65535 * 3.3, 110),
        (
            "samd21g18a",
            {0x806030: SAMD_ROW & 0xFFFFFFFF, 0x806034: SAMD_ROW >> 32},
            2700 / 4095 * 1.01,
            25.5,
        ),
    ],
)
async def test_a_chip_is_read_by_its_factory_calibration(chip, memory, volts, celsius):
    line = await family_of(chip).calibrated(lambda at, size: asyncio.sleep(0, memory[at]))
    assert line.celsius_at(volts / 3.3) == pytest.approx(celsius)


def test_a_sensor_type_that_is_lacking_is_a_warning_unless_something_depends_on_it(tmp_path):
    errors, warnings = problems(
        tmp_path,
        "[temperature_sensor air]\nsensor_type: SCD41\ni2c_address: 118\n"
        "[temperature_sensor typo]\nsensor_type: Generic 395\nsensor_pin: PD0\n"
        "[temperature_sensor both]\nsensor_type: temperature_combined\n"
        "sensor_list: temperature_sensor air\ncombination_method: max\nmaximum_deviation: 9\n"
        "[adc_temperature bent]\ntemperature1: 0\nvoltage1: 1\ntemperature2: 50\nvoltage2: 3\n"
        "temperature3: 99\nvoltage3: 2\n",
    )
    assert [error.split(":")[0] for error in errors] == ["5", "9", "12"], errors
    assert 'did you mean "Generic 3950"' in errors[0]
    assert [warning.split(" is ")[0] for warning in warnings] == [
        '2: [temperature_sensor air] sensor_type "SCD41"'
    ]
