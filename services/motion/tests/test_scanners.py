"""Beacon and Cartographer find the simulator's true bed, and stop when anything is wrong."""

import random
from itertools import accumulate
from unittest.mock import AsyncMock

import pytest
from motion_bench import open_bench, problems
from scanner_bench import (
    BED,
    PRINTER,
    PROBES,
    TOUCH_HOME,
    fail_on_the_way_down,
    gap,
    mesh_error,
    open_probe,
    restart,
    z_error,
)

from hotbed_motion.driver import CommandError
from hotbed_motion.machine._eddy.scanners.beacon_feed import unpack
from hotbed_motion.machine._eddy.scanners.touch import agreeing, range_of
from hotbed_motion.offline import plan
from hotbed_motion.rehearsal.messages import Setup
from hotbed_motion.rehearsal.run import Run
from hotbed_sim.firmware._beacon import pack


async def refused(bench, script, cause):
    with pytest.raises(CommandError, match=cause):
        await bench.run(script)


@pytest.mark.parametrize("kind", PROBES)
async def test_the_saved_model_finds_the_bed_and_a_touch_has_its_limits(tmp_path, kind):
    async with open_probe(tmp_path, kind) as bench:
        await bench.sim("bed", **BED)
        await bench.run("G28\nBED_MESH_CALIBRATE")
        assert mesh_error(bench["bed_mesh"]) < 0.005
        await bench.run("BED_MESH_CLEAR\nG1 X60 Y60 Z3 F9000")
        assert await z_error(bench) == pytest.approx(0, abs=0.005)

        await bench.sim("coil", name=kind, fault="weak")  # it measures, but feels no touch
        await refused(bench, TOUCH_HOME[kind], "No trigger")
        height = await gap(bench)
        assert -1.05 < height["lowest"] < -0.5 and height["now"] > 1
        assert bench["toolhead"]["homed_axes"] == "xy"

        await bench.sim("coil", name=kind, fault="none")
        await bench.run(TOUCH_HOME[kind])
        assert await z_error(bench) == pytest.approx(0, abs=0.02)
        assert sum("only on a simulator" in line for line in bench.console) == 1

        await bench.sim("set_temperature", name="extruder", temp=200)
        await bench.run("M104 S200\nTEMPERATURE_WAIT SENSOR=extruder MINIMUM=185")
        if kind == "scanner":  # this plugin waits for the nozzle to cool
            await bench.sim("coil", name=kind, fault="open")
            await bench.run("M104 S0")
            await refused(bench, TOUCH_HOME[kind], "broken or shorted")
            assert bench["extruder"]["temperature"] < 156
        else:
            await refused(bench, TOUCH_HOME[kind], "nozzle .* 1[58]0 °C")
        assert (await gap(bench))["lowest"] > 1


@pytest.mark.parametrize(  # the guard is the same for all, so one is enough in the default run
    "kind", [pytest.param(k, marks=() if k == "beacon" else pytest.mark.peer) for k in PROBES]
)
async def test_a_bad_coil_stops_the_descent_and_the_printer(tmp_path, kind):
    faults = {"open": "broken or shorted", "short": "far too fast", "silent": "silent|no reading"}
    async with open_probe(tmp_path, kind) as bench:
        for fault, cause in faults.items():
            await bench.run("G28")
            with pytest.raises(CommandError, match=cause):
                await (await fail_on_the_way_down(bench, kind, fault, "PROBE"))
            assert (await bench.sim())["gap"]["now"] > 5
            if fault == "silent":
                await refused(bench, "PROBE", "no reading")
            await bench.state("shutdown")
            await bench.sim("coil", name=kind, fault="none")
            if fault != "silent":
                await restart(bench)


async def test_nothing_is_measured_beyond_the_model_or_without_one(tmp_path):
    async with open_probe(tmp_path, "beacon") as bench:
        await bench.run("G28\nG1 Z0.05")
        await refused(bench, "PROBE", "too close to the bed")
        await refused(bench, "G28 Z\nG1 X60 Y60\nBEACON_POKE TOP=0.01", "speeding up")
        await bench.run("G28 Z")
        await bench.sim("bed", tilt_x=-6)
        await refused(bench, "BED_MESH_CALIBRATE", "too far from the bed")
        assert bench["bed_mesh"]["profile_name"] == ""

        await bench.run("G1 X60 Y45 Z8 F9000\nM400")
        await bench.sim("bed", tilt_x=0)
        await bench.sim("coil", name="beacon", fault="stuck")  # it neither sees nor feels the bed
        await gap(bench)
        await refused(bench, TOUCH_HOME["beacon"], "does not see the bed")
        assert (await gap(bench))["lowest"] > -0.05
        await bench.sim("coil", name="beacon", fault="none")
        await bench.run("G28 Z")

        await bench.sim("coil", name="beacon", temp=250)
        await bench.wait(1)
        assert "no longer corrected for temperature" in bench.console[-1]

        await gap(bench)
        await refused(bench, "BEACON_MODEL_REMOVE NAME=default\nG28 Z", "no model")
        assert (await gap(bench))["lowest"] > 1.9


