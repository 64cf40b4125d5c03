"""In a board's container, a file that no volume holds is named, and never taken for absent."""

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
