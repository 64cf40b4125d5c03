"""What real firmware does to a host, on the simulated board. test_marlin_real.py has the real."""

import asyncio

import pytest
from marlin_bench import (
    driving,
    killed_in_a_print,
    open_marlin,
    report,
    simulated_marlin,
)

from harness.gcode import HEAT_AND_HOME
from harness.waiting import until
from hotbed_motion.driver import StateError
from hotbed_motion.drivers.marlin import _prompts, firmware, link, toolhead
from hotbed_sim.control import ask

ENDLESS = HEAT_AND_HOME + "M140 S60\n" + "G1 X100 Y100 F600\nG1 X150 Y100\n" * 20_000
CHANGE = HEAT_AND_HOME + "G1 X5 Y7 Z1\nM600\nG1 X50 E1\n"
SHORT_TIMEOUT = "[idle_timeout]\ntimeout: 0.1"


async def board_has(bench, **wanted):
    async def has_it():
        return wanted.items() <= (await bench.sim()).items()

    await until(has_it)


COLD = {"extruder": 0, "heater_bed": 0}


async def test_a_node_that_was_killed_in_a_print_cools_the_board_when_it_returns(tmp_path):
    async with simulated_marlin(tmp_path, resets_on_open=0) as port:
        await killed_in_a_print(
            tmp_path, port, 115200, ENDLESS, lambda: report(tmp_path)["moves"] > 5
        )
        assert report(tmp_path)["targets"] == {"extruder": 200, "heater_bed": 60}
        async with driving(tmp_path, port) as bench:
            assert (await bench.sim())["targets"] == COLD
            assert any("cut off" in line and "200 °C" in line for line in bench.console)
            assert "cut off" in bench["print_stats"]["message"]  # which the dashboard shows
            await until(lambda: not (tmp_path / ".marlin-printing").exists())


async def test_a_board_left_at_a_prompt_by_a_killed_node_is_halted(tmp_path):
    async with simulated_marlin(tmp_path) as port:
        await killed_in_a_print(
            tmp_path, port, 115200, CHANGE, lambda: report(tmp_path)["waits_for"]
        )
        async with driving(tmp_path, port, ready=False) as bench:
            await bench.state("ready")
            assert (await bench.sim())["targets"] == COLD
            assert any("waited for a person" in line for line in bench.console)
            assert "G1 X50 E1" not in await bench.commands()


async def test_heat_that_is_not_ours_comes_under_the_idle_timeout(tmp_path):
    async with simulated_marlin(tmp_path, resets_on_open=0) as port:
        ask(tmp_path / "sim", "display", line="M140 S60")
        await until(lambda: report(tmp_path)["targets"] != COLD)
        async with driving(tmp_path, port, SHORT_TIMEOUT) as bench:
            assert any("heater_bed to 60 °C" in line for line in bench.console)
            await board_has(bench, targets=COLD)
            await until(lambda: bench["idle_timeout"]["state"] == "Idle")
            await bench.sim("display", line="M104 S190")
            await until(lambda: bench["extruder"]["target"] == 190)
            await board_has(bench, targets=COLD)


@pytest.mark.parametrize("kind", ["marlin2", "ender3", "buddy"])
async def test_a_print_from_the_card_is_followed_kept_hot_and_cancelled(tmp_path, kind):
    async with simulated_marlin(tmp_path, kind=kind) as port:
        async with driving(tmp_path, port) as bench:
            bench.file("M140 S60\nG28\n" + "G1 X100 F600\nG1 X0\n" * 150)
            await bench.run("BOARD_SD_UPLOAD FILENAME=part.gcode NAME=PART.GCO")
            await bench.run("BOARD_SD_PRINT NAME=PART.GCO")
            await until(lambda: bench["virtual_sdcard"]["progress"] > 0.05)
            assert not any("printing" in line for line in bench.console)
        (tmp_path / ".marlin-printing").touch()  # left by an earlier print
        async with driving(tmp_path, port) as bench:
            assert bench["print_stats"]["state"] == "printing"
            assert (await bench.sim())["targets"]["heater_bed"] == 60
            await bench.driver.cancel()
            await board_has(bench, targets=COLD, is_card_printing=False)
            assert await bench.commands("M604" if kind == "buddy" else "M524")


