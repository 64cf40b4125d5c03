"""The node's file roots, through the calls that the gateway makes."""

import os

import pytest

from harness.waiting import until
from hotbed_proto.errors import Conflict, Forbidden, Invalid, NotFound
from hotbed_proto.files import NODE_CHANGED, node_endpoints
from hotbed_proto.kit.transfer import Sender, read_file
from hotbed_proto.roots import ChecksumMismatch, Delete, ListFolder, Place, Relocate

NODE = node_endpoints("one")


def place(path):
    root, _, rest = path.partition("/")
    return Place("one", root, rest)


class Files:
    def __init__(self, bus):
        self.bus = bus

    async def write(self, path, content, **options):
        async with Sender(self.bus, NODE) as upload:
            await upload.write(content)
            return await upload.commit(place(path), **options)

    async def read(self, path, meanwhile=lambda: None):
        entry = await self.bus.call(NODE.stat, place(path))
        meanwhile()
        chunks = read_file(self.bus, place(path), entry, 0, entry.size)
        return b"".join([chunk async for chunk in chunks])

    async def paths(self, path):
        listing = await self.bus.call(NODE.list, ListFolder(place(path), recursive=True))
        return [entry.path for entry in listing.entries]

    async def move(self, source, destination):
        return await self.bus.call(NODE.move, Relocate(place(source), place(destination)))

    async def copy(self, source, destination):
        return await self.bus.call(NODE.copy, Relocate(place(source), place(destination)))

    async def delete(self, path, **options):
        return await self.bus.call(NODE.delete, Delete(place(path), **options))


@pytest.fixture
def files(bus):
    return Files(bus)


@pytest.fixture
def config(driver, folder):
    return folder / "config"


@pytest.fixture
async def changes(bus):
    heard = []
    await bus.subscribe(
        NODE_CHANGED.of("one"), lambda change: heard.append((change.action, change.entry.path))
    )
    return heard


@pytest.mark.parametrize("name", ['#1 +"50%" 🔥.cfg', "e\u0301.cfg", "n" * 255])
async def test_a_file_comes_back_as_it_was_written(config, files, changes, name):
    content = bytes(range(256)) * 4000
    await files.write(f"config/a/b/{name}", content)
    assert await files.read(f"config/a/b/{name}") == content
    assert await files.paths("config") == ["a", "a/b", f"a/b/{name}", "printer.cfg"]
    await until(lambda: len(changes) == 3)
    assert changes == [("create_dir", "a"), ("create_dir", "a/b"), ("create_file", f"a/b/{name}")]


async def test_a_refused_write_leaves_the_old_file(config, files):
    before = await files.read("config/printer.cfg")
    with pytest.raises(ChecksumMismatch):
        await files.write("config/printer.cfg", b"new", sha256="0" * 64)
    with pytest.raises(Conflict):
        await files.write("config/printer.cfg", b"new", overwrite=False)
    with pytest.raises(Invalid, match="too long"):
        await files.write("config/" + "µ" * 200, b"new")
    with pytest.raises(NotFound):
        await files.write("config/printer.cfg/inside", b"new")
    assert {path.name: path.read_bytes() for path in config.iterdir()} == {"printer.cfg": before}


async def test_an_overwrite_keeps_permissions_and_links(config, files):
    (config / "printer.cfg").chmod(0o600)
    (config / "alias.cfg").symlink_to("printer.cfg")
    await files.write("config/alias.cfg", b"new")
    assert (config / "printer.cfg").read_bytes() == b"new"
    assert (config / "printer.cfg").stat().st_mode & 0o777 == 0o600
    await files.delete("config/alias.cfg")
    assert os.listdir(config) == ["printer.cfg"]


