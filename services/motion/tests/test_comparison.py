"""`hotbed plan --compare`: its figures come from geometry, and its picture is well formed."""

import json
import math
import random
from xml.etree import ElementTree

import pytest

from hotbed.commands.plan import main
from hotbed_motion._comparison import picture
from hotbed_motion.offline import plan
from hotbed_proto.errors import CommandFailed
from hotbed_sim import standard_config

START = "M83\nG1 X50 Y50 Z0.2 F6000\nM400\n"
CORNER = START + "G1 X70 E1\nG1 Y70 E1\n"
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def compare(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(gcode, *flags, section="", name="a.gcode"):
        (tmp_path / "printer.cfg").write_text(standard_config("/dev/null") + section)
        (tmp_path / name).write_text(gcode)
        main([name, "--config", "printer.cfg", "--compare", "--json", *flags])
        return json.loads(capsys.readouterr().out)

    return run


def words(report):
    return " ".join(ElementTree.parse(report["picture"]).getroot().itertext())


@pytest.mark.parametrize(
    ("flags", "section", "mm"),
    [
        ((), "", 0.05),
        ((), "[path_blending]\ntolerance: 0.02\n", 0.02),
        (("--tolerance", "0.1"), "[path_blending]\ntolerance: 0.02\n", 0.1),
    ],
)
def test_a_corner_is_missed_by_the_tolerance_and_both_times_are_the_plans(
    compare, tmp_path, flags, section, mm
):
    report = compare(CORNER, *flags, section=section)

    assert report["tolerance"] == mm
    assert report["largest_deviation"] == pytest.approx(mm, abs=0.0003)
    assert report["largest_deviation_at"] == pytest.approx([70, 50, 0.2])
    for field, added in ("plain_time", ""), ("blended_time", f"[path_blending]\ntolerance: {mm}\n"):
        (config := tmp_path / "other.cfg").write_text(standard_config("/dev/null") + added)
        planned = plan(tmp_path / "a.gcode", config, None, None, timing_only=True)
        assert report[field] == pytest.approx(planned.print_time)
    assert report["blended_time"] < report["plain_time"]


def test_the_files_own_tolerance_counts_only_in_the_blended_plan(compare):
    zigzag = "".join(f"G1 X{50 + 20 * (n % 2)} Y{50 + n * 0.02} Z1 E1\n" for n in range(1, 9))
    wide = f"SET_PATH_BLENDING TOLERANCE=0.2\n{CORNER}SET_PATH_BLENDING TOLERANCE=0.01\n"
    report = compare(wide + zigzag, section="[path_blending]\n")
    assert report["largest_deviation"] == pytest.approx(0.2, abs=0.0003)
    assert report["plain_time"] == pytest.approx(compare(CORNER + zigzag)["plain_time"])


@pytest.mark.parametrize("seed", range(3))
def test_a_path_that_crosses_and_retraces_itself_stays_within_the_tolerance(compare, seed):
    rng, lines = random.Random(seed), [START]
    for _ in range(200):
        x, y = (50 + rng.choice([0, 0.03, 0.4, 5]) * rng.randint(-2, 2) for _ in "xy")
        lines.append(f"G1 X{x:.2f} Y{y:.2f} Z{rng.choice([0.2, 0.2, 0.2, 0.6])}\n")
    assert 0.04 < compare("".join(lines))["largest_deviation"] < 0.0504


def test_the_picture_shows_the_layer_that_gains_and_keeps_the_files_name_as_text(compare):
    bend = "G1 X50 Y50 Z{}\nG1 X70 E1\nG1 X90 Y{} E1\n"
    layers = bend.format(0.2, 50) + bend.format(0.4, 60) + bend.format(0.6, 50)
    report = compare(START + layers, name="<script>&\x07.gcode")
    assert "<script>&?.gcode" in words(report)
    assert "gains the most, at Z 0.40" in words(report)
    # 100 mm/s is the top speed, and the lines start and end at rest.
    paths = ElementTree.parse(report["picture"]).iter(f"{SVG}path")
    assert {path.get("stroke") for path in paths} == set(picture.COLOURS)


def test_several_laps_of_a_vase_are_not_called_a_layer(compare):
    corners = [(70, 50), (70, 70), (50, 70), (50, 50)] * 3
    laps = (f"G1 X{x} Y{y} Z{0.25 + n / 20:.2f} E1\n" for n, (x, y) in enumerate(corners))
    assert "band that gains the most, from Z 0.20 to 0.80" in words(compare(START + "".join(laps)))


def test_a_dense_layer_is_cut_short_and_says_so(compare, tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "MAX_PANEL_BYTES", 2000)
    turns = (f"G1 X{99 + 40 * math.cos(n):f} Y{99 + 40 * math.sin(n):f} E1\n" for n in range(300))
    report = compare(START + "".join(turns))
    assert "only its start is drawn" in words(report)
    assert (tmp_path / report["picture"]).stat().st_size < 20_000


@pytest.mark.parametrize("gcode", ["", "G4 P100\n", "M83\nG1 E1\n", "G1 X50\n"])
def test_a_file_with_no_corner_saves_nothing(compare, gcode):
    report = compare(gcode)
    assert (report["saved_percent"], report["largest_deviation_at"]) == (0, None)
    assert "saves 0.0 %" in words(report)


def test_bad_input_is_refused_and_overwrites_nothing(compare, tmp_path, capsys):
    for flags, message in (
        (("--tolerance", "nan"), "from 0.001 to 1 mm"),
        (("--picture", "a.gcode"), "would overwrite"),
        (("--picture", "no/a.svg"), "a folder that exists"),
    ):
        with pytest.raises(SystemExit):
            compare(CORNER, *flags)
        assert message in capsys.readouterr().err
    (old := tmp_path / "a.blending.svg").write_text("old")
    with pytest.raises(CommandFailed, match="out of range"):
        compare("G1 X9999\n")
    assert old.read_text() == "old"