LONG_CARD_PRINT = "M104 S200\nM140 S60\nG28\n" + "G1 X100 F60\nG1 X0\n" * 100


async def print_from_the_card_and_pause(bench):
    bench.file(LONG_CARD_PRINT)
    await bench.run("BOARD_SD_UPLOAD FILENAME=part.gcode NAME=PART.GCO")
    await bench.run("BOARD_SD_PRINT NAME=PART.GCO")
    await until(lambda: bench["extruder"]["target"] == 200)
    await bench.driver.pause()
    await board_has(bench, is_card_printing=False)


async def test_a_paused_print_from_the_card_has_its_nozzle_cooled_by_the_idle_timeout(tmp_path):
    async with open_marlin(tmp_path, SHORT_TIMEOUT, planner_buffer=1) as bench:
        await print_from_the_card_and_pause(bench)
        await board_has(bench, targets={"extruder": 0, "heater_bed": 60})
        with pytest.raises(StateError, match="heat the extruder"):
            await bench.driver.resume()
        await bench.run("SET_IDLE_TIMEOUT TIMEOUT=600\nM104 S200")
        await bench.driver.resume()
        await board_has(bench, is_card_printing=True)


async def test_a_card_print_that_marlin_1_still_reports_keeps_no_heater_on(tmp_path):
    async with simulated_marlin(tmp_path, kind="ender3", planner_buffer=1) as port:
        async with driving(tmp_path, port) as bench:
            await print_from_the_card_and_pause(bench)  # it reports a stopped one the same way
        async with driving(tmp_path, port, SHORT_TIMEOUT) as bench:
            await board_has(bench, targets=COLD)


async def test_a_node_that_cannot_cool_the_board_says_that_it_may_be_hot(tmp_path):
    (tmp_path / ".marlin-printing").touch()
    for config in ("", "[no_such_section]"):
        async with driving(tmp_path, tmp_path / "no-port", config, ready=False) as bench:
            await bench.says("the heaters may still be on")


async def test_a_cut_off_print_is_cooled_even_if_the_config_has_an_error(tmp_path):
    (tmp_path / ".marlin-printing").touch()
    async with simulated_marlin(tmp_path, resets_on_open=0) as port:
        ask(tmp_path / "sim", "display", line="M104 S200")
        await until(lambda: report(tmp_path)["targets"] != COLD)
        async with driving(tmp_path, port, "[no_such_section]", ready=False) as bench:
            await until(lambda: "may still be on" not in bench.driver.state_message)
            assert bench.driver.state == "error" and "no_such_section" in bench.driver.state_message
            assert (await bench.sim())["targets"] == COLD
            assert bench.console_lines("cut off") and not bench.console_lines("Ready")


async def test_a_link_that_has_shown_an_error_stays_careful_until_a_restart(tmp_path):
    async with open_marlin(tmp_path) as bench:
        await bench.sim("say", line="Error:checksum mismatch, Last Line: 5")
        await until(lambda: bench["marlin"]["lines_in_flight"] == 1)
        await bench.sim("unplug")
        await bench.says("has gone")
        await bench.sim("plug")
        await bench.state("ready")
        assert bench["marlin"]["lines_in_flight"] == 1
        await bench.driver.restart(firmware=False)
        await bench.state("ready")
        assert bench["marlin"]["lines_in_flight"] == 3


async def test_a_runout_pauses_and_the_sensor_still_works_afterwards(tmp_path):
    async with open_marlin(tmp_path, purge_prompt=1) as bench:
        await bench.heat()
        await bench.print("M140 S0\nM104 S0\nM104 S200\n" + ENDLESS)  # which stops the timer
        for _ in range(2):
            moves = (await bench.sim())["moves"]
            await until(lambda: report(tmp_path)["moves"] > moves + 40)  # noqa: B023
            await bench.sim("filament", present=0)
            await bench.print_state("paused")
            await bench.sim("filament", present=1)
            await bench.resume_until_printing()
        assert not bench["print_stats"]["message"]
        await bench.driver.pause()
        await board_has(bench, is_timing=False, senses_runout=True)
        await bench.driver.resume()
        await board_has(bench, is_timing=True)
        await bench.driver.cancel()
        await board_has(bench, is_timing=False)


