import asyncio

import pytest
from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.driver import StateError


async def heaters_on(bench):
    await bench.wait(1)
    return [name for name, each in (await bench.sim())["heaters"].items() if each["duty"]]


async def test_heaters_reach_and_hold_their_targets(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("M140 S60\nM109 S210\nM190 S60\nG4 S20\nM400")
        report = await bench.sim()
        assert report["heaters"]["extruder"]["temp"] == pytest.approx(210, abs=2)
        assert report["heaters"]["heater_bed"]["temp"] == pytest.approx(60, abs=2)
        assert report["fans"]["heater_fan hotend_fan"] == 1


@pytest.mark.parametrize(
    ("fault", "why"),
    [("detach_sensor", "ADC out of range"), ("detach_heater", "not heating at expected rate")],
)
async def test_a_loose_sensor_or_heater_shuts_the_printer_down(tmp_path, fault, why):
    async with open_bench(tmp_path) as bench:
        await bench.heat()
        await bench.sim(fault, name="extruder")
        await bench.state("shutdown")
        assert why in bench.driver.state_message
        assert await heaters_on(bench) == []


async def test_an_emergency_stop_ends_the_running_script_and_needs_a_firmware_restart(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.print("M140 S40\nTEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=120")
        await until(lambda: bench["heater_bed"]["power"])
        queued = asyncio.create_task(bench.run("G28"))
        bench.driver.emergency_stop("Stopped by the test")
        with pytest.raises(StateError, match="Stopped by the test"):
            await queued
        assert await heaters_on(bench) == []
        assert [end.outcome for end in bench.ends] == ["klippy_shutdown"]
        await bench.run("FIRMWARE_RESTART")
        await bench.state("ready")
        assert await heaters_on(bench) == []
        await bench.run("G28")


async def test_a_restart_leaves_all_off_and_needs_no_reset(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("M140 S60\nM106\nG28\nG1 X100 Z5 F6000")
        await bench.driver.restart(firmware=False)
        await bench.state("ready")
        await bench.wait(4)
        report = await bench.sim()
        assert (report["resets"], report["shutdown"], report["fans"]["fan"]) == (0, None, 0)
        assert await heaters_on(bench) == []
        await bench.run("G28\nG1 X50 Z5\nM400")
        assert (await bench.sim())["position"]["x"] == pytest.approx(50, abs=0.013)


async def test_an_idle_board_that_comes_back_is_reconnected_but_a_busy_one_waits(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.sim("unplug")
        await until(lambda: bench.driver.state != "ready")
        await bench.sim("replug")
        await bench.state("ready")
        await bench.run("M140 S60")
        await bench.sim("reset")
        await bench.state("shutdown")
        await bench.wait(20)
        assert bench.driver.state == "shutdown"


async def test_a_broken_config_is_named_and_a_restart_takes_the_corrected_one(tmp_path):
    async with open_bench(tmp_path, "[fan]\nmax_pwoer: 1", ready=False) as bench:
        line = bench.config.read_text().splitlines().index("max_pwoer: 1") + 1
        assert bench.driver.state == "error"
        assert f"printer.cfg:{line} [fan] unknown option" in bench.driver.state_message
        with pytest.raises(StateError, match="max_pwoer"):
            await bench.run("G28")
        bench.config.write_text(bench.config.read_text().replace("pwoer", "power"))
        await bench.run("RESTART")
        await bench.state("ready")


async def test_lines_after_a_restart_are_not_run_and_the_printer_comes_back(tmp_path):
    async with open_bench(tmp_path) as bench:
        with pytest.raises(StateError, match="restarting"):
            await bench.run("RESTART\nG28")
        await until(lambda: bench.driver.state != "startup")
        assert bench.driver.state == "ready", bench.driver.state_message