@pytest.mark.parametrize(
    ("kind", "extra", "cause"),
    [
        ("beacon", "[safe_z_home]\nhome_xy_position: 9, 9", "can't be used with [safe_z_home]"),
        ("beacon", "[beacon sensor two]\nserial: x", "only the one in [beacon]"),
        ("beacon", "[beacon model default]\nmodel_coef: 1, -1", "is damaged"),
        ("scanner", "[scanner]\ntemp_sensor_override: case", "no section [temperature_sensor"),
        ("cartographer", "[cartographer scan]\nsample: 3", 'did you mean "samples"'),
        ("cartographer", "[cartographer scam]", "is not a section"),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, kind, extra, cause):
    errors, _ = problems(tmp_path, extra, config=f"{PRINTER}\n{PROBES[kind]}")
    assert len(errors) == 1 and cause in errors[0], errors


@pytest.mark.parametrize("kind", PROBES)
def test_a_start_of_print_is_planned_without_a_coil(tmp_path, kind):
    (tmp_path / "printer.cfg").write_text(f"{PRINTER}\n{PROBES[kind]}")
    start = f"G28\nZ_TILT_ADJUST\nBED_MESH_CALIBRATE\n{TOUCH_HOME[kind]}\n"
    if kind == "beacon":
        start += "G28 Z METHOD=CONTACT CALIBRATE=1\nBEACON_OFFSET_COMPARE\n"
    times = []
    for rest in ("", "G4 P7000"):
        (tmp_path / "part.gcode").write_text(start + rest)
        times.append(plan(tmp_path / "part.gcode", tmp_path / "printer.cfg", None, None).print_time)
    assert times[1] - times[0] == pytest.approx(7, abs=0.01)


async def test_touches_that_stray_begin_again_and_then_fail():
    async def agree(*heights):
        touch = AsyncMock(side_effect=heights)
        return await agreeing(touch, 3, range_of, 0.008, attempts=2, on_retry=AsyncMock())

    assert await agree(0, 0.009, 0.1, 0.104, 0.107) == [0.1, 0.104, 0.107]
    with pytest.raises(CommandError, match=r"stray by 0\.0200"):
        await agree(0, 0.009, 0, 0.001, 0.02)


def test_beacons_packed_counts_are_read_as_its_board_writes_them():
    chance = random.Random(19)
    for _ in range(200):
        steps = chance.choices([0, 1, -1, 0x3FFF, 0x4000, -0x4000, -0x4001, 99_999], k=8)
        counts = tuple(accumulate(steps, initial=chance.randrange(1 << 20, 1 << 27)))
        data = pack(counts)
        assert tuple(unpack(data)) == counts
        assert tuple(unpack(data[:-1])) == counts[:-1]


@pytest.mark.parametrize("kind", ["beacon", "scanner", "cartographer"])
async def test_a_combined_sensor_may_list_the_coil_before_its_probe(tmp_path, kind):
    coil = "beacon_coil" if kind == "beacon" else "cartographer_coil"
    combined = f"""[temperature_sensor warmest]
sensor_type: temperature_combined
sensor_list: extruder, temperature_sensor {coil}
combination_method: max
maximum_deviation: 999
"""
    async with open_bench(tmp_path, PROBES[kind], config=combined + PRINTER) as bench:
        await bench.sim("coil", name=kind, temp=60)
        await bench.wait(15)
        assert bench["temperature_sensor warmest"]["temperature"] == pytest.approx(60, abs=0.5)
        assert bench.driver.state == "ready", bench.driver.state_message


@pytest.mark.parametrize("kind", PROBES)
async def test_a_touch_homes_z_although_position_min_is_zero(tmp_path, kind):
    async with open_probe(tmp_path, kind, "[stepper_z]\nposition_min: 0") as bench:
        await bench.run(f"G28 X Y\nG1 X60 Y60 F9000\nG28 Z\n{TOUCH_HOME[kind]}")
        assert -0.2 < (await gap(bench))["lowest"] <= 0
        assert abs(await z_error(bench)) < 0.1  # the touch's own offset
        assert bench["toolhead"]["homed_axes"] == "xyz"


async def rehearsed(bench, text):
    status = {name: bench[name] for name in bench.driver.objects()}
    return await Run(Setup(str(bench.file(text).path), str(bench.config), status, True)).rehearse()


async def test_a_rehearsal_passes_over_what_was_saved_for_an_earlier_probe(tmp_path):
    saved = "#*# <--- SAVE_CONFIG --->\n#*# [probe]\n#*# z_offset = 5\n#*# [plugin]\n#*# a = 1"
    async with open_probe(tmp_path, "beacon", saved) as bench:
        rehearsal = await rehearsed(bench, f"G28\n{TOUCH_HOME['beacon']}\nG1 X121\n")
    assert rehearsal.basis == "plan"
    assert [(each.kind, each.line) for each in rehearsal.findings] == [("out_of_range", 3)]


async def test_a_rehearsal_takes_a_macros_check_of_the_probe_to_pass(tmp_path):
    macros = """[gcode_macro CHECK]
gcode:
  {% if not printer.probe.last_query %}{action_raise_error("not docked")}{% endif %}
  OTHER
[gcode_macro OTHER]
gcode: {action_raise_error("no material")}
"""
    async with open_bench(tmp_path, macros) as bench:
        rehearsal = await rehearsed(bench, "QUERY_PROBE\nCHECK\n")
        assert [each.message for each in rehearsal.findings] == ["no material"]
        await refused(bench, "QUERY_PROBE\nCHECK", "not docked")
