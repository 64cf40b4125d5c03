import asyncio
import re

import pytest
from motion_bench import open_bench

from harness.waiting import until
from hotbed_motion.driver import CommandError, StateError

START = "G28\nG1 Z5 F6000\nM82\nG92 E0\n"
ZIGZAG = "".join(f"G1 X{20 + n % 2 * 30} Y{20 + n / 10} E{n + 1}\n" for n in range(60))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
async def test_a_file_prints_to_its_last_position_however_it_was_saved(tmp_path, newline):
    text = f"{START}M117 20 °C\nNO_SUCH_THING\n{ZIGZAG.lower()}G1 X7 E61"
    async with open_bench(tmp_path) as bench:
        await bench.heat()
        await bench.print(b"\xef\xbb\xbf" + text.replace("\n", newline).encode("latin-1"))
        await bench.print_state("complete")
        true = (await bench.sim())["position"]
        assert true == pytest.approx({"x": 7, "y": 25.9, "z": 5, "e": 61}, abs=0.0126)
        assert bench["display_status"] == {"progress": 1.0, "message": "20 °C"}
        assert bench["toolhead"]["stalls"] == 0
        assert [(end.outcome, end.filament_used) for end in bench.ends] == [("completed", 61)]


async def test_a_pause_may_park_and_load_filament_and_the_print_goes_on_unharmed(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.heat()
        await bench.print(START + ZIGZAG)
        await until(lambda: bench["print_stats"]["filament_used"] > 5)
        await bench.driver.pause()
        await bench.print_state("paused")
        with pytest.raises(StateError, match="is paused"):
            await bench.print("G28")
        await bench.run("G91\nM83\nG1 Z10 F600\nG1 X100 E30 F9000")
        await bench.driver.resume()
        await bench.print_state("complete")
        true = (await bench.sim())["position"]
        assert true == pytest.approx({"x": 50, "y": 25.9, "z": 5, "e": 90}, abs=0.0126)
        assert bench.ends[0].filament_used == pytest.approx(60)


async def test_resume_travels_above_the_part(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28\nG1 X20 Y20 Z2 F6000\nPAUSE\nG1 X200 Z12\nM400")
        resume = asyncio.create_task(bench.run("RESUME\nM400"))
        seen = []
        while not resume.done():
            await bench.wait(0.1)
            seen.append(bench["motion_report"]["live_position"])
        assert {round(at.z, 3) for at in seen if at.x > 20.1} == {12}
        assert seen[-1].z == pytest.approx(2)


async def test_a_long_pause_cools_only_the_nozzle_and_resume_asks_for_heat(tmp_path):
    async with open_bench(tmp_path, "[idle_timeout]\ntimeout: 5") as bench:
        await bench.heat()
        await bench.print(f"M140 S50\n{START}PAUSE\nG1 X9 E1")
        await bench.print_state("paused")
        await until(lambda: not bench["extruder"]["can_extrude"])
        assert (bench["heater_bed"]["target"], bench["toolhead"]["homed_axes"]) == (50, "xyz")
        with pytest.raises(StateError, match="heat the extruder"):
            await bench.driver.resume()
        await bench.heat()
        await bench.driver.resume()
        await bench.print_state("complete")
        await until(lambda: bench["idle_timeout"]["state"] == "Idle")
        assert (bench["heater_bed"]["target"], bench["toolhead"]["homed_axes"]) == (0, "")


@pytest.mark.parametrize("wait", ["TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=120", "G4 S90000"])
async def test_cancel_breaks_off_a_wait_inside_a_macro(tmp_path, wait):
    async with open_bench(
        tmp_path, f"[gcode_macro SOAK]\ngcode:\n M140 S40\n {wait}\n G28"
    ) as bench:
        await bench.print("SOAK\nG28")
        await until(lambda: bench["heater_bed"]["target"])
        await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert (bench["heater_bed"]["target"], bench["toolhead"]["homed_axes"]) == (0, "")


async def test_cancel_ends_the_print_and_the_heat_even_if_its_macro_fails(tmp_path):
    async with open_bench(tmp_path, "[gcode_macro CANCEL_PRINT]\ngcode: G1 X999") as bench:
        await bench.print("M140 S40\nPAUSE\nG28")
        await bench.print_state("paused")
        with pytest.raises(CommandError):
            await bench.driver.cancel()
        await bench.print_state("cancelled")
        assert (bench["heater_bed"]["target"], bench["pause_resume"]["is_paused"]) == (0, False)


async def test_a_bad_file_fails_with_its_line_and_the_heaters_go_off(tmp_path):
    cases = {
        b"M140 S40\nG28\n" + b";\n" * 100_000 + b"G1 X999\n": "out of range.*line 100003",
        b"M140 S40\nG28\nG1 X5 E1\n": "temp.*line 3",
        b"M140 S40\nM104 S999": r"999.*out of range.*line 2",
        b"M140 S40\n;" + b"x" * (10 << 20): "longer than 1 MiB.*line 2",
        b"PK\3\4\0\0junk": "binary data",
    }
    async with open_bench(tmp_path) as bench:
        for content, why in cases.items():
            await bench.print(content)
            await bench.print_state("error")
            assert re.search(why, bench["print_stats"]["message"])
            assert bench["heater_bed"]["target"] == 0
        await bench.print("")
        await bench.print_state("complete")


async def test_a_print_starts_by_gcode_from_the_library_or_the_configs_folder(tmp_path):
    (tmp_path / "card").mkdir()
    (tmp_path / "card/a b.gcode").write_text("M117 folder")
    async with open_bench(tmp_path, f"[virtual_sdcard]\npath: {tmp_path}/card") as bench:
        bench.file("M117 library", "x.gcode")
        for script, message in [
            ("M23 x.gcode\nM24", "library"),
            ('SDCARD_PRINT_FILE FILENAME="a b.gcode"', "folder"),
        ]:
            await bench.run(script)
            await bench.print_state("complete")
            assert bench["display_status"]["message"] == message
        with pytest.raises(CommandError, match="no file"):
            await bench.run("SDCARD_PRINT_FILE FILENAME=../printer.cfg")


async def test_a_second_click_on_pause_or_resume_runs_no_macro_again(tmp_path):
    macros = "".join(
        f"[gcode_macro {name}]\ngcode:\n M118 ran {name}\n G4 S3\n {name}_BASE\n"
        for name in ("PAUSE", "RESUME")
    )
    async with open_bench(tmp_path, macros) as bench:
        await bench.print("G4 S1\n" * 50_000)
        await asyncio.gather(bench.driver.pause(), bench.driver.pause())
        await asyncio.gather(bench.driver.resume(), bench.driver.resume())
        ran = [line for line in bench.console if "ran" in line]
        assert ran == ["echo: ran PAUSE", "echo: ran RESUME"]


async def test_resume_refuses_a_nozzle_that_is_still_hot_but_turned_off(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.heat()
        with pytest.raises(StateError, match="heat the extruder"):
            await bench.run("G28\nPAUSE\nM104 S0\nRESUME")


async def test_a_file_that_saves_the_config_prints_to_its_end_first(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.print("SET_GCODE_OFFSET Z=0.1\nZ_OFFSET_APPLY_PROBE\nSAVE_CONFIG\nM118 last")
        await until(lambda: "#*# z_offset" in bench.config.read_text())
        assert [end.outcome for end in bench.ends] == ["completed"]
        assert "echo: last" in bench.console


async def test_cancel_breaks_off_probing_at_one_spot(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.print("G28\nG1 X50 Y50 Z5 F6000\nPROBE_ACCURACY SAMPLES=10000")
        await until(lambda: any("probe: at" in line for line in bench.console))
        await bench.driver.cancel()
        assert not any("accuracy results" in line for line in bench.console)
