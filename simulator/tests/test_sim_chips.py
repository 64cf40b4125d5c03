import itertools
import struct

import pytest
from pytest import approx
from sim_bench import EVERYTHING, connect, low, stepper

GCONF, GSTAT, IFCNT, IOIN, TCOOLTHRS, MSCNT, CHOPCONF, DRV_STATUS = 0, 1, 2, 6, 20, 106, 108, 111


def spi(oid, pin, mode=3):
    return ("config_spi", oid, pin, 0), ("spi_set_bus", oid, "spi0", mode, 4_000_000)


def on_the_line(*datagram):
    """With the CRC of the TMC2209's data sheet, and each byte between a start and a stop bit."""
    crc = 0
    for byte, bit in itertools.product(datagram, range(8)):
        crc = (crc << 1 ^ (7 if crc >> 7 != byte >> bit & 1 else 0)) & 0xFF
    bits = "".join(f"1{byte:08b}0" for byte in reversed((*datagram, crc)))
    return int(bits, 2).to_bytes(len(bits) // 8, "little")


class Tmc2209:
    def __init__(self, invert_step=0):
        self.host = connect(EVERYTHING).configure(
            ("config_tmcuart", 0, "PD0", 1, "PD0", 1800),
            stepper(1, "PA0", "PA1", invert_step),
            ("config_endstop", 2, "PA3", 1),
            low("PA2"),
        )

    def write(self, register, value, address=2):
        bits = on_the_line(0x05, address, register | 0x80, *value.to_bytes(4))
        self.host.send("tmcuart_send", 0, bits, 0)

    def read(self, register, address=2):
        bits = self.host.ask("tmcuart_send", 0, on_the_line(0x05, address, register), 10)["read"]
        if not bits:
            return None
        value = bytes(int.from_bytes(bits, "little") >> 10 * n + 1 & 0xFF for n in range(3, 7))
        assert bits == on_the_line(0x05, 0xFF, register, *value)
        return int.from_bytes(value)


def test_a_uart_driver_answers_and_counts_only_what_is_meant_for_it():
    driver = Tmc2209()
    assert driver.read(IOIN) >> 24 == 0x21
    assert driver.read(IOIN, address=1) is None
    driver.write(GCONF, 0xC0)
    driver.write(GCONF, 0xFF, address=1)
    driver.host.send("tmcuart_send", 0, on_the_line(5, 2, 0x80, 0, 0, 0, 1)[:-1] + b"\x80", 0)
    assert (driver.read(GCONF), driver.read(IFCNT)) == (0xC0, 1)


@pytest.mark.parametrize(
    ("chopconf", "invert_step", "mm"),
    [(0x03000003, 0, 1), (0x04000003, 0, 2), (0x23000003, -1, 1), (0x03000003, -1, 0.5), (0, 0, 0)],
)
def test_the_drivers_settings_decide_how_far_steps_go(chopconf, invert_step, mm):
    driver = Tmc2209(invert_step)
    driver.write(GCONF, 0xC0)
    driver.write(CHOPCONF, chopconf)
    phase = driver.read(MSCNT)
    driver.host.move(1, 160)
    driver.host.wait(1)
    assert driver.host.report["position"]["x"] == approx(170 + mm / 2)
    # A full step is 0.2 mm of belt, and 256 places in the sine table.
    assert driver.read(MSCNT) == (phase - mm / 0.2 * 256) % 1024


def test_diag_signals_a_stall_only_once_stallguard_is_on():
    driver = Tmc2209()
    driver.host.do("slip", name="stepper_x", mm=60)
    assert driver.host.ask("endstop_query_state", 2)["pin_value"] == 0
    driver.write(TCOOLTHRS, 0xFFFFF)
    assert driver.host.ask("endstop_query_state", 2)["pin_value"] == 1


def test_driver_faults_show_in_its_registers():
    driver = Tmc2209()
    driver.write(GSTAT, 1)
    driver.host.do("tmc_fault", name="stepper_x", fault="overheat")
    assert (driver.read(DRV_STATUS) & 0xFF, driver.read(GSTAT)) == (0b11, 0b10)
    assert not driver.host.report["motors"]["stepper_x"]["enabled"]
    driver.host.do("tmc_fault", name="stepper_x", fault="silent")
    assert driver.read(GSTAT) is None
    driver.host.do("tmc_fault", name="stepper_x", fault="reset")
    driver.host.do("tmc_fault", name="stepper_x", fault="none")
    assert (driver.read(GSTAT), driver.read(IFCNT)) == (1, 0)


@pytest.mark.parametrize(("mode", "versions"), [(3, (0x11, 0x30)), (0, (0xFF, 0xFF))])
def test_drivers_in_an_spi_chain_answer_one_transfer_later(mode, versions):
    host = connect(EVERYTHING).configure(*spi(0, "PD1", mode))
    host.send("spi_send", 0, bytes((4, 0, 0, 0, 0)) * 2)
    reply = host.ask("spi_transfer", 0, bytes(10))["response"]
    assert (reply[1], reply[6]) == versions


def test_a_tmc2660_reads_back_its_current_scale():
    host = connect(EVERYTHING).configure(*spi(0, "PD6"))
    for word in (0xC0015, 0xE0020):
        host.send("spi_send", 0, word.to_bytes(3))
    reply = host.ask("spi_transfer", 0, (0xE0020).to_bytes(3))["response"]
    assert int.from_bytes(reply) >> 14 == 0x15


def streamed(host, form):
    messages = host.heard("sensor_bulk_data")
    assert [message["sequence"] for message in messages] == list(range(len(messages)))
    return list(struct.iter_unpack(form, b"".join(message["data"] for message in messages)))


def test_an_adxl345_at_rest_feels_gravity_on_the_axis_that_points_up():
    host = connect(EVERYTHING, "head").configure(*spi(0, "gpio9"), ("config_adxl345", 1, 0))
    assert host.ask("spi_transfer", 0, b"\x80\0")["response"][1] == 0xE5
    for setting in (b"\x31\x0b", b"\x2c\x0f", b"\x2d\x08"):
        host.send("spi_send", 0, setting)
    host.send("query_adxl345", 1, 1)
    host.wait(0.1)
    x_counts = [(high & 0x1F) << 8 | x for x, _, _, high, _ in streamed(host, "5B")]
    assert x_counts == approx([265] * 320, abs=6)


def test_the_toolhead_rings_at_its_resonance_after_a_knock():
    host = connect(EVERYTHING, "head").configure(
        ("config_i2c", 0),
        ("config_lis2dw", 1, 0, "i2c", "LIS2DW"),
        ("i2c_set_bus", 0, "i2c0", 400_000, 0x19),
        ("i2c_transfer", 0, b"\x20\x94", 0),
        ("i2c_transfer", 0, b"\x25\x34", 0),
    )
    host.do("resonance", x_hz=40, y_hz=80)
    host.send("query_lis2dw", 1, 1)
    host.wait(0.0099)
    host.do("slip", name="stepper_x", mm=1)
    host.wait(0.1)
    x, y, _ = zip(*streamed(host, "<3h")[16:], strict=True)
    crossings = [sum((a < 0) != (b < 0) for a, b in itertools.pairwise(axis)) for axis in (x, y)]
    assert crossings == [8, 16]


def test_load_cells_report_their_load_at_their_rate():
    host = connect(EVERYTHING).configure(
        ("config_hx71x", 0, 1, "PE5", "PE6"), *spi(1, "PE7", 1), ("config_ads1220", 2, 1, "PE8")
    )
    host.send("spi_send", 1, bytes((0x44, 2 << 5 | 2 << 3 | 0x04)))
    host.send("spi_send", 1, b"\x08")
    for name, query, oid, rate in (("hx", "query_hx71x", 0, 80), ("ads", "query_ads1220", 2, 180)):
        host.do("load", name=f"load_cell {name}", grams=-100)
        host.send(query, oid, host.ticks(0.001))
        host.wait(1)
        counts = [count for (count,) in streamed(host, "<i")]
        assert len(counts) + host.ask(f"{query}_status", oid)["buffered"] // 4 == rate
        assert counts == approx([5000 - 200 * 100] * len(counts), abs=100)
        host.send(query, oid, 0)


def test_an_angle_sensor_turns_with_its_motor():
    host = connect(EVERYTHING.replace("[tmc2209 stepper_x]", "[unused]")).configure(
        *spi(0, "PE3"), ("config_spi_angle", 1, 0, "tle5012b"), stepper(2, "PA0", "PA1"), low("PA2")
    )
    host.send("query_spi_angle", 1, host.clock_in(0), host.ticks(0.001), 10)
    host.move(2, 1600)
    host.wait(0.5)
    samples = streamed(host, "<BH")
    assert samples[-1][1] - samples[0][1] == 65536 // 4


def test_a_button_is_reported_until_the_host_acknowledges_it():
    host = connect(EVERYTHING).configure(("config_buttons", 0, 1), ("buttons_add", 0, 0, "PB5", 1))
    host.send("buttons_query", 0, host.clock_in(0), host.ticks(0.002), 50, 1)
    host.wait(1)
    assert not host.heard("buttons_state")
    host.do("set_input", name="gcode_button door", active=True)
    host.wait(0.25)
    assert [m["state"] for m in host.heard("buttons_state")] == [b"\0"] * 3
    host.send("buttons_ack", 0, 1)
    host.do("set_input", name="gcode_button door", active=None)
    host.wait(0.05)
    assert [(m["ack_count"], m["state"]) for m in host.heard("buttons_state")] == [(1, b"\1")]


def test_a_tachometer_pulses_until_its_fan_is_blocked():
    host = connect(EVERYTHING).configure(
        ("config_counter", 0, "PB2", 1), ("set_digital_out", "PB1", 1)
    )
    host.send("query_counter", 0, host.clock_in(0), host.ticks(0.001), host.ticks(1))
    host.wait(1.5)
    host.do("block_fan", name="fan")
    host.wait(2)
    counts = [message["count"] for message in host.heard("counter_state")]
    assert counts == approx([0, 5000 / 60 * 4, 500, 500], abs=1)


def test_leds_change_when_the_buffer_is_sent():
    host = connect(EVERYTHING).configure(("config_neopixel", 0, "PB4", 6, 100, 100))
    host.send("neopixel_update", 0, 3, b"\1\2\3")
    assert host.report["leds"] == {"neopixel strip": []}
    assert host.ask("neopixel_send", 0)["success"]
    assert host.report["leds"] == {"neopixel strip": [0, 0, 0, 1, 2, 3]}


def test_writes_to_other_chips_are_noted_the_one_at_shutdown_too():
    host = connect(EVERYTHING).configure(
        *spi(0, "PB8"),
        ("config_spi_shutdown", 1, 0, b"\xde\xad"),
        ("config_i2c", 2),
        ("i2c_set_bus", 2, "i2c1a", 100_000, 0x2F),
        ("i2c_transfer", 2, b"\x40", 0),
    )
    host.send("emergency_stop")
    assert host.report["boards"]["mcu"]["bus_writes"] == [
        {"i2c": 0x2F, "data": "40"},
        {"spi": "PB8", "data": "dead"},
    ]
