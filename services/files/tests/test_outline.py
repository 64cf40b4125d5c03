"""Listings of a few levels, and the sizes of folders, against a walk of the whole tree."""

import sqlite3
from contextlib import closing, suppress

import pytest
from hypothesis import given, strategies as st

from hotbed_files.service import MIGRATIONS
from hotbed_files.tree import Tree
from hotbed_proto.errors import HotbedError, Invalid
from hotbed_proto.roots import ListFolder, Place

SCRIPTS = [script.read_text() for script in sorted(MIGRATIONS.iterdir())]
NAMES = ["a", "a b", "a.g", "library", "x.GCODE", "y.gcode.txt"]
paths = st.lists(st.sampled_from(NAMES), min_size=1, max_size=3).map("/".join)
steps = st.lists(st.tuples(st.sampled_from(["put", "put", "move", "copy", "delete"]), paths, paths))


def catalogue(scripts):
    db = sqlite3.connect(":memory:")
    db.row_factory = sqlite3.Row
    db.executescript("".join(scripts))
    db.executemany("INSERT INTO blobs VALUES (?, ?, 0)", [(str(n), n) for n in range(100)])
    db.commit()
    return db


@given(steps, st.integers(1, 3))
def test_an_outline_agrees_with_the_whole_tree(steps, levels):
    with closing(catalogue(SCRIPTS)) as db:
        tree = Tree(db, "voron")
        for verb, path, other in steps:
            with suppress(HotbedError), db:
                if verb == "put":
                    tree.put(path, str(len(other)), None, overwrite=True)
                elif verb == "delete":
                    tree.delete(path, tree.get(path).is_folder, force=True)
                else:
                    getattr(tree, verb)(path, other)
        whole = tree.listing("", recursive=True, with_metadata=False)
        request = ListFolder(Place("voron", "gcodes", ""), True, False, levels, [".gcode", ".g"])
        outline = tree.outline("", request)

    def size(entry):
        inside = [each for each in whole if each.path.startswith(f"{entry.path}/")]
        counted = [each for each in inside if each.path.lower().endswith((".gcode", ".g"))]
        return entry.size + sum(each.size for each in counted)

    assert {each.path: each.size for each in outline} == {
        each.path: size(each) for each in whole if each.path.count("/") < levels
    }


def test_what_an_older_catalogue_holds_is_counted_and_can_be_renamed():
    with closing(catalogue(SCRIPTS[:2])) as db:
        db.execute("INSERT INTO entries VALUES (7, 'voron', ' ', '', NULL, 0, NULL)")
        db.execute("INSERT INTO entries VALUES (8, 'voron', ' /a.gcode', ' ', '42', 0, NULL)")
        db.executescript("".join(SCRIPTS[2:]))
        tree = Tree(db, "voron")
        tree.move(" ", "named")
        request = ListFolder(Place("voron", "gcodes", ""), sized_by=[".gcode"])
        assert {each.path: each.size for each in tree.outline("", request)}["named"] == 42


@pytest.mark.parametrize("name", [" ", "   ", "\t", "\u00a0\u3000", "\u200b "])
def test_no_file_or_folder_gets_a_name_of_only_spaces(name):
    with closing(catalogue(SCRIPTS)) as db:
        tree = Tree(db, "voron")
        tree.put(" a .gcode", "1", None, overwrite=True)
        for attempt in (
            lambda: tree.put(name, "1", None, overwrite=True),
            lambda: tree.put(f"{name}/a.gcode", "1", None, overwrite=True),
            lambda: tree.make_folder(f"library/{name}"),
            lambda: tree.move(" a .gcode", name),
            lambda: tree.copy(" a .gcode", name),
        ):
            with pytest.raises(Invalid, match="only spaces"):
                attempt()
