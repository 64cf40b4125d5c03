"""The copy of a print that Klipper's own host reads, and the folders that it names."""

import os
import shlex

import pytest
from hypothesis import given, strategies as st

from hotbed_motion._abilities import ForeignFiles
from hotbed_motion.driver import PrintFile
from hotbed_motion.drivers.klippy import _folders, spool


def place(card, name, print_id="first"):
    (source := card / ".source").write_text(name)
    return spool.place(card, PrintFile(name, source, len(name), print_id))


@pytest.mark.parametrize(
    ("real", "shown"),
    [
        ("library/µ part #1.gcode", "µ part #1.gcode"),
        ("plate.3mf", "plate.3mf.gcode"),
        ("PART.GCODE", "PART.GCODE.gcode"),
        ("a\nM112.g", "a_M112.g"),
        (".print-v1.json", "print-v1.json.gcode"),
    ],
)
def test_the_copy_keeps_its_name_and_replaces_only_the_last_copy(tmp_path, real, shown):
    place(tmp_path, "earlier.gcode")
    (tmp_path / spool.FOLDER / "theirs.gcode").touch()
    given = place(tmp_path, real)
    assert given == f"hotbed-printing/{shown}"
    assert (tmp_path / given).read_text() == spool.real_name(tmp_path, given) == real
    assert (tmp_path / given).stat().st_mode & 0o222 == 0
    files = {each.name for each in (tmp_path / spool.FOLDER).glob("[!.]*")}
    assert files == {shown, "theirs.gcode"}


@given(st.text(max_size=300))
def test_any_name_becomes_one_parameter_and_one_file_that_klipper_opens(real):
    names = spool._names(real)
    for name in names:
        assert name.splitlines() == shlex.split(shlex.quote(name)) == [name]
        _folder, file = name.split("/")
        assert len(file.encode()) <= 255
        assert file.rpartition(".")[2] in ("gcode", "g", "gco")
    assert not set(names[-1]) & set("#*;")


def test_an_earlier_print_of_the_same_name_is_not_taken_for_the_new_one(tmp_path):
    given = place(tmp_path, "a.gcode")
    spool._place(tmp_path, tmp_path / ".source", spool._Note(given, "a.gcode", "second", 61.5))
    assert not spool._is_of_print(tmp_path, "second", given, 61.5)
    assert not spool._is_of_print(tmp_path, "first", given, 3.0)
    assert spool._is_of_print(tmp_path, "second", given, 3.0)


def test_a_copy_from_before_an_upgrade_keeps_its_name_and_is_cleared_away(tmp_path):
    old = tmp_path / "hotbed-printing/0123456789abcdef.gcode"
    old.parent.mkdir()
    old.touch()
    old.with_name("name.txt").write_text(f"{old.name}\nlibrary/a.gcode")
    assert spool.real_name(tmp_path, f"hotbed-printing/{old.name}") == "library/a.gcode"
    place(tmp_path, "b.gcode")
    assert [each.name for each in old.parent.glob("[!.]*")] == ["b.gcode"]


def test_klippers_paths_are_relative_to_its_own_working_folder(tmp_path, monkeypatch):
    (tmp_path / "printer.cfg").touch()
    monkeypatch.chdir(tmp_path)
    info = {"process_id": os.getpid(), "config_file": "printer.cfg", "log_file": "/elsewhere/log"}
    assert _folders.files_in(info) == ForeignFiles(str(tmp_path / "printer.cfg"), "")
