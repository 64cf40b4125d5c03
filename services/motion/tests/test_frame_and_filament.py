"""Corrections during a print: for the frame's warmth, and for the filament's width."""

import pytest
from cut_bench import open_cuts, sliced
from motion_bench import open_bench

FRAME = """
[z_thermal_adjust]
sensor_type: Generic 3950
sensor_pin: PD0
min_temp: 0
max_temp: 100
temp_coeff: -0.01
smooth_time: 0.3
"""
HALL = """
[hall_filament_width_sensor]
adc1: PD0
adc2: PD1
default_nominal_filament_diameter: 1.75
measurement_delay: 30
enable: True
"""


@pytest.mark.parametrize("way", ["holds", "probe"])
async def test_a_resumed_print_counts_from_when_z_was_last_measured(tmp_path, way):
    async with open_cuts(tmp_path, FRAME) as cuts:
        bench = cuts.bench
        await cuts.print(sliced()[0])
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 0.5)
        await bench.sim("set_temperature", name="z_thermal_adjust", temp=45)
        await bench.wait(5)
        frame = bench["z_thermal_adjust"]
        assert 0.18 < frame["current_z_adjust"] < 0.2
        await cuts.cut("crash")
        await cuts.resume((way,))
        await cuts.until(lambda: not bench.driver._return._tracker.is_returning)
        frame = bench["z_thermal_adjust"]
        assert (frame["z_adjust_ref_temperature"] > 26) == (way == "probe")  # it began at 25 °C
        warmed = frame["temperature"] - frame["z_adjust_ref_temperature"]
        assert frame["current_z_adjust"] == pytest.approx(0.01 * warmed, abs=0.01)


async def test_the_flow_changes_when_the_thin_piece_melts_and_a_runout_pauses(tmp_path):
    async with open_bench(tmp_path, HALL) as bench:
        await bench.heat()
        await bench.print("M83\n" + "G1 E0.5 F180\n" * 400)
        await bench.sim("filament_width", mm=1.6)
        fed = {}  # by the flow, where it was first seen
        while (e := (await bench.sim())["position"]["e"]) < 75:
            fed.setdefault(bench["gcode_move"]["extrude_factor"], e)
            await bench.wait(1)
        assert max(fed) == pytest.approx((1.75 / 1.6) ** 2, abs=0.015)
        assert all(e > 22 for flow, e in fed.items() if flow > 1)  # it is planned 2 s ahead
        await bench.sim("filament_width", mm=0)
        await bench.print_state("paused")
        assert not bench["hall_filament_width_sensor"]["filament_detected"]
