"""What only a Marlin printer does. tests/integration/test_every_driver.py has the rest."""

import asyncio

import pytest
import serial
from marlin_bench import driving, open_marlin, short_waits, simulated_marlin  # noqa: F401

from harness.gcode import HEAT_AND_HOME, last_position, tube
from harness.waiting import PATIENCE_S, until
from hotbed_motion.driver import CommandError
from hotbed_motion.drivers.marlin import driver, firmware, link

ENDLESS = HEAT_AND_HOME + "G1 X100 Y100 F600\nG1 X150 Y100\n" * 20_000
OLD_FIRMWARE = dict(advanced_ok=0, capabilities=0, emergency_parser=0, busy=0, ignores_repeats=0)


@pytest.fixture(autouse=True)
def patience_with_a_slow_simulator(monkeypatch):
    """Or a restart would end in M112."""
    monkeypatch.setattr(driver, "WIND_DOWN_S", PATIENCE_S)


@pytest.mark.parametrize("quirks", [{}, {**OLD_FIRMWARE, "ok_after_resend": 0}], ids=["new", "old"])
async def test_with_noise_every_line_of_a_print_runs_once_and_in_order(
    tmp_path, quirks, monkeypatch
):
    monkeypatch.setattr(link, "FIRST_PROBE_S", 0.03)  # each lost `ok` costs that long
    moves = tube(40)
    async with open_marlin(tmp_path, **quirks) as bench:
        await bench.heat()
        await bench.sim("set", corrupt=0.01, lose_ok=0.01)
        await bench.print(HEAT_AND_HOME + moves)
        await bench.print_state("complete")
        assert await bench.commands("G1 ") == moves.splitlines()
        report = await bench.sim()
        assert report["corrupted"] > 5 and report["lost_oks"] > 2
        assert report["position"] == pytest.approx(last_position(HEAT_AND_HOME + moves))


async def test_a_missing_or_busy_port_is_named_and_used_once_it_is_free(tmp_path):
    async with driving(tmp_path, tmp_path / "port", ready=False) as bench:
        assert bench.driver.state == "error"
        await bench.says("does not exist")
        async with simulated_marlin(tmp_path, junk_at_start=1, doubled_temperatures=1) as port:
            with serial.Serial(str(port), exclusive=True):
                (tmp_path / "port").symlink_to(port)
                await bench.says("is busy")
            await bench.state("ready")
            assert bench["extruder"]["temperature"] == 25
            with pytest.raises(serial.SerialException):
                serial.Serial(str(port), exclusive=True)


async def test_a_wrong_baud_rate_is_named_and_the_right_one_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(firmware, "BOOT_S", 0.3)
    async with simulated_marlin(tmp_path, baud=250000) as port:
        async with driving(tmp_path, port, ready=False) as bench:
            await bench.says("the baud rate is wrong")
        async with driving(tmp_path, port, rate=None, ready=False) as bench:
            await bench.state("ready")
            assert bench["marlin"]["baud"] == 250000


@pytest.mark.parametrize(("fault", "cause"), [("unplug", "cable"), ("reset", "reset itself")])
async def test_a_lost_board_fails_the_print_and_comes_back_without_moving(tmp_path, fault, cause):
    async with open_marlin(tmp_path, resets_on_open=0) as bench:
        await bench.print(ENDLESS)
        await until(lambda: bench["virtual_sdcard"]["file_position"] > 500)
        await bench.sim(fault)
        (end,) = await until(lambda: bench.ends)
        assert end.outcome == "error" and cause in end.message
        await bench.sim("plug")
        await bench.state("ready")
        accepted = len(await bench.commands("G1 "))
        assert 0 <= accepted - ENDLESS[: end.file_position].count("G1 ") <= 3  # those in flight
        assert (await bench.sim())["targets"]["extruder"] == 0
        assert bench["toolhead"]["homed_axes"] == ""
        last_move = max(at for at, line in enumerate(await bench.commands()) if line[0] == "G")
        assert "M115" in (await bench.commands())[last_move:]


