import re

import pytest
from motion_bench import open_bench, problems

from hotbed_motion.driver import CommandError
from hotbed_motion.machine.bed.grid import Grid, GridOptions, fitted_to
from hotbed_motion.offline import check
from hotbed_sim import standard_config

PLAIN = re.sub(r"\[(probe|bed_mesh)\]\n(.+\n)*", "", standard_config("@SERIAL@"))
OFFSETS = "x_offset: -20\ny_offset: 10\nz_offset: 1.5\nspeed: 10\n"
PROBE = f"[probe]\npin: PE0\n{OFFSETS}"
MESH = "[bed_mesh]\nmesh_min: 30, 30\nmesh_max: 310, 310\nspeed: 300\nhorizontal_move_z: 3\n"
BY_PROBE = "[stepper_z]\nendstop_pin: probe:z_virtual_endstop\n"


def z_motors(count):
    return "".join(
        f"[stepper_z{n}]\nstep_pin: PD{n}\ndir_pin: PD{n + 4}\n"
        "microsteps: 16\nrotation_distance: 8\n"
        for n in range(1, count)
    )


async def gaps(bench, places, z=1):
    found = []
    for x, y in places:
        await bench.run(f"G1 Z4 F18000\nG1 X{x} Y{y}\nG1 Z{z}\nM400")
        found.append((await bench.sim())["gap"]["now"])
    return found


async def test_a_mesh_keeps_the_gap_even_and_is_there_after_save_config(tmp_path):
    async with open_bench(tmp_path, PROBE + MESH, config=PLAIN) as bench:
        await bench.sim("bed", tilt_x=0.4, tilt_y=-0.3, warp=0.2)
        await bench.run("G28\nBED_MESH_CALIBRATE PROFILE=warm\nSAVE_CONFIG")
        await bench.state("ready")
        assert len(list(tmp_path.glob("printer-*.cfg"))) == 1
        places = [(40, 40), (170, 100), (300, 290)]
        await bench.run("G28\nBED_MESH_PROFILE LOAD=warm")
        assert await gaps(bench, places) == pytest.approx([1, 1, 1], abs=0.02)
        dump = await bench.driver.call("bed_mesh/dump_mesh", {"mesh_args": {"probe_count": [4, 3]}})
        assert (dump["current_mesh"]["name"], len(dump["calibration"]["points"])) == ("warm", 12)
        await bench.run("BED_MESH_CLEAR")
        assert await gaps(bench, places) != pytest.approx([1, 1, 1], abs=0.1)
        with pytest.raises(CommandError, match="can't be saved"):
            await bench.run('BED_MESH_CALIBRATE PROFILE="a]b"')


async def test_an_adaptive_mesh_covers_the_objects_and_is_zero_at_its_reference(tmp_path):
    extra = f"{PROBE}{MESH}zero_reference_position: 175, 175\n[exclude_object]"
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.sim("bed", tilt_x=0.35)
        await bench.run(
            "G28\nEXCLUDE_OBJECT_DEFINE NAME=a POLYGON=[[20,60],[70,90]]\n"
            "BED_MESH_CALIBRATE ADAPTIVE=1 ADAPTIVE_MARGIN=5"
        )
        mesh = bench["bed_mesh"]
        assert (mesh["mesh_min"], mesh["mesh_max"], mesh["profiles"]) == ((30, 55), (75, 95), {})
        assert mesh["probed_matrix"][0][2] == pytest.approx(-0.1, abs=0.01)
        with pytest.raises(CommandError, match="mesh_max must be above mesh_min"):
            await bench.run("BED_MESH_CALIBRATE ADAPTIVE=1 MESH_MIN=50,50 MESH_MAX=50,90")
        assert bench.driver.state == "ready"


def test_an_adaptive_mesh_of_a_full_bed_has_no_more_points_than_the_whole():
    for tenths in range(100, 400):
        whole = GridOptions(mesh_min=(tenths / 10, 30), mesh_max=(210, 210), probe_count=(6, 6))
        assert fitted_to(whole, [(0, 0), (300, 300)], 0).probe_count == (6, 6)


