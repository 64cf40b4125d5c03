"""Folders, moves and copies, and what each printer sees."""

import pytest
from hypothesis import given, strategies as st

from harness.waiting import until
from hotbed_proto.errors import Conflict, Forbidden, Invalid, NotFound
from hotbed_proto.roots import clean_path


@given(st.text("a./\\ %", max_size=24))
def test_a_clean_path_is_its_names_in_order_and_never_leaves_the_root(path):
    if ".." in path.split("/"):
        with pytest.raises(Invalid):
            clean_path(path)
        return
    names = clean_path(path).split("/")
    assert names == [""] or not {"", ".", ".."} & set(names)
    assert clean_path(clean_path(path)) == clean_path(path)
    assert clean_path(path).replace("/", "").replace(".", "") == "".join(
        char for char in path if char not in "/."
    )


@pytest.mark.parametrize("path", ["a\0b", "x" * 256, "a/" * 33, ("x" * 200 + "/") * 21])
def test_a_path_past_the_limits_is_refused(path):
    with pytest.raises(Invalid):
        clean_path(path)


async def test_each_printer_has_its_own_files_and_all_share_the_library(gcodes, neighbour):
    await gcodes.put("a.gcode", b"mine")
    await neighbour.put("a.gcode", b"theirs")
    await gcodes.put("only.gcode")
    await gcodes.put("library/parts/b.gcode", b"ours")

    assert await neighbour.paths() == {"a.gcode", "library/parts", "library/parts/b.gcode"}
    assert await neighbour.paths("library", recursive=False) == {"library/parts"}
    assert await gcodes.get("a.gcode") == b"mine"
    assert await neighbour.get("a.gcode") == b"theirs"
    assert await neighbour.get("library/parts/b.gcode") == b"ours"


async def test_the_root_and_the_shared_folder_cannot_be_removed_or_replaced(gcodes):
    await gcodes.put("library/a.gcode")
    for path in ("", "library", "/library/"):
        with pytest.raises(Forbidden):
            await gcodes.delete(path, is_folder=True, force=True)
        with pytest.raises(Forbidden):
            await gcodes.move(path, "elsewhere")
        with pytest.raises(Conflict):
            await gcodes.put(path)
    assert await gcodes.paths() == {"library/a.gcode"}


async def test_a_folder_moves_with_all_in_it_and_leaves_names_that_start_alike(gcodes):
    for path in ("a/x.gcode", "a/b/y.gcode", "a.gcode", "a0/z.gcode", "a b/z.gcode", "A/z.gcode"):
        await gcodes.put(path, path.encode())
    others = await gcodes.paths() - {"a", "a/x.gcode", "a/b", "a/b/y.gcode"}

    await gcodes.move("a", "new")

    assert await gcodes.paths() == others | {"new", "new/x.gcode", "new/b", "new/b/y.gcode"}
    assert await gcodes.paths("new/b", recursive=False) == {"new/b/y.gcode"}
    assert await gcodes.get("new/b/y.gcode") == b"a/b/y.gcode"


async def test_a_move_or_a_copy_onto_a_folder_goes_into_it_and_onto_a_file_replaces_it(gcodes):
    await gcodes.put("one/a.gcode", b"a")
    await gcodes.put("two/b.gcode", b"b")

    assert (await gcodes.copy("one/a.gcode", "two/b.gcode")).action == "modify_file"
    assert (await gcodes.copy("one", "two")).entry.path == "two/one"
    assert (await gcodes.move("one/a.gcode", "")).entry.path == "a.gcode"
    await gcodes.put("c.gcode", b"c")
    await gcodes.move("c.gcode", "a.gcode")

    assert await gcodes.paths() == {
        *("one", "two", "two/one"),
        *("a.gcode", "two/b.gcode", "two/one/a.gcode"),
    }
    assert [await gcodes.get(path) for path in ("two/b.gcode", "a.gcode")] == [b"a", b"c"]


async def test_a_change_that_cannot_be_made_changes_nothing(gcodes):
    await gcodes.put("a/b/x.gcode")
    await gcodes.put("c/a/y.gcode")
    await gcodes.put("deep/" * 30 + "z.gcode")
    before = await gcodes.paths()

    for relocate in (gcodes.move, gcodes.copy):
        for source, destination, error in [
            ("a", "a/b", Invalid),
            ("a/b/x.gcode", "a/b", Invalid),
            ("a", "c", Conflict),
            ("a", "c/a/y.gcode", Conflict),
            ("missing", "c", NotFound),
            ("a", "missing/a", NotFound),
            ("a", "../a", Invalid),
            ("deep", "a/b", Invalid),
        ]:
            with pytest.raises(error):
                await relocate(source, destination)
    with pytest.raises(Conflict, match="not empty"):
        await gcodes.delete("a", is_folder=True)
    with pytest.raises(Invalid, match="is a folder"):
        await gcodes.delete("a")
    with pytest.raises(Conflict, match="is a file"):
        await gcodes.put("a/b/x.gcode/new/y.gcode")
    with pytest.raises(Conflict, match="exists"):
        await gcodes.make_folder("a")
    with pytest.raises(NotFound):
        await gcodes.make_folder("missing/new")

    assert await gcodes.paths() == before


async def test_other_printers_hear_only_what_happens_in_the_shared_folder(gcodes, changes):
    await gcodes.put("new/a.gcode")
    await gcodes.move("new/a.gcode", "library")
    await gcodes.move("library/a.gcode", "library/b.gcode")

    await until(lambda: len(changes) == 5)
    assert changes == [
        ("voron", "create_dir", "new"),
        ("voron", "create_file", "new/a.gcode"),
        ("voron", "delete_file", "new/a.gcode"),
        ("", "create_file", "library/a.gcode"),
        ("", "move_file", "library/b.gcode"),
    ]
