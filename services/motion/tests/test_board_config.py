"""Pins, and the commands that configure a board, in the forms of new and old firmware."""

import json

import pytest
from mcu_model_board import contents

from hotbed_kernel.mcu.dictionary import Dictionary
from hotbed_motion.board.board import Board, Connection
from hotbed_motion.board.buses import I2cDevice, SpiDevice, SpiPins
from hotbed_motion.board.chip import Chip, Sampling
from hotbed_motion.board.errors import ConfigMismatchError, PinError
from hotbed_motion.board.offline import attach_offline
from hotbed_motion.board.pins import Pins
from hotbed_motion.board.stepper import StepperOutput

BASIC = ["allocate_oids count=%c", "finalize_config crc=%u"]
STEPPER = "config_stepper oid=%c step_pin=%c dir_pin=%c invert_step=%i step_pulse_ticks=%u"
DIGITAL = "config_digital_out oid=%c pin=%u value=%c default_value=%c max_duration=%u"


@pytest.fixture
def board():
    return Board("mcu", Connection())


@pytest.fixture
def pins(board):
    return Pins([board, Board("tool head", Connection())])


def configure(board, *commands, **constants):
    """What a 100 MHz board with these commands is sent, by name."""
    forms = {form: number for number, form in enumerate([*BASIC, *commands], 2)}
    document = {
        "config": {"CLOCK_FREQ": 100_000_000, "ADC_MAX": 1000, **constants},
        "enumerations": {"pin": {"PA0": [0, 8]}, "spi_bus": {"spi1": 0}, "i2c_bus": {"twi": 0}},
        "commands": forms,
        "responses": forms,
    }
    text, blocks = json.dumps(document).encode(), []
    attach_offline(board, text, blocks.append)
    decode = Dictionary.from_json(text).decode
    return dict(message for content in contents(b"".join(blocks)) for message in decode(content))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PA0", ("mcu", "PA0", False, 0)),
        ("^!PA0", ("mcu", "PA0", True, 1)),
        (" ~ ! tool head : gpio7 ", ("tool head", "gpio7", True, -1)),
        ("!mcu:P1.23", ("mcu", "P1.23", True, 0)),
        ("tool head:gpiochip0/gpio20", ("tool head", "gpiochip0/gpio20", False, 0)),
    ],
)
def test_pin_names_are_read(pins, text, expected):
    pin = pins.input(text, "here")
    assert (pin.chip.name, pin.name, pin.inverted, pin.pull) == expected


@pytest.mark.parametrize(
    "text",
    ["", "!", "!^PA0", "PA0 PA1", "mcu:!PA0", "a:b:c", ":PA0", "^" + " " * 100_000 + "!!"],
    ids=len,
)
def test_what_is_no_pin_is_refused_with_its_place(pins, text):
    with pytest.raises(PinError, match=r"^a\.cfg:3 .* is not a pin"):
        pins.input(text, "a.cfg:3")


def test_an_unknown_chip_gets_a_suggestion(pins):
    with pytest.raises(PinError, match='did you mean "tool head"'):
        pins.input("toolhead:PA0", "here")


def test_prefixes_are_refused_where_they_mean_nothing(pins):
    with pytest.raises(PinError, match="only an input"):
        pins.output("^PA0", "here")
    with pytest.raises(PinError, match="can't have"):
        pins.plain("!PA0", "here")


def test_a_pin_used_twice_names_both_places_even_through_aliases(pins):
    pins.add_alias("mcu", "FAN", "EXP1", "here")
    pins.add_alias("mcu", "EXP1", "PA0", "here")
    pins.output("PA0", "a.cfg:1")
    with pytest.raises(PinError, match=r"b\.cfg:2 pin PA0 is already used at a\.cfg:1"):
        pins.output("FAN", "b.cfg:2")


def test_aliases_cannot_loop_or_contradict_and_may_reserve(pins):
    for alias, target in [("A", "B"), ("B", "A"), ("GROUND", "<GND>")]:
        pins.add_alias("mcu", alias, target, "here")
    assert pins.parse("A", "here") == pins.parse("B", "here")
    with pytest.raises(PinError, match="already an alias"):
        pins.add_alias("mcu", "A", "PA1", "here")
    with pytest.raises(PinError, match="reserved for <GND>"):
        pins.output("GROUND", "here")


def test_a_pin_is_shared_only_for_one_purpose_and_one_polarity(pins):
    assert pins.output("!PA0", "a", share="enable") == pins.output("!PA0", "b", share="enable")
    with pytest.raises(PinError, match="needs the same"):
        pins.output("PA0", "c", share="enable")
    with pytest.raises(PinError, match="already used"):
        pins.output("!PA0", "d", share="select")


def test_an_override_lets_anything_reuse_a_pin(pins):
    pins.allow_reuse("PA0", "here")
    assert pins.plain("PA0", "a").name == pins.input("^!PA0", "b").name