def test_a_round_grid_stays_on_the_bed_and_a_faulty_region_is_probed_at_its_edges():
    grid = Grid(GridOptions(mesh_radius=100), faulty=[((-10, -20), (30, 20))])
    assert len(grid.nodes) == 13
    assert grid.nodes[6].spots == [(-10, 0), (0, -20), (0, 20), (30, 0)]
    rows = grid.rows([x for x, _ in grid.spots])
    assert rows[:3] == [[0] * 5, [-50, -50, 0, 50, 50], [-100, -50, 5, 50, 100]]


async def test_a_bltouch_homes_z_at_the_safe_place_and_a_dead_one_stops_it(tmp_path):
    extra = (
        f"[bltouch]\nsensor_pin: ^PE0\ncontrol_pin: PE1\n{OFFSETS}{BY_PROBE}"
        "[safe_z_home]\nhome_xy_position: 195, 165\nz_hop: 6\nspeed: 200\n[homing_heaters]"
    )
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.sim("bed", warp=0.5)
        await bench.run("M140 S50\nG28")
        assert await gaps(bench, [(175, 175)]) == pytest.approx([1], abs=0.01)
        assert bench["heater_bed"]["target"] == 50
        assert "range 0.00" in await bench.run("G1 Z5\nPROBE_ACCURACY SAMPLES=2")
        await bench.sim("set_input", name="bltouch", active=False)
        await bench.run("RESTART")
        await bench.state("ready")
        with pytest.raises(CommandError, match="BLTouch failed to verify"):
            await bench.run("G28")
        assert bench["toolhead"]["homed_axes"] == ""


@pytest.mark.parametrize(
    ("motors", "section", "command"),
    [
        (3, "[z_tilt]\nz_positions:\n -30,0\n 175,390\n 380,0", "Z_TILT_ADJUST"),
        (4, "[quad_gantry_level]\ngantry_corners:\n -50,-10\n 400,420", "QUAD_GANTRY_LEVEL"),
    ],
)
async def test_several_z_motors_level_the_bed_in_one_pass(tmp_path, motors, section, command):
    corners = [(50, 30), (50, 300), (320, 300), (320, 30)]
    points = "".join(f"\n {x},{y}" for x, y in corners)
    extra = f"{PROBE}{z_motors(motors)}{section}\nspeed: 300\npoints:{points}"
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.sim("slip", name="stepper_z1", mm=1.2)
        await bench.run(f"G28\n{command} RETRIES=1 RETRY_TOLERANCE=0.01")
        found = await gaps(bench, corners, z=2)
        assert max(found) - min(found) < 0.01
        assert bench[section[1 : section.index("]")]] == {"applied": True}


async def test_screws_and_tilt_are_worked_out_from_the_probe(tmp_path):
    points = "points:\n 50,30\n 300,30\n 175,300\nspeed: 300\n"
    screws = "screw1: 30,30\nscrew2: 330,30\nscrew3: 180,300\nspeed: 300\n"
    extra = f"{PROBE}[bed_tilt]\n{points}[screws_tilt_adjust]\n{screws}"
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.sim("bed", tilt_x=0.875)
        with pytest.raises(CommandError, match="out of level"):
            await bench.run("G28\nSCREWS_TILT_CALCULATE MAX_DEVIATION=0.5")
        screw = bench["screws_tilt_adjust"]["results"]["screw2"]
        assert (screw["sign"], screw["adjust"][:4]) in [("CCW", "01:3"), ("CCW", "01:2")]
        await bench.run("BED_TILT_CALIBRATE")
        assert await gaps(bench, [(20, 20), (330, 200)]) == pytest.approx([1, 1], abs=0.01)