@pytest.mark.parametrize("has_run_out", [False, True], ids=["M600", "runout"])
@pytest.mark.parametrize("wait", ["click", "choice"])
async def test_a_filament_change_can_be_cancelled_at_each_prompt(tmp_path, wait, has_run_out):
    async with open_marlin(tmp_path, purge_prompt=1) as bench:
        await bench.print(ENDLESS if has_run_out else CHANGE)
        await until(lambda: bench.commands("G1 "))
        await bench.sim("filament", present=int(not has_run_out))
        await until(lambda: f"// {_prompts.WAITING}" in bench.console)
        assert bench["print_stats"]["message"] == _prompts.WAITING
        if wait == "choice":
            await bench.driver.resume()
        await board_has(bench, waits_for=wait)
        await bench.driver.cancel()
        await board_has(bench, targets=COLD, waits_for=None, senses_runout=True)
        assert [end.outcome for end in bench.ends] == ["cancelled"]
        assert "G1 X50 E1" not in await bench.commands()
        assert (await bench.position())["z"] >= 10  # off the part


async def test_a_purge_prompt_that_is_left_open_becomes_a_pause_and_cools(tmp_path):
    async with open_marlin(tmp_path, SHORT_TIMEOUT, purge_prompt=1) as bench:
        await bench.print(CHANGE)
        await until(lambda: bench.console_lines(_prompts.WAITING))
        await bench.driver.resume()
        await board_has(bench, targets=COLD, waits_for=None)
        assert bench["print_stats"]["state"] == "paused"
        assert "G1 X50 E1" not in await bench.commands()
        await bench.run("SET_IDLE_TIMEOUT TIMEOUT=600\nM109 S200")
        await bench.driver.resume()
        await bench.print_state("complete")
        assert await bench.position() == pytest.approx({"x": 50, "y": 7, "z": 1, "e": 1})


async def test_a_long_wait_before_a_cancel_does_not_count_against_the_firmware(tmp_path):
    async with open_marlin(tmp_path) as bench:
        await bench.print(CHANGE)
        await until(lambda: bench.console_lines(_prompts.WAITING))
        session, waiting = bench.driver._session, "echo:busy: paused for user"
        board = session.machine.part(firmware.Firmware)
        for _ in range(2 * _prompts.MAX_UNHEEDED_REPORTS):
            board._on_line(waiting)
        cancelling = asyncio.create_task(bench.driver.cancel())
        await until(lambda: not bench["print_stats"]["message"], poll_s=0)
        board._on_line(waiting)  # which crossed the answer on the wire
        await cancelling
        assert [end.outcome for end in bench.ends] == ["cancelled"]


async def test_a_wait_that_only_the_display_ends_is_reset_by_a_cancel(tmp_path, monkeypatch):
    monkeypatch.setattr(_prompts, "MAX_UNHEEDED_REPORTS", 1)
    async with open_marlin(tmp_path, purge_prompt=1, emergency_parser=0) as bench:
        await bench.print(CHANGE)
        await board_has(bench, waits_for="click")
        await asyncio.gather(bench.driver.cancel(), return_exceptions=True)
        await board_has(bench, targets=COLD, waits_for=None)
        assert bench.console_lines("only at its display")


async def test_the_motors_hold_through_our_waits_and_homed_axes_is_true(tmp_path, monkeypatch):
    monkeypatch.setattr(toolhead, "POSITION_POLL_S", 0.05)
    async with open_marlin(tmp_path, motor_timeout=20) as bench:
        await bench.run("G28\nM190 S100")
        assert (await bench.sim())["homed"] == "xyz"
        assert await bench.commands("M190") == ["M190 S100"]  # the firmware lets it settle
        for line, homed in [("M84 XY", "z"), ("g28 yx", "xyz"), ("M84 E", "xyz"), ("M84 S", "")]:
            await bench.run(line)
            assert bench["toolhead"]["homed_axes"] == (await bench.sim())["homed"] == homed
        await bench.run("G28 XY")
        assert bench["toolhead"]["homed_axes"] == "xy"
        await bench.run("M84 S0.1")
        await until(lambda: bench["toolhead"]["homed_axes"] == "")


async def test_m108_ends_a_wait_for_heat(tmp_path):
    async with open_marlin(tmp_path, speed=1) as bench:
        waiting = asyncio.create_task(bench.run("M190 S110"))
        await until(lambda: bench["heater_bed"]["target"] == 110)
        await bench.run("M108")
        await waiting
        assert bench["heater_bed"]["temperature"] < 100