def test_a_virtual_chip_refuses_what_it_does_not_offer(pins):
    pins.add_chip(Chip("probe"), "here")
    pin = pins.output("probe:z_virtual_endstop", "a.cfg:9")
    with pytest.raises(PinError, match=r"a\.cfg:9 .* can't be used as a PWM output"):
        pin.chip.pwm_out(pin)
    with pytest.raises(PinError, match="a pin of a board is needed"):
        StepperOutput(pin, pin)


def test_an_inverted_output_starts_and_shuts_down_high(board, pins):
    pin = pins.output("!PA3", "here")
    pin.chip.digital_out(pin, max_duration=2)
    expected = {"oid": 0, "pin": 3, "value": 1, "default_value": 1, "max_duration": 200_000_000}
    assert configure(board, DIGITAL)["config_digital_out"] == expected


def test_all_that_the_firmware_cannot_do_is_listed_at_once(board, pins):
    for text, where, seconds in [("PA0", "crystal", 0), ("PA9", "absent", 0), ("PA2", "slow", 60)]:
        pin = pins.output(text, where)
        pin.chip.digital_out(pin, max_duration=seconds)
    pin = pins.input("PA3", "no command")
    pin.chip.endstop(pin)
    with pytest.raises(ConfigMismatchError) as error:
        configure(board, DIGITAL, RESERVE_PINS_crystal="PA0,PA1")
    places = {problem.where for problem in error.value.problems}
    assert places == {"crystal", "absent", "slow", "no command"}


@pytest.mark.parametrize(
    ("constants", "pulse_time", "invert_step", "ticks"),
    [
        ({"STEPPER_STEP_BOTH_EDGE": 1}, 100e-9, -1, 10),
        ({"STEPPER_STEP_BOTH_EDGE": 1}, 1e-6, 0, 100),
        ({"STEPPER_STEP_BOTH_EDGE": 1, "STEPPER_OPTIMIZED_UNSTEP": 40}, 100e-9, 0, 10),
        ({"STEPPER_BOTH_EDGE": 1}, 100e-9, -1, 0),
        ({"STEPPER_BOTH_EDGE": 1}, 300e-9, 0, 30),
        ({}, 100e-9, 0, 10),
    ],
)
def test_both_edges_step_only_where_the_firmware_can(
    board, pins, constants, pulse_time, invert_step, ticks
):
    stepper = StepperOutput(pins.output("PA0", "here"), pins.output("PA1", "here"), pulse_time)
    stepper.both_edges = True
    sent = configure(board, STEPPER, **constants)["config_stepper"]
    assert (sent["invert_step"], sent["step_pulse_ticks"]) == (invert_step, ticks)
    assert stepper.both_edges == (invert_step == -1)


@pytest.mark.parametrize(
    ("newer_field", "report"),
    [("", {"value": 2000}), ("bytes_per_report=%c", {"values": b"\xd0\x07"})],
)
def test_analog_inputs_work_with_old_and_new_firmware(board, pins, newer_field, report):
    pin = pins.plain("PA0", "here")
    sensor = pin.chip.analog_in(pin, Sampling(minimum=0.1, maximum=0.9), lambda *_: None)
    query = (
        "query_analog_in oid=%c clock=%u sample_ticks=%u sample_count=%c rest_ticks=%u"
        f" {newer_field} min_value=%hu max_value=%hu range_check_count=%c"
    )
    sent = configure(board, "config_analog_in oid=%c pin=%u", query)["query_analog_in"]
    assert (sent["min_value"], sent["max_value"]) == (800, 7200)
    board.handlers["analog_in_state", 0]({"next_clock": 100_000_000, **report})
    assert sensor.last == pytest.approx((0.7, 0.25))


def test_buses_work_with_old_firmware(board, pins):
    lines = SpiPins(*(pins.plain(f"PA{number}", "here") for number in range(3)))
    SpiDevice(board, "here", lines, None, mode=3, speed=500_000)
    I2cDevice(board, "here", None, address=44)
    sent = configure(
        board,
        "config_spi_without_cs oid=%c",
        "spi_set_software_bus oid=%c miso_pin=%u mosi_pin=%u sclk_pin=%u mode=%u rate=%u",
        "config_i2c oid=%c i2c_bus=%u rate=%u address=%u",
    )
    assert list(sent["spi_set_software_bus"].values()) == [0, 2, 1, 0, 3, 500_000]
    assert list(sent["config_i2c"].values()) == [1, 0, 100_000, 44]


def test_a_hardware_bus_keeps_others_off_its_pins(board, pins):
    SpiDevice(board, "here", "spi1", pins.plain("PA5", "a.cfg:4"), mode=0, speed=500_000)
    commands = "config_spi oid=%c pin=%u", "spi_set_bus oid=%c spi_bus=%u mode=%u rate=%u"
    with pytest.raises(ConfigMismatchError, match=r"a\.cfg:4 pin PA5 is reserved for spi1"):
        configure(board, *commands, BUS_PINS_spi1="PA5,PA6,PA7")


def test_with_no_dictionary_any_pin_is_accepted(board, pins):
    stepper = StepperOutput(pins.output("gpio11", "here"), pins.output("P2.6", "here"))
    attach_offline(board, None, lambda _: None)
    assert len({stepper.queue_step_id, stepper.set_dir_id, stepper.reset_clock_id}) == 3
