"""hotbed's own screen and menu. tests/twin/ has Klipper judge those that owners write."""

import base64
import random
import subprocess
import sys

import pytest
from motion_bench import open_bench, problems

from hotbed_motion.machine._screen.controller import LONGEST_RUN, changed_runs
from hotbed_motion.machine._screen.glyphs import sheet
from hotbed_motion.machine._screen.keys import Quadrature
from hotbed_sim import standard_config

KNOB = "encoder_pins: ^PF3, ^PF4\nclick_pin: ^!PF5\n"
ST7920 = f"[display]\nlcd_type: st7920\ncs_pin: PF0\nsclk_pin: PF1\nsid_pin: PF2\n{KNOB}"
LONG_PRINT = "G28\n" + "G1 X20 F600\nG1 X22\n" * 2000


async def shown(bench):
    await bench.wait(1)
    return (await bench.sim("screen"))["text"]


async def hand(bench, verb, **arguments):
    await bench.wait((await bench.sim(verb, **arguments))["seconds"])
    return await shown(bench)


async def choose(bench, *names):
    """Turns the knob down to each item in turn, and clicks it."""
    for name in names:
        rows = await shown(bench)
        while not any(row.startswith(f">{name}") for row in rows):
            before, rows = rows, await hand(bench, "turn", detents=1)
            assert rows != before, f"{name} is not offered: {rows}"
        rows = await hand(bench, "press")
    return rows


async def test_the_menu_homes_moves_and_heats_and_tells_of_a_refusal(tmp_path):
    async with open_bench(tmp_path, ST7920) as bench:
        assert (await shown(bench))[3].strip() == "Ready"
        await bench.run("M117 Grüße, café")
        assert (await shown(bench))[3].strip() == "Grusse, cafe"
        assert base64.b64decode((await bench.sim("screen"))["png"]).startswith(b"\x89PNG")

        await hand(bench, "press")
        await choose(bench, "Heat", "Bed")
        await hand(bench, "turn", detents=3)
        assert bench["heater_bed"]["target"] == 0
        await hand(bench, "press")
        assert bench["heater_bed"]["target"] == 15

        await hand(bench, "turn", detents=-5)
        await choose(bench, "..", "Control", "Move by 10", "X")
        await hand(bench, "turn", detents=2)
        assert "home" in " ".join(await hand(bench, "press")).lower()
        await hand(bench, "press")  # which puts the message away
        await bench.run("G28\nG1 X50\nG91\nM400")
        await bench.wait(3)
        await choose(bench, "Move by 10", "X")  # moves that it did not ask for closed that list
        await hand(bench, "turn", detents=2)
        await hand(bench, "press")
        await bench.run("M400")
        assert (await bench.sim())["position"]["x"] == pytest.approx(70, abs=0.1)
        assert not bench["gcode_move"]["absolute_coordinates"]


async def test_in_a_print_the_menu_moves_nothing_but_tunes_pauses_and_cancels(tmp_path):
    own = "[menu __main own]\ntype: command\nname: Own\ngcode: G28"
    async with open_bench(tmp_path, ST7920 + own) as bench:
        await hand(bench, "press")
        await choose(bench, "Control", "Move by 10")
        await bench.print(LONG_PRINT)
        rows = await shown(bench)
        assert "Fan" in rows[1] and "Home" not in str(rows) and "Move" not in str(rows)
        await choose(bench, "..")
        await choose(bench, "Own")
        await bench.run("G4 P0")  # it has had its turn by then
        assert "moves nothing" in " ".join(row.strip() for row in await shown(bench))
        await hand(bench, "press")
        await hand(bench, "turn", detents=-9)
        await choose(bench, "Tune", "Speed")
        await hand(bench, "turn", detents=4)
        await hand(bench, "press")
        await hand(bench, "turn", detents=-1)
        await choose(bench, "..")
        await hand(bench, "turn", detents=-9)
        await choose(bench, "Print", "Pause")
        await bench.print_state("paused")
        assert bench["gcode_move"]["speed_factor"] == pytest.approx(1.04)
        await choose(bench, "Cancel")
        assert bench["print_stats"]["state"] == "paused"
        await choose(bench, "Cancel print?")
        await bench.run("M400")
        assert bench["print_stats"]["state"] == "cancelled"


