import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.tmc.currents import by_vsense
from hotbed_motion.machine.tmc.uart import datagram

ON_UART = """
[tmc2209 stepper_x]
uart_pin: PD0
uart_address: 1
run_current: 0.8
stealthchop_threshold: 100
diag_pin: ^PD1
driver_SGTHRS: 80
[tmc2209 stepper_y]
uart_pin: PD0
run_current: 1.3
hold_current: 0.5
[tmc2208 stepper_z]
uart_pin: PD2
run_current: 0.6
[tmc2240 extruder]
uart_pin: PD3
run_current: 0.5
[stepper_x]
endstop_pin: tmc2209_stepper_x:virtual_endstop
homing_retract_dist: 0
"""
ON_SPI = """
[tmc5160 stepper_x]
cs_pin: PD0
chain_length: 2
chain_position: 1
run_current: 1.8
diag1_pin: ^!PD1
driver_SGT: -3
[tmc2130 stepper_y]
cs_pin: PD0
chain_length: 2
chain_position: 2
run_current: 0.7
stealthchop_threshold: 999999
[tmc2660 stepper_z]
cs_pin: PD2
run_current: 1.0
sense_resistor: 0.051
[tmc2240 extruder]
cs_pin: PD3
run_current: 1.1
[stepper_x]
endstop_pin: tmc5160_stepper_x:virtual_endstop
homing_retract_dist: 0
"""


def test_a_read_request_is_framed_as_the_data_sheet_has_it():
    bits = int.from_bytes(datagram(b"\x05\x00\x00"), "little")
    assert [bits >> 10 * n & 0x3FF for n in range(4)] == [0x200 | b << 1 for b in (5, 0, 0, 0x48)]


@pytest.mark.parametrize(("amps", "vsense"), [(0.3, 1), (0.97, 1), (1.4, 0)])
def test_a_current_is_met_within_half_a_step_of_the_finest_range(amps, vsense):
    setting = by_vsense(0.13, 0.18, 0.32)(amps, 2)
    assert setting.fields["vsense"] == vsense
    assert setting.run == setting.hold == pytest.approx(amps, abs=0.028)


@pytest.mark.parametrize("drivers", [ON_UART, ON_SPI], ids=["uart", "spi"])
async def test_drivers_are_set_up_home_without_a_switch_and_report_faults(tmp_path, drivers):
    x = next(line[1:-1] for line in drivers.splitlines() if line.endswith(" stepper_x]"))
    async with open_bench(tmp_path, drivers) as bench:
        await bench.heat()
        await bench.run("G28\nG1 X50 Y20 Z4 E2 F6000\nM400")
        report = await bench.sim()
        assert report["position"] == pytest.approx({"x": 50, "y": 20, "z": 4, "e": 2}, abs=0.02)
        assert "0.50A" in await bench.run("SET_TMC_CURRENT STEPPER=extruder CURRENT=0.5")
        await bench.run("SET_TMC_FIELD STEPPER=stepper_y FIELD=HEND VALUE=9")
        assert "hend=9" in await bench.run("DUMP_TMC STEPPER=stepper_y")
        with pytest.raises(CommandError, match="from 0 to 15"):
            await bench.run("SET_TMC_FIELD STEPPER=stepper_y FIELD=hend VALUE=16")
        assert 15 < bench["tmc2240 extruder"]["temperature"] < 80
        await bench.sim("tmc_fault", name="stepper_x", fault="warm")
        await until(lambda: "otpw" in bench[x]["drv_status"])
        await bench.sim("tmc_fault", name="stepper_x", fault="short")
        await bench.state("shutdown")
        assert f"[{x}] reports a fault" in bench.driver.state_message


@pytest.mark.parametrize(("fault", "why"), [("reset", "lost power"), ("silent", "not answer")])
async def test_a_driver_that_loses_power_stops_the_printer(tmp_path, fault, why):
    async with open_bench(tmp_path, "[tmc2209 stepper_y]\nuart_pin: PD0\nrun_current: 1") as bench:
        await bench.run("G28 X")
        await bench.sim("tmc_fault", name="stepper_y", fault=fault)
        await bench.state("shutdown")
        assert why in bench.driver.state_message


async def test_a_motor_on_a_shared_enable_pin_is_switched_by_its_driver(tmp_path):
    extra = "[stepper_z]\nenable_pin: !PA2\n[tmc2209 stepper_z]\nuart_pin: PD0\nrun_current: 1"
    async with open_bench(tmp_path, extra) as bench:
        await bench.run("G28 X")
        assert "toff" not in await bench.run("DUMP_TMC STEPPER=stepper_z REGISTER=chopconf")
        await bench.run("G28")
        assert (await bench.sim())["motors"]["stepper_z"]["ignored_steps"] == 0


async def test_a_phase_offset_of_zero_has_its_position_too(tmp_path):
    extra = (
        "[endstop_phase]\n[stepper_z]\ndir_pin: !PA9\nmicrosteps: 256\n"
        "[tmc2209 stepper_z]\nuart_pin: PD0\nrun_current: 1"
    )
    async with open_bench(tmp_path, extra) as bench:
        await bench.run("G28 Z\nM400")
        status = bench["tmc2209 stepper_z"]
        assert status["mcu_phase_offset"] == 0
        # Step zero is where the motor stood before it went down to its endstop.
        steps = bench["endstop_phase"]["last_home"]["stepper_z"]["mcu_position"]
        step_mm = bench["configfile"]["settings"]["stepper_z"]["rotation_distance"] / (200 * 256)
        assert status["phase_offset_position"] == pytest.approx(-steps * step_mm, abs=0.01)


def test_mistakes_in_drivers_are_named(tmp_path):
    errors, _ = problems(
        tmp_path,
        "[tmc2209 stepper_x]\nuart_pin: PD0\nrun_current: 8\n"
        "[tmc2209 stepper_y]\nuart_pin: PD0\nrun_current: 1\n"
        "[tmc2209 steper_z]\nuart_pin: PD1\nrun_current: 1\n",
    )
    assert "at most 2" in errors[0]
    assert "its own uart_address" in errors[1]
    assert 'did you mean "stepper_z"' in errors[2]
