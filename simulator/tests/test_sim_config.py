import contextlib
import json

import pytest
from hypothesis import given, strategies as st
from sim_bench import EVERYTHING, Host, connect

from hotbed_sim.config import Config, ConfigError
from hotbed_sim.machine import Machine


def test_every_owners_config_makes_a_machine_at_room_temperature(shared):
    folder = shared / "corpus/configs"
    for name in json.loads((folder / "expected.json").read_text()):
        config = Config.load(folder / name / "printer.cfg")
        host = Host(Machine(config))
        report = host.report
        assert len(report["boards"]) == len(config.of_kind("mcu")) + ("beacon" in config), name
        assert report["heaters"]["extruder"]["temp"] == 25, name
        assert len(report["drivers"]) == sum(s.kind.startswith("tmc") for s in config), name


def test_includes_merge_in_place_and_the_body_wins_over_saved_values(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/a.cfg").write_text("[s]\nfirst: a\nsecond: a\n")
    (tmp_path / "parts/b.cfg").write_text("[s]\nSecond = b ; why\nlist: 1, 2\n# note\n\n\t3, 4")
    (tmp_path / "printer.cfg").write_text(
        "[s]\nfirst: main\nthird: main\n[include parts/*.cfg] # all\n[include none/*.cfg]\n"
        "#*# <--- SAVE_CONFIG --->\n#*# [s]\n#*# third = saved\n#*# fourth = saved\n"
    )
    section = Config.load(tmp_path / "printer.cfg")["s"]
    values = [section.text(option) for option in ("first", "second", "third", "fourth")]
    assert values == ["a", "b", "main", "saved"]
    assert section.pairs("list") == [1 + 2j, 3 + 4j]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = f"[s]\n# 25 °C\x85[not a section]\n{EVERYTHING}"
    (tmp_path / "p.cfg").write_bytes(text.replace("\n", "\r\n").strip().encode(encoding))
    expected = [(s.title, s.options) for s in Config(f"[s]\n{EVERYTHING}")]
    assert [(s.title, s.options) for s in Config.load(tmp_path / "p.cfg")] == expected


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[include printer.cfg]", "includes itself"),
        ("[include gone.cfg]", "cannot read .*gone.cfg"),
        ("[printer]\nkinematics: scara", '"scara" is not simulated'),
        ("[printer]\nkinematics: corexy", r"needs a \[stepper_x\]"),
        ("[extruder]\nstep_pin: PA0\nrotation_distance: far", '"far" is not a number'),
        ("G1 X10\n", r"no \[mcu\] section"),
    ],
)
def test_a_config_that_cannot_be_built_says_why(tmp_path, text, complaint):
    (tmp_path / "printer.cfg").write_text(text if text.startswith("G1") else f"[mcu]\n{text}")
    with pytest.raises(ConfigError, match=complaint):
        Machine(Config.load(tmp_path / "printer.cfg"))


def test_the_dictionary_offers_the_pins_and_buses_that_the_config_names():
    names = connect(
        "[mcu]\n[board_pins]\naliases: A=P1.24, B=<GND>\n[x]\npin: !A\nspi_bus: ssp1"
    ).names
    assert {"P1.24", "ssp1"} <= set(names)
    assert not {"A", "B", "<GND>"} & set(names)


@given(st.data())
def test_a_damaged_config_is_refused_or_built_but_never_crashes(data):
    lines = EVERYTHING.splitlines()
    for _ in range(3):
        index = data.draw(st.integers(0, len(lines) - 1))
        value = data.draw(st.sampled_from(["", "0", "-1", "1e308", "nan", "x:y", "1,2", "0:0"]))
        lines[index] = f"{lines[index].partition(':')[0]}: {value}"
    with contextlib.suppress(ConfigError):
        assert Machine(Config("\n".join(lines))).report()["shutdown"] is None
