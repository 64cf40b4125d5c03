"""What the queue learns of its files, and the contents that are kept for it."""

import pytest
from library_kit import gather_chunks, sha256

from harness.waiting import until
from hotbed_files import contents
from hotbed_proto import files
from hotbed_proto.contract import Empty
from hotbed_proto.enrolment import DROP_PINS
from hotbed_proto.errors import Forbidden
from hotbed_proto.farm import OfPrinter
from hotbed_proto.files import Pin, ReadBlob, Track, Tracked
from hotbed_proto.kit.transfer import fetch_blob
from hotbed_proto.printer import ContentChanged

OLD, NEW = b"G28 ; old\n", b"G28 ; new\n"


@pytest.fixture
def store():
    return {}


async def track(gcodes, *arguments, **fields):
    request = Track([Tracked(gcodes.printer, *arguments, **fields)])
    return (await gcodes.bus.call(files.TRACK, request)).files[0]


async def test_a_file_is_found_wherever_it_is_moved_until_it_is_deleted(gcodes, neighbour):
    await gcodes.put("library/a/part.gcode")
    seen = await track(gcodes, "library/a/part.gcode")
    await neighbour.move("library/a", "mine")
    now = await track(gcodes, seen.path, seen.id)
    assert (now.owner, now.path, now.problem) == ("ender", "mine/part.gcode", "")
    await neighbour.move("mine/part.gcode", "part.txt")
    assert "must end in" in (await track(gcodes, seen.path, seen.id)).problem
    await neighbour.delete("part.txt")
    assert await track(gcodes, seen.path, seen.id) is None


@pytest.mark.parametrize("how", ["put", "move", "copy"])
async def test_a_held_content_outlasts_any_overwrite_until_it_is_released(
    gcodes, node, on_disk, monkeypatch, how
):
    monkeypatch.setattr(contents, "LEASE_S", 0.1)
    await gcodes.put("part.gcode", OLD)
    await gcodes.put("other.gcode", NEW)
    await gcodes.put("witness.gcode", b"swept at the same time")
    seen = await track(gcodes, "part.gcode", hold=True)
    if how == "put":
        await gcodes.put("part.gcode", NEW)
    else:
        await getattr(gcodes, how)("other.gcode", "part.gcode")
    await gcodes.delete("witness.gcode")
    await until(lambda: on_disk("blobs") == {sha256(OLD), sha256(NEW)})

    now = await track(gcodes, seen.path, seen.id, seen.sha256)
    assert (now.sha256, now.is_replaced) == (sha256(OLD), True)
    pinned = await node.bus.call(files.PIN, Pin("a", "part.gcode", sha256(OLD)))
    assert await gather_chunks(fetch_blob(node.bus, pinned.gcode)) == OLD

    await gcodes.bus.call(DROP_PINS, OfPrinter("voron"))
    with pytest.raises(Forbidden):
        await node.bus.call(files.READ_BLOB, ReadBlob(sha256(OLD), 0, 1))
    await gcodes.bus.call(files.RELEASE_HOLDS, await gcodes.bus.call(files.REPLACED_HOLDS, Empty()))
    await until(lambda: on_disk("blobs") == {sha256(NEW)})
    with pytest.raises(ContentChanged):
        await node.bus.call(files.PIN, Pin("b", "part.gcode", sha256(OLD)))


async def test_a_node_cannot_reach_a_content_by_naming_it_under_another_path(
    gcodes, neighbour, node
):
    await neighbour.put("secret.gcode", OLD)
    await track(neighbour, "secret.gcode", hold=True)
    await gcodes.put("own.gcode", NEW)
    with pytest.raises(ContentChanged):
        await node.bus.call(files.PIN, Pin("a", "own.gcode", sha256(OLD)))


async def test_a_look_at_a_file_keeps_nobody_from_deleting_it(gcodes, node):
    await gcodes.put("part.gcode", OLD)
    node.held.add("look")
    pinned = await node.bus.call(files.PIN, Pin("look", "part.gcode", locks=False))
    await gcodes.delete("part.gcode")
    assert await gather_chunks(fetch_blob(node.bus, pinned.gcode)) == OLD