async def test_a_stop_that_cannot_reach_the_board_says_so(tmp_path):
    async with open_marlin(tmp_path) as bench:
        await bench.sim("unplug")
        await until(lambda: bench.driver.state != "ready")
        bench.driver.emergency_stop("Stop")
        assert f"!! {driver.MAY_STILL_RUN}" in bench.console


async def test_a_restart_cools_a_heater_whose_last_line_is_still_waiting(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "WIND_DOWN_S", 0.1)
    async with open_marlin(tmp_path, resets_on_open=0) as bench:
        await bench.run("M140 S60")
        script = asyncio.create_task(bench.run("G4 S100000\nM140 S0"))
        await until(lambda: bench["heater_bed"]["target"] == 0)
        await bench.driver.restart(firmware=False)
        await asyncio.gather(script, return_exceptions=True)

        async def is_off():
            return (await bench.sim())["targets"]["heater_bed"] == 0

        await until(is_off)


@pytest.mark.parametrize("fault", ["restart", "unplug"])
async def test_a_copy_to_the_card_that_is_broken_off_leaves_no_heater_on(tmp_path, fault):
    async with open_marlin(tmp_path, resets_on_open=0) as bench:
        await bench.run("M140 S60")
        bench.file(ENDLESS * 5, "long.gcode")
        copy = asyncio.create_task(bench.run("BOARD_SD_UPLOAD FILENAME=long.gcode NAME=LONG.GCO"))
        await until(lambda: bench.driver.metrics()["lines_total"] > 100)
        await (bench.driver.restart(firmware=False) if fault == "restart" else bench.sim(fault))
        with pytest.raises(CommandError):
            await copy
        await bench.sim("plug")
        await bench.state("ready")
        report = await bench.sim()
        assert report["targets"]["heater_bed"] == 0
        assert bool(report["card"]) == (f"!! {driver.HALF_A_FILE}" in bench.console)
        assert not await bench.commands("G")


@pytest.mark.parametrize("quirks", [{}, OLD_FIRMWARE], ids=["new", "old"])
async def test_a_stop_passes_a_full_queue_and_only_a_restart_ends_it(tmp_path, quirks, monkeypatch):
    monkeypatch.setattr(link, "PROBES_S", (60.0,))  # or they would soon take the last free slot
    async with open_marlin(tmp_path, **quirks) as bench:
        await bench.run("M140 S60")
        await bench.driver.restart(firmware=False)
        await bench.state("ready")
        report = await bench.sim()
        assert report["resets"] == 2  # switching on, and the first opening
        assert report["targets"]["heater_bed"] == 0
        await bench.print("G1 X1\nG4 S100000\n" + "G1 X2\n" * 100)
        await until(lambda: bench.commands("G4"))
        bench.driver.emergency_stop("Stop")

        async def has_halted():
            return (await bench.sim())["shutdown"] == "M112"

        await until(has_halted)
        assert bench.driver.state == "shutdown"
        await bench.driver.restart(firmware=True)
        await bench.state("ready")
        await bench.sim("halt", cause="Thermal Runaway, system stopped! Heater_ID: 0")
        await bench.says("Thermal Runaway")
        assert bench.driver.state == "shutdown"


async def test_a_filament_change_shows_as_a_pause_and_the_display_can_pause(tmp_path):
    async with open_marlin(tmp_path) as bench:
        await bench.print("G28\nG1 X5 Y7 Z1\nM600\n" + ENDLESS)
        await bench.print_state("paused")
        assert bench["pause_resume"]["is_paused"]
        assert "// action:prompt_button Continue|M876 S0" in bench.console
        await bench.driver.resume()
        await until(lambda: bench.commands("G1 X150"))
        await bench.sim("say", line="//action:pause")
        await bench.print_state("paused")
        parked = await bench.position()
        assert (parked["x"], parked["y"], parked["z"]) == (10, 10, 10)
        await bench.sim("say", line="//action:resume")
        await until(lambda: bench["print_stats"]["state"] == "printing")
        await bench.sim("say", line="//action:cancel")
        await bench.print_state("cancelled")


