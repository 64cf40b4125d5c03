import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_motion.driver import CommandError

START = "G28\nG1 Z5 F6000\nM82\nG92 E0\n"
MOTOR = "step_pin: PD0\ndir_pin: PD1\nenable_pin: !PD2\nmicrosteps: 16\nrotation_distance: 32\n"


async def steps(bench, motor):
    await bench.run("M400")
    return (await bench.sim())["motors"][motor]["net_steps"]


async def test_an_excluded_object_is_skipped_with_its_filament_and_a_pause_still_parks(tmp_path):
    async with open_bench(tmp_path, "[exclude_object]") as bench:
        await bench.heat()
        await bench.print(
            f"{START}EXCLUDE_OBJECT_DEFINE NAME=Bob's part CENTER=1,2 POLYGON=[[0,0],[1,1]]\n"
            "G1 X10 E1\nEXCLUDE_OBJECT NAME=\"bob's part\"\nEXCLUDE_OBJECT_START NAME=Bob's part\n"
            "G1 X100 E40\nPAUSE\nG1 Y100 E80\nEXCLUDE_OBJECT_END\nG1 X20 Y0\nG1 X30 E82\n"
        )
        await bench.print_state("paused")
        outline = {"name": "BOB'S PART", "center": [1, 2], "polygon": [[0, 0], [1, 1]]}
        assert bench["exclude_object"]["objects"] == [outline]
        await bench.run("G1 X50 Y50 Z20\nM400")
        assert (await bench.sim())["position"]["y"] == pytest.approx(50, abs=0.02)
        await bench.driver.resume()
        await bench.print_state("complete")
        true = (await bench.sim())["position"]
        assert true == pytest.approx({"x": 30, "y": 0, "z": 5, "e": 3}, abs=0.013)


async def test_firmware_retraction_is_unseen_by_absolute_extrusion(tmp_path):
    extra = "[firmware_retraction]\nretract_length: 2\nunretract_extra_length: 0.5"
    async with open_bench(tmp_path, extra) as bench:
        await bench.heat()
        await bench.run(f"{START}G1 X20 E5\nG10\nG10")
        assert await steps(bench, "extruder") == 3 * 400
        await bench.run("G11\nG11\nG1 X40 E6")
        assert await steps(bench, "extruder") == 6.5 * 400


async def test_a_delayed_gcode_starts_by_itself_repeats_and_can_be_called_off(tmp_path):
    extra = (
        "[delayed_gcode tick]\ninitial_duration: 1\n"
        "gcode:\n M118 tick\n UPDATE_DELAYED_GCODE ID=tick DURATION=1"
    )
    async with open_bench(tmp_path, extra) as bench:
        await until(lambda: bench.console.count("echo: tick") >= 3)
        await bench.run("G4 S5\nUPDATE_DELAYED_GCODE ID=tick DURATION=0")
        count = bench.console.count("echo: tick")
        await bench.wait(3)
        assert bench.console.count("echo: tick") == count


async def test_saved_variables_outlast_a_restart(tmp_path):
    (tmp_path / "v.cfg").write_bytes(b"[Variables]\r\nold = {'a': '#1 100%'}\r\n")
    async with open_bench(tmp_path, f"[save_variables]\nfilename: {tmp_path}/v.cfg") as bench:
        await bench.run("SAVE_VARIABLE VARIABLE=new VALUE=\"[1.5, 'a\\\\nb']\"\nRESTART")
        await bench.state("ready")
        saved = {"old": {"a": "#1 100%"}, "new": [1.5, "a\nb"]}
        assert bench["save_variables"]["variables"] == saved


def test_a_file_that_holds_no_variables_is_neither_used_nor_quoted(tmp_path):
    (tmp_path / "other").write_text("password = 'secret'")
    [error], _ = problems(tmp_path, f"[save_variables]\nfilename: {tmp_path}/other")
    assert "line 1 is not a saved variable" in error
    assert "secret" not in error


def test_an_alias_is_the_same_pin_unless_an_override_allows_it(tmp_path):
    extra = "[board_pins]\naliases_a: X=PB5,\n  Y=<GND>\n[heater_fan b]\npin: X\n"
    [error], _ = problems(tmp_path, extra)
    assert "PB5 is already used" in error
    assert problems(tmp_path, f"{extra}[duplicate_pin_override]\npins: PB5")[0] == []


