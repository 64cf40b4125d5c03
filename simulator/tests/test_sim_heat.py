import pytest
from pytest import approx
from sim_bench import EVERYTHING, STANDARD, connect

HEATER, SENSOR, PWM = range(3)


def heating_host(config=STANDARD):
    host = connect(config)
    return host.configure(
        ("config_digital_out", HEATER, "PB3", 0, 0, host.ticks(3)),
        ("set_digital_out_pwm_cycle", HEATER, host.ticks(0.1)),
        ("config_analog_in", SENSOR, "PC0"),
        ("config_pwm_out", PWM, "PB4", 1000, 0, 0, host.ticks(3)),
    )


def heat(host, duty, seconds):
    for _ in range(seconds):
        host.send("queue_digital_out", HEATER, host.clock_in(0), host.ticks(0.1 * duty))
        host.wait(1)
    return host.report["heaters"]["extruder"]["temp"]


def watch_sensor(host, lowest=0, highest=0xFFFF):
    sample, rest = host.ticks(0.001), host.ticks(0.3)
    host.send("query_analog_in", SENSOR, host.clock_in(0), sample, 8, rest, 2, lowest, highest, 4)


def test_a_hotend_warms_in_under_a_minute_and_cools_to_the_room():
    host = heating_host()
    assert 25 < heat(host, 1, 5) < 70
    assert heat(host, 1, 55) > 300
    assert 100 < heat(host, 0, 30) < 250
    assert heat(host, 0, 600) == approx(25, abs=0.1)


def test_a_detached_heater_warms_nothing():
    host = heating_host()
    host.do("detach_heater", name="extruder")
    assert heat(host, 1, 10) == 25


@pytest.mark.parametrize(
    ("command", "heater", "reason"),
    [
        (("queue_digital_out", HEATER), "extruder", "Missed scheduling of next digital out event"),
        (("queue_pwm_out", PWM), "heater_bed", "Missed scheduling of next hard pwm event"),
    ],
)
def test_the_watchdog_turns_off_a_heater_whose_host_is_silent(command, heater, reason):
    host = heating_host()
    host.send(*command, host.clock_in(0.5), 100)
    host.wait(10)
    report = host.report["heaters"][heater]
    assert (host.shutdown, report["duty"], report["last_on_s"]) == (reason, 0, approx(3.5))


@pytest.mark.parametrize("wait_s", [0, 1])
def test_an_update_that_would_come_after_the_watchdog_is_refused(wait_s):
    host = heating_host()
    too_late = host.clock_in(3.6)
    host.send("queue_digital_out", HEATER, host.clock_in(0.5), 100)
    host.wait(wait_s)
    host.send("queue_digital_out", HEATER, too_late, 0)
    host.wait(0.6)
    assert host.shutdown == "Scheduled digital out event will exceed max_duration"


def test_a_heater_that_is_off_needs_no_refreshing():
    host = heating_host()
    heat(host, 1, 1)
    heat(host, 0, 1)
    host.wait(100)
    assert host.shutdown is None


def test_a_detached_sensor_shuts_down_at_the_fourth_reading_and_readings_go_on():
    host = heating_host()
    host.do("detach_sensor", name="extruder")
    watch_sensor(host, highest=32400)
    host.wait(0.8)
    assert host.shutdown is None
    host.wait(0.2)
    assert host.shutdown == "ADC out of range"
    host.heard()
    host.wait(1)
    assert [message["name"] for message in host.heard()] == ["analog_in_state"] * 3


CUSTOM = "sensor_type: mine\n[{} mine]\ntemperature1: {}"


@pytest.mark.parametrize(
    ("options", "celsius", "share"),
    [
        ("sensor_type: Generic 3950", 150, 1770 / 6470),
        ("sensor_type: ATC Semitec 104GT-2\npullup_resistor: 2200", 300, 80.65 / 2280.65),
        ("sensor_type: EPCOS 100K B57560G104F\ninline_resistor: 100", 250, 326.15 / 5026.15),
        ("sensor_type: PT1000", 100, 1385.05 / 6085.05),
        ("sensor_type: AD595\nadc_voltage: 4", 200, 0.5),
        (CUSTOM.format("thermistor", "25\nresistance1: 1e4\nbeta: 3950"), 50, 3588 / 8288),
        (
            CUSTOM.format("adc_temperature", "0\nvoltage1: 1\ntemperature2: 80\nvoltage2: 2"),
            40,
            0.3,
        ),
    ],
)
def test_a_sensor_reads_as_its_data_sheet_says(options, celsius, share):
    host = heating_host(f"{STANDARD}\n[extruder]\n{options}")
    host.do("set_temperature", name="extruder", temp=celsius)
    watch_sensor(host)
    host.wait(0.1)
    (state,) = host.heard("analog_in_state")
    assert int.from_bytes(state["values"], "little") / 8 / 4095 == approx(share, abs=1e-4)


@pytest.mark.parametrize(
    ("board", "name", "pin", "model", "setup", "value"),
    [
        ("mcu", "temperature_sensor max6675", "PE0", "MAX6675", b"", 400 << 3),
        ("mcu", "temperature_sensor max31855", "PE1", "MAX31855", b"", 0x06401900),
        ("mcu", "temperature_sensor max31856", "PE2", "MAX31856", b"\x80\x80", 0x064000),
        ("head", "extruder", "gpio7", "MAX31865", b"\x80\xc2", round(138.505 / 430 * 2**15) << 1),
    ],
)
def test_a_converter_reads_100_degrees_and_then_its_open_sensor(
    board, name, pin, model, setup, value
):
    host = connect(EVERYTHING, board).configure(
        ("config_spi", 0, pin, 0),
        ("spi_set_bus", 0, "spi0", 1, 4_000_000),
        ("config_thermocouple", 1, 0, model),
        ("spi_send", 0, setup),
    )
    host.do("set_temperature", name=name, temp=100)
    host.send("query_thermocouple", 1, host.clock_in(0), host.ticks(0.3), 0, 2**32 - 1, 3)
    host.wait(0.1)
    assert [(m["value"], m["fault"]) for m in host.heard("thermocouple_result")] == [(value, 0)]
    host.do("detach_sensor", name=name)
    host.wait(1)
    assert host.shutdown == "Thermocouple reader fault"