async def test_no_single_garbled_reply_is_believed(tmp_path):
    async with open_marlin(tmp_path) as bench:
        await bench.print(HEAT_AND_HOME + "G1 X100 E1 F600\nG1 X150 E1\n" * 20_000)
        await until(lambda: bench.commands("G1 "))
        for line in ("T:20.00 /200.00", "T:200.00 /00.00", "T:900.0 /20.00", "Resend: 1", "start"):
            before = bench.driver.metrics()["lines_total"]
            await bench.sim("say", line=line)

            def has_gone_on():
                extruder = bench["extruder"]
                assert (extruder["temperature"], extruder["target"]) == (200, 200)
                return bench.driver.metrics()["lines_total"] > before + 5  # noqa: B023

            await until(has_gone_on, poll_s=0)
        assert bench["print_stats"]["state"] == "printing"


@pytest.mark.parametrize("kind", ["marlin2", "ender3"])
async def test_on_a_noisy_link_relative_moves_feed_exactly_their_filament(
    tmp_path, kind, monkeypatch
):
    monkeypatch.setattr(link, "FIRST_PROBE_S", 0.03)
    noise = dict(corrupt=0.15, corrupt_replies=0.03, cuts_lines=1)
    async with open_marlin(tmp_path, kind=kind, advanced_ok=kind == "marlin2", **noise) as bench:
        await bench.print(HEAT_AND_HOME + "G91\n" + "G1 X0.5 E0.25 F6000\n" * 250)
        await bench.print_state("complete")
        position = await bench.position()
        assert (position["x"], position["e"]) == (125, 62.5)
        assert bench["marlin"]["lines_in_flight"] == 1


async def test_prusas_mk3_gets_its_planned_lines_again_after_a_crash(tmp_path):
    async with open_marlin(tmp_path, kind="mk3", advanced_ok=0, speed=50) as bench:
        await bench.print(HEAT_AND_HOME + "G91\n" + "G1 X2 E1 F120\n" * 100)
        await until(lambda: report(tmp_path)["moves"] > 20)

        async def has_crashed():
            return (await bench.sim("crash"))["lines"] >= 8

        await until(has_crashed)
        await bench.print_state("complete")
        assert (await bench.position())["e"] == 100


@pytest.mark.parametrize("kind", ["mk3", "buddy"])
async def test_prusas_own_pause_is_resumed_and_cancelled_its_own_way(tmp_path, kind):
    moves = "G1 X1 E1 F6000\n" * 20
    async with open_marlin(tmp_path, kind=kind, advanced_ok=0) as bench:
        await bench.print(f"{HEAT_AND_HOME}G91\n{moves}M601\n{moves}M601\n{moves}")
        await bench.print_state("paused")
        await bench.driver.resume()
        await until(lambda: len(bench.console_lines("action:pause")) == 2)
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        await board_has(bench, targets=COLD, moved_while_parked=0)
        assert (await bench.position())["e"] == 40


async def test_a_board_that_boots_slowly_is_reset_once_and_returns(tmp_path, monkeypatch):
    async with open_marlin(tmp_path) as bench:
        monkeypatch.setattr(firmware, "BOOT_S", 0.2)
        await bench.sim("set", boot_s=1.5)
        resets = (await bench.sim())["resets"]
        await bench.driver.restart(firmware=True)
        await bench.state("ready")
        assert (await bench.sim())["resets"] == resets + 1


async def test_the_beds_size_is_the_configs_or_else_the_firmwares(tmp_path):
    async with simulated_marlin(tmp_path, bed_x=235) as port:
        async with driving(tmp_path, port, "[printer]\naxis_maximum: 100, 100, 100") as bench:
            assert bench["toolhead"]["axis_maximum"][:3] == [100, 100, 100]
        async with driving(tmp_path, port, "[printer]\naxis_maximum: 200, 200, 180") as bench:
            assert bench["toolhead"]["axis_maximum"][:3] == [235, 350, 350]
            await bench.sim("set", soft_endstops=0)
        async with driving(tmp_path, port) as bench:
            assert bench.console_lines("does not report the size of its bed")
        async with driving(tmp_path, port, "[printer]\naxis_minimum: 0, -4, 0") as bench:
            assert not bench["marlin"]["is_bed_known"]