async def test_forced_moves_need_no_homing(tmp_path):
    async with open_bench(tmp_path, "[force_move]\nenable_force_move: True") as bench:
        await bench.run("FORCE_MOVE STEPPER=stepper_x DISTANCE=-2 VELOCITY=20 ACCEL=100")
        await bench.run("STEPPER_BUZZ STEPPER=stepper_y")
        assert await steps(bench, "stepper_x") == -160
        assert (await bench.sim())["motors"]["stepper_y"]["abs_steps"] == 20 * 80
        await bench.run("SET_KINEMATIC_POSITION X=5 Y=5 CLEAR_HOMED=Z\nG1 X7")
        assert await steps(bench, "stepper_x") == 0
        assert bench["toolhead"]["homed_axes"] == "xy"


async def test_a_further_extruder_motor_follows_until_it_is_detached(tmp_path):
    async with open_bench(
        tmp_path, f"[extruder_stepper belt]\nextruder: extruder\n{MOTOR}"
    ) as bench:
        await bench.heat()
        await bench.run("M83\nG1 E10 F1200\nSYNC_EXTRUDER_MOTION EXTRUDER=belt MOTION_QUEUE=")
        await bench.run("SET_EXTRUDER_ROTATION_DISTANCE EXTRUDER=extruder DISTANCE=-16\nG1 E4")
        assert await steps(bench, "extruder_stepper belt") == 1000
        assert await steps(bench, "extruder") == 4000 - 800


async def test_two_extruders_take_turns_and_their_filament_adds_up(tmp_path):
    extra = (
        f"[extruder1]\n{MOTOR}nozzle_diameter: 0.4\nfilament_diameter: 1.75\nheater_pin: PD3\n"
        "sensor_type: Generic 3950\nsensor_pin: PC5\ncontrol: watermark\n"
        "min_temp: 0\nmax_temp: 250\nmin_extrude_temp: 0"
    )
    async with open_bench(tmp_path, extra) as bench:
        await bench.heat()
        await bench.print(
            "M83\nG1 E3 F600\nACTIVATE_EXTRUDER EXTRUDER=extruder1\nG1 E4\nM104 T1 S99"
        )
        await bench.print_state("complete")
        assert [await steps(bench, name) for name in ("extruder", "extruder1")] == [1200, 400]
        assert (bench.ends[0].filament_used, bench["extruder1"]["target"]) == (7, 99)


async def test_a_manual_stepper_moves_and_stops_at_its_endstop(tmp_path):
    extra = f"[manual_stepper m]\n{MOTOR}endstop_pin: PD3\nposition_max: 50\nvelocity: 20"
    async with open_bench(tmp_path, extra) as bench:
        await bench.run("MANUAL_STEPPER STEPPER=m SET_POSITION=5 MOVE=15 ACCEL=100")
        assert await steps(bench, "manual_stepper m") == 1000
        with pytest.raises(CommandError, match="out of range"):
            await bench.run("MANUAL_STEPPER STEPPER=m MOVE=51")
        await bench.sim("set_input", name="manual_stepper m", active=True)
        await bench.run("MANUAL_STEPPER STEPPER=m MOVE=0 STOP_ON_ENDSTOP=home")
        await bench.run("MANUAL_STEPPER STEPPER=m MOVE=1")
        assert await steps(bench, "manual_stepper m") == 1100


async def test_loops_nest_and_a_tuning_tower_follows_the_height(tmp_path):
    extra = "[sdcard_loop]\n[gcode_macro NOTE]\ngcode: M118 {params.V|float}"
    async with open_bench(tmp_path, extra) as bench:
        await bench.heat()
        await bench.print(
            f"{START}TUNING_TOWER COMMAND=NOTE PARAMETER=V START=1 STEP_DELTA=2 STEP_HEIGHT=4\n"
            "G91\nSDCARD_LOOP_BEGIN COUNT=3\nSDCARD_LOOP_BEGIN COUNT=2\n"
            "G1 X5 E1\nSDCARD_LOOP_END\nG1 Z2\nSDCARD_LOOP_END"
        )
        await bench.print_state("complete")
        assert bench["toolhead"]["position"] == [30, 0, 11, 6]
        assert [line for line in bench.console if "echo" in line] == ["echo: 3.0", "echo: 5.0"]


async def test_the_dump_streams_account_for_every_step_and_second(tmp_path):
    async with open_bench(tmp_path) as bench:
        await bench.run("G28\nG1 Z5 F600\nM400\nG4 S1\nM400")
        runs, phases = [], []
        await bench.driver.stream("motion_report/dump_stepper", {"name": "stepper_x"}, runs.append)
        await bench.driver.stream("motion_report/dump_trapq", {"name": "toolhead"}, phases.append)
        await bench.run("G1 X100 F3000\nG4 S1\nM400")
        assert sum(count for batch in runs for _, count, _ in batch["data"]) == 8000
        seconds = sum(row[1] for batch in phases for row in batch["data"])
        assert seconds == pytest.approx(100 / 50 + 50 / 5000)
