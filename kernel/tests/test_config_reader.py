import fnmatch
import posixpath

import pytest
from hypothesis import given, strategies as st

from hotbed_kernel.config.reader import MAX_BYTES, read_config
from hotbed_kernel.config.saving import with_changes_saved

SAVED = """
#*# <---------------------- SAVE_CONFIG ---------------------->
#*# DO NOT EDIT THIS BLOCK OR BELOW. The contents are auto-generated.
#*#
"""


class Folder(dict):
    def read(self, path, limit):
        if (path := posixpath.normpath(path)) not in self:
            raise FileNotFoundError(2, "No such file or directory")
        return (self[path].encode() if isinstance(self[path], str) else self[path])[:limit]

    def glob(self, folder, pattern):
        return fnmatch.filter(reversed(self), posixpath.join(folder, pattern))


def read(main, **others):
    files = {f"{name.replace('__', '/')}.cfg": text for name, text in others.items()}
    return read_config("printer.cfg", Folder({"printer.cfg": main, **files}))


def texts(config):
    assert config.problems.errors == []
    return {n: {k: o.text for k, o in s.options.items()} for n, s in config.sections.items()}


def errors(config):
    return [str(problem) for problem in config.problems.errors]


def test_a_hash_ends_a_line_anywhere_and_a_semicolon_only_after_a_space():
    config = read("[a] # x\nb: 'c # d'\ne: G91; stays ; goes\n; f: 1\ng = split(';', 1)")
    assert texts(config) == {"a": {"b": "'c", "e": "G91; stays", "g": "split(';', 1)"}}


def test_a_value_goes_on_over_indented_lines_blanks_and_comments():
    config = read("[m]\ngcode:\n  G1\n\n# note\n\t[not a header]\nnext: 1\nempty:")
    assert texts(config)["m"] == {"gcode": "\nG1\n\n\n[not a header]", "next": "1", "empty": ""}


def test_repeated_sections_merge_and_the_last_value_wins():
    config = read("[a]\nx: 1\nY: 2\n[include more.cfg]\n[a]\nz: 5", more="[a]\nx: 3\nz: 4")
    assert texts(config) == {"a": {"x": "3", "y": "2", "z": "5"}}
    assert str(config.sections["a"].options["x"].where) == "more.cfg:2"


def test_includes_are_relative_and_globs_are_sorted_and_may_match_nothing():
    config = read(
        "[include d/?.cfg]\n[include none/*.cfg]",
        d__a="[s]\nx: a",
        d__b="[s]\nx: b\n[include ../top.cfg]",
        top="[t]",
    )
    assert texts(config) == {"s": {"x": "b"}, "t": {}}


def test_a_missing_include_and_a_loop_are_named_with_their_lines():
    config = read("[include gone.cfg]\n[include a.cfg]", a="\n[include ./printer.cfg]")
    assert errors(config) == [
        "printer.cfg:1 cannot read gone.cfg: No such file or directory",
        "a.cfg:2 include loop: printer.cfg -> a.cfg -> printer.cfg",
    ]


def test_every_broken_line_is_named_and_none_is_quoted():
    found = errors(read("secret one\n[a\n[b]\nsecret two"))
    assert [line.split()[0] for line in found] == [f"printer.cfg:{n}" for n in (1, 2, 4)]
    assert "secret" not in "".join(found)


def test_the_saved_block_supplies_options_and_loses_to_the_body():
    config = read(f"[a]\nx: 1{SAVED}#*# [a]\n#*# x = 2\n#*# y = 3\n#*# [b]\n#*# p =\n#*# \t1, 2")
    assert texts(config) == {"a": {"x": "1", "y": "3"}, "b": {"p": "\n1, 2"}}


def test_a_stray_line_below_the_saved_block_is_an_error():
    assert "printer.cfg:5 this line is below" in errors(read(f"[a]{SAVED}[b]"))[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, newline):
    text = f"[a]\nx: 20 °C\n  more{SAVED}#*# [a]\n#*# y = 1"
    config = read(text.replace("\n", newline).encode(encoding))
    assert texts(config) == {"a": {"x": "20 °C\nmore", "y": "1"}}


def test_size_and_fan_out_are_limited():
    assert "too large" in errors(read("#" * (MAX_BYTES + 1)))[0]
    levels = {f"f{n}": f"[include f{n + 1}.cfg]\n" * 10 for n in range(20)}
    assert "too large" in errors(read("[include f0.cfg]", **levels, f20=""))[0]


@given(st.binary() | st.text("[]ab:=#;* \t\n", max_size=80).map(str.encode))
def test_any_bytes_give_a_config_or_problems_within_the_file(data):
    lines = data.count(b"\n") + data.count(b"\r") + 1
    assert all(1 <= problem.where.line <= lines for problem in read(data).problems.errors)


def test_saving_moves_an_option_from_the_body_to_the_block():
    files = Folder({"printer.cfg": f"[a]\nx: 1\n[a]\nx: 2\n  2\nk: 9{SAVED}#*# [old]\n#*# [c]"})
    changes = {"a": {"x": "3"}, "old": None, "b": {"rows": "\n1, 2\n3, 4"}}
    saved = with_changes_saved("printer.cfg", files, changes)
    assert texts(read(saved)) == {"a": {"k": "9", "x": "3"}, "b": {"rows": "\n1, 2\n3, 4"}, "c": {}}
    assert SAVED.encode() in saved


def test_saving_refuses_a_value_that_an_include_would_hide():
    files = Folder({"printer.cfg": "[include a.cfg]", "a.cfg": "[a]\nx: 1"})
    with pytest.raises(ValueError, match=r"a\.cfg:2 also sets x"):
        with_changes_saved("printer.cfg", files, {"a": {"x": "2"}})