async def test_moves_copies_and_deletes(config, files, bus):
    await bus.call(NODE.make_folder, place("config/old"))
    await files.copy("config/printer.cfg", "config/old")
    await files.copy("config/old", "config/older")
    moved = await files.move("config/older", "config/old")
    assert (moved.action, moved.entry.path, moved.source.path) == ("move_dir", "old/older", "older")
    await files.move("config/old/printer.cfg", "config/spare.cfg")
    assert await files.paths("config/old") == ["old/older", "old/older/printer.cfg"]
    with pytest.raises(Invalid, match="itself"):
        await files.move("config/old", "config/old/older")
    with pytest.raises(NotFound):
        await files.copy("config/old", "config/no/where")
    with pytest.raises(Conflict, match="not empty"):
        await files.delete("config/old", is_folder=True)
    with pytest.raises(Forbidden):
        await files.delete("config", is_folder=True, force=True)
    await files.delete("config/old", is_folder=True, force=True)
    assert await files.paths("config") == ["printer.cfg", "spare.cfg"]


async def test_no_path_leaves_its_root(config, files, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "secret").write_text("secret")
    (config / "folder").mkdir()
    (config / "folder/door").symlink_to(outside)
    (config / "file").symlink_to(outside / "secret")
    (config / "dangling").symlink_to(outside / "new")
    await files.copy("config/folder", "config/twin")
    assert await files.paths("config") == ["folder", "printer.cfg", "twin"]
    for path in ("file", "dangling", "twin/door/secret", "folder/door/a/b", "../lock"):
        for attempt in (
            files.read(f"config/{path}"),
            files.write(f"config/{path}", b"x"),
            files.copy(f"config/{path}", "config/stolen"),
            files.move("config/printer.cfg", f"config/{path}"),
            files.delete(f"config/{path}"),
        ):
            with pytest.raises((Forbidden, Invalid)):
                await attempt
    await files.delete("config/folder", is_folder=True, force=True)
    assert {path.name: path.read_text() for path in outside.iterdir()} == {"secret": "secret"}


async def test_odd_things_in_a_folder_are_passed_over(config, files):
    os.mkfifo(config / "pipe")
    (config / "loop").symlink_to("loop")
    (config / "here").symlink_to(".")
    (config / os.fsdecode(b"latin\xb5.cfg")).touch()
    assert await files.paths("config") == ["here", "printer.cfg"]
    with pytest.raises(NotFound):
        await files.read("config/pipe")


async def test_keys_that_lie_beside_the_config_stay_private(start_node, files, tmp_path):
    (tmp_path / ".ssh").mkdir()
    (tmp_path / "admin.key").write_text("key")
    await start_node(tmp_path.parent / "printer.cfg")
    for path in ("admin.key", "printers/one/lock"):
        with pytest.raises(Forbidden):
            await files.read(f"config/{tmp_path.name}/{path}")
    with pytest.raises(Forbidden):
        await files.copy(f"config/{tmp_path.name}", "config/loot")
    with pytest.raises(Forbidden):
        await files.write("config/.ssh/authorized_keys", b"")


async def test_a_growing_log_can_be_read_but_not_a_config_that_changes(config, files, folder):
    def grow(path):
        with path.open("a") as file:
            file.write("more\n")

    log = folder / "logs/klippy.log"
    log.write_text("first\n")
    assert await files.read("logs/klippy.log", lambda: grow(log)) == b"first\n"
    with pytest.raises(Conflict):
        await files.read("config/printer.cfg", lambda: grow(config / "printer.cfg"))


async def test_logs_and_examples_can_be_copied_but_not_changed(config, files):
    example, *_ = await files.paths("config_examples")
    await files.copy(f"config_examples/{example}", "config")
    assert await files.read(f"config/{example}") == await files.read(f"config_examples/{example}")
    for attempt in (
        files.write("logs/new/klippy.log", b""),
        files.delete(f"config_examples/{example}"),
        files.move(f"config_examples/{example}", "config/taken.cfg"),
    ):
        with pytest.raises(Forbidden, match="read-only"):
            await attempt


async def test_a_saved_config_is_announced(config, driver, changes):
    (config / "printer-backup.cfg").write_text("old")
    (config / "printer.cfg").write_text("new")
    await driver.restart(firmware=False)
    await until(lambda: len(changes) == 2)
    assert changes == [("create_file", "printer-backup.cfg"), ("modify_file", "printer.cfg")]