async def test_tools_macros_and_the_firmwares_own_commands(tmp_path):
    macro = "[gcode_macro M205]\nrename_existing: M205.1\ngcode:\n  M205.1 X{params.X|int * 2}"
    async with open_marlin(tmp_path, macro, tools=2) as bench:
        assert "extruder1" in bench["heaters"]["available_heaters"]
        assert bench["configfile"]["settings"]["extruder1"]["max_temp"] == 300
        await bench.run("T1\nM109 S300\nm83\ng1 e5 (prime)\nM205 X4\nM117 5 * µ")
        report = await bench.sim()
        assert report["targets"] == {"extruder": 0, "extruder1": 285, "heater_bed": 0}
        assert report["position"]["e"] == 5
        assert bench["toolhead"]["extruder"] == "extruder1"
        assert await bench.commands("M205") == ["M205 X8"]
        assert await bench.commands("M117") == ["M117 5 ? ?"]
        assert bench["display_status"]["message"] == "5 * µ"
        await bench.run("T0\nM302 S20\nG1 E1\nTx")  # as Prusa's start code has them
        assert await bench.commands("Tx") == ["Tx"]
        assert 'Unknown command: "M9999"' in await bench.run("M9999")
        with pytest.raises(CommandError, match="80 characters"):
            await bench.run("M900 " + "K1 " * 50)


async def test_a_section_that_marlin_cannot_use_is_named(tmp_path):
    async with driving(tmp_path, tmp_path / "port", "[bed_mesh]", ready=False) as bench:
        await bench.says("[bed_mesh] is not a section for a Marlin printer")


async def test_the_printers_card_is_written_listed_printed_and_cleared(tmp_path):
    moves = ["G28", *["G1 X100 F600", "G1 X0"] * 60]
    async with simulated_marlin(tmp_path) as port:
        async with driving(tmp_path, port) as bench:
            bench.file("\r\n".join(moves) + " ; the end", "my part.gcode")
            bench.file("G28\nPRINT_START", "macro.gcode")
            await bench.sim("set", corrupt=0.03, lose_ok=0.03)
            await bench.run('BOARD_SD_UPLOAD FILENAME="my part.gcode" NAME=PART.GCO')
            await bench.sim("set", corrupt=0, lose_ok=0)
            with pytest.raises(CommandError, match="can't run PRINT_START"):
                await bench.run("BOARD_SD_UPLOAD FILENAME=macro.gcode NAME=MACRO.GCO")
            assert (await bench.sim())["card"] == {"PART.GCO": moves}
            assert [file["name"] for file in bench["board_sd"]["files"]] == ["PART.GCO"]
            await bench.run("M220 S50\nBOARD_SD_PRINT NAME=PART.GCO")
            await bench.driver.pause()
            assert bench["print_stats"]["state"] == "paused"
            await bench.driver.resume()
            await bench.run("M117 resumed")  # returns once the board has all before it
            await until(lambda: bench["virtual_sdcard"]["progress"] > 0)
        async with driving(tmp_path, port) as bench:  # a new host does not disturb the print

            async def has_ended():
                return (
                    len(await bench.commands("G1 ")) == 120 and not bench["board_sd"]["is_printing"]
                )

            await bench.run("M220 S10000")
            await until(has_ended)
            await bench.run("M220 S100\nBOARD_SD_PRINT NAME=PART.GCO")
            await bench.driver.cancel()
            assert bench.ends[-1].outcome == "cancelled"
            await bench.run("BOARD_SD_DELETE NAME=PART.GCO")
            assert bench["board_sd"]["files"] == []
            await bench.sim("set", card=0)
            with pytest.raises(CommandError, match="No media"):
                await bench.run("BOARD_SD_LIST")
            assert bench.driver.state == "ready"