async def test_the_paper_test_finds_offsets_twist_and_screws(tmp_path):
    extra = (
        f"{PROBE}[bed_screws]\nscrew1: 9,9\nscrew2: 9,40\nscrew3: 40,9\nprobe_speed: 15\n"
        "[axis_twist_compensation]\ncalibrate_start_x: 20\ncalibrate_end_x: 80\ncalibrate_y: 50"
    )
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.run(
            "G28\nG1 X50 Y50 Z5 F9000\nPROBE_CALIBRATE\nTESTZ Z=-6\nTESTZ Z=-\nTESTZ Z=+"
        )
        assert bench["manual_probe"]["z_position"] == pytest.approx(0.4, abs=0.005)
        await bench.run("ACCEPT\nSET_GCODE_OFFSET Z=0.05\nZ_OFFSET_APPLY_ENDSTOP")
        await bench.run("AXIS_TWIST_COMPENSATION_CALIBRATE SAMPLE_COUNT=2")
        await bench.run("TESTZ Z=-5\nACCEPT\nTESTZ Z=-4.8\nACCEPT")
        pending = bench["configfile"]["save_config_pending_items"]
        assert float(pending["probe"]["z_offset"]) == pytest.approx(1.1, abs=0.005)
        assert pending["stepper_z"] == {"position_endstop": "-0.050"}
        twist = pending["axis_twist_compensation"]["z_compensations"].split(",")
        assert [float(value) for value in twist] == pytest.approx([-0.1, 0.1], abs=0.005)
        await bench.run("BED_SCREWS_ADJUST\nACCEPT\nADJUSTED\nACCEPT\nACCEPT")
        assert bench["bed_screws"]["current_screw"] == 1
        assert "completed" in await bench.run("ACCEPT")
        assert "Unknown" in await bench.run("ACCEPT")


async def test_a_homing_override_an_endstop_phase_and_skew_act_on_positions(tmp_path):
    extra = (
        "[homing_override]\nset_position_z: 0\ngcode:\n G1 Z2\n G28 {rawparams}\n"
        "[endstop_phase stepper_z]\n[skew_correction]"
    )
    async with open_bench(tmp_path, extra, config=PLAIN) as bench:
        await bench.run("G28")
        await bench.sim("slip", name="stepper_z", mm=0.02)  # as if the switch had come early
        await bench.run("G28 Z\nM400")
        assert abs(bench["toolhead"]["position"].z) == pytest.approx(0.02, abs=0.003)
        # A square of 100 whose top is 1 mm to the right.
        await bench.run("SET_SKEW XY=142.1302,140.7160,100.005\nG1 X50 Y200 Z5 F9000")
        assert bench["toolhead"]["position"].x == pytest.approx(48, abs=0.01)


async def test_delta_calibration_finds_a_slipped_tower(tmp_path, shared):
    config = (shared / "motion/cases/delta.cfg").read_text().replace("/dev/ttyACM0", "@SERIAL@")
    extra = (
        "[probe]\npin: PE5\nz_offset: 1\n[printer]\nminimum_z_position: -3\n"
        "[stepper_a]\nhoming_speed: 100\n[delta_calibrate]\nradius: 90\nspeed: 200"
    )
    async with open_bench(tmp_path, extra, config=config) as bench:
        await bench.run("G28")
        await bench.sim("slip", name="stepper_b", mm=0.8)
        await bench.run("DELTA_CALIBRATE")
        found = bench["configfile"]["save_config_pending_items"]
        endstops = [float(found[f"stepper_{n}"]["position_endstop"]) for n in "abc"]
        assert endstops == pytest.approx([280, 280.8, 280], abs=0.05)
        assert float(found["printer"]["delta_radius"]) == pytest.approx(140, abs=0.05)


def test_a_section_that_only_save_config_wrote_counts(tmp_path):
    (tmp_path / "p.cfg").write_text(
        re.sub(r"\[input_shaper\]\n(.+\n)*", "", PLAIN)
        + "#*# <--- SAVE_CONFIG --->\n#*# [input_shaper]\n#*# shaper_type_x = wrong"
    )
    [error] = check(tmp_path / "p.cfg").errors
    assert "shaper_type_x" in error.message


def test_a_reference_index_becomes_a_position(tmp_path):
    errors, [warning] = problems(tmp_path, f"{MESH}relative_reference_index: 3", config=PLAIN)
    assert errors == []
    assert warning.endswith("zero_reference_position: 310, 170")