async def test_a_field_that_fails_or_never_ends_costs_only_its_own_text(tmp_path):
    endless = "{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}"
    fields = {"wrong": "{1 / 0}", "loop": '{render("loop")}', "slow": endless, "good": "Fine"}
    extra = ST7920 + 'display_group: own\n[display_template loop]\ntext: {render("loop")}\n'
    for row, (name, text) in enumerate(fields.items()):
        extra += f"[display_data own {name}]\nposition: {row}, 0\ntext: {text}\n"
    async with open_bench(tmp_path, extra) as bench:
        await bench.run("G28")
        await bench.sim("mark")
        await bench.run("G1 X20 F3000\nG1 X60\n" * 4 + "M400")
        assert [row.strip() for row in await shown(bench)] == ["", "", "", "Fine"]
        told = [line for line in bench.console if "leaves" in line]
        assert len(told) == 3 and "own slow] until the next restart" in told[-1], told
        assert bench.driver.state == "ready"


async def test_an_oled_that_is_unplugged_is_a_warning(tmp_path):
    async with open_bench(tmp_path, "[display]\nlcd_type: ssd1306") as bench:
        await bench.sim("detach_screen")
        await bench.run("M106 S255")
        await bench.wait(5)
        await bench.run("G28")
        assert str(bench.console).count("does not answer on I2C") == 1


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("display_group: _default_16x5", 'did you mean "_default_16x4"'),
        ("menu_root: nothing", 'no menu "nothing"'),
        ("[display_data own]\nposition: 0, 0\ntext: a", "needs a group and a name"),
        ("[display_data own a]\nposition: 0\ntext: a", "a row and a column"),
        ("[display_glyph a]\nhd44780_slot: 1\nhd44780_data:\n  ..*.", "must be 5 of"),
        ("[display_glyph a]\ndata: " + "*" * 16, "16 lines, not 1"),
        ("[menu a]\ntype: input\nname: A", '"input" is missing'),
    ],
)
def test_a_mistake_is_named(tmp_path, extra, cause):
    [error], warnings = problems(tmp_path, ST7920 + extra)
    assert cause in error and warnings == []


def test_a_printer_without_a_screen_loads_none_of_its_code(tmp_path):
    (tmp_path / "printer.cfg").write_text(standard_config("port"))
    code = "import sys, pathlib; from hotbed_motion.offline import check;"
    code += "assert not check(pathlib.Path('printer.cfg')).errors; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert "devices.fan" in modules and "._screen" not in modules


def test_the_font_has_a_picture_of_its_own_for_each_character():
    pictures = [sheet("font.txt")[chr(code)] for code in range(33, 127)]
    assert len(set(pictures)) == 94 and {len(rows) for rows in pictures} == {16}


@pytest.mark.parametrize("steps", [2, 4])
def test_a_knob_that_bounces_counts_only_its_net_turn(steps):
    rng, knob, quarter, count = random.Random(steps), Quadrature(steps), 0, 0
    assert knob.see(0b11) == 0
    for _ in range(2000):
        quarter += rng.choice([-1, 1])
        count += knob.see((0b11, 0b10, 0b00, 0b01)[quarter % 4])
        assert quarter % steps or count == quarter // steps


def test_the_changed_runs_turn_the_old_memory_into_the_new():
    rng = random.Random(1)
    for _ in range(300):
        old, word = bytearray(rng.randbytes(64)), rng.choice([1, 2])
        share = rng.random()
        new = bytes(byte ^ (rng.random() < share) for byte in old)
        for start, end in changed_runs(bytes(old), new, word, 6):
            assert start % word == end % word == 0 and end - start <= LONGEST_RUN
            old[start:end] = new[start:end]
        assert old == new
