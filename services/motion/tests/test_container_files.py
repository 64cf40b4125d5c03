"""In a board's container, a file that no volume holds is named, and never taken for absent."""

import tempfile
from pathlib import Path

import pytest

from hotbed_motion import offline
from hotbed_sim import standard_config

UNSEEN = "/no-such-folder"  # on the root's own file system, as all is that no volume holds


@pytest.mark.parametrize(
    "section",
    [
        f"[save_variables]\nfilename: {UNSEEN}/variables.cfg",
        f"[include {UNSEEN}/*.cfg]",
        "[include linked.cfg]",
        "[include link*.cfg]",
    ],
)
def test_the_error_gives_the_volume_to_add(tmp_path, monkeypatch, section):
    (tmp_path / "linked.cfg").symlink_to(f"{UNSEEN}/client.cfg")
    config = tmp_path / "printer.cfg"
    config.write_text(f"{section}\n{standard_config(tmp_path / 'mcu')}")
    assert "volumes" not in str(offline.check(config))
    monkeypatch.setenv("HOTBED_ONLY_VOLUMES", "1")
    [error] = offline.check(config).errors
    assert f'add "{UNSEEN}:{UNSEEN}" to `volumes`' in error.message


def test_a_file_that_a_volume_could_hold_may_be_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("HOTBED_ONLY_VOLUMES", "1")
    sections = (
        "[save_variables]\nfilename: /dev/shm/no-variables.cfg\n[include /dev/shm/no-*.cfg]\n"
    )
    (config := tmp_path / "printer.cfg").write_text(sections + standard_config(tmp_path / "mcu"))
    assert offline.check(config).errors == []


@pytest.fixture
def home(monkeypatch):
    """A volume, since it is on another file system than the root."""
    monkeypatch.setenv("HOTBED_ONLY_VOLUMES", "1")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        monkeypatch.setenv("HOME", folder)
        yield Path(folder)


def check(home, sections):
    (config := home / "printer.cfg").write_text(f"{sections}\n{standard_config(home / 'mcu')}")
    return offline.check(config)


@pytest.mark.parametrize("pattern", ["mods/*/a.cfg", "mods/*/*.cfg", "*/*/*.cfg", "mods/far/*/*"])
def test_a_linked_folder_is_not_left_out_of_a_pattern_in_silence(home, pattern):
    (home / "mods/near").mkdir(parents=True)
    (home / "mods/near/a.cfg").touch()
    assert check(home, f"[include {pattern}]").errors == []
    (home / "mods/far").symlink_to(UNSEEN)
    [error] = check(home, f"[include {pattern}]").errors
    assert f'add "{UNSEEN}:{UNSEEN}" to `volumes`' in error.message


def test_a_folder_of_gcode_on_a_stick_is_named_and_the_printer_starts(home):
    assert check(home, "").warnings == []
    (home / "printer_data").mkdir()
    (home / "printer_data/gcodes").symlink_to(f"{UNSEEN}/stick")
    found = check(home, "")
    assert found.errors == []
    assert f'add "{UNSEEN}/stick:{UNSEEN}/stick" to `volumes`' in str(found)
