"""Uploads, downloads and the clean-up of blobs."""

import asyncio
import errno
import random
import shutil
import time

import pytest
from library_kit import Gcodes, gather_chunks, sha256

from harness.waiting import until
from hotbed_proto import files
from hotbed_proto.contract import Attached
from hotbed_proto.errors import Conflict, Invalid, NoSpace, TooLarge, Unavailable
from hotbed_proto.kit import spool, transfer
from hotbed_proto.kit.transfer import WINDOW, Sender, read_file
from hotbed_proto.roots import (
    CHUNK_BYTES,
    BeginUpload,
    ChecksumMismatch,
    CommitUpload,
    ReadChunk,
    WriteChunk,
)

LARGE = random.Random(1).randbytes((WINDOW + 2) * CHUNK_BYTES + 17)


async def test_a_file_of_any_size_comes_back_whole_and_in_ranges(gcodes):
    for size in (0, 1, CHUNK_BYTES, CHUNK_BYTES + 1, len(LARGE)):
        entry = (await gcodes.put("a.gcode", LARGE[:size], sha256=sha256(LARGE[:size]))).entry
        assert await gcodes.get("a.gcode") == LARGE[:size]
    part = read_file(gcodes.bus, gcodes.at("a.gcode"), entry, 5, CHUNK_BYTES + 9)
    assert await gather_chunks(part) == LARGE[5 : CHUNK_BYTES + 9]


async def test_equal_files_are_stored_once_and_their_blob_goes_with_the_last(
    gcodes, neighbour, on_disk
):
    await gcodes.put("a.gcode", b"same")
    await neighbour.put("b.gcode", b"same")
    await gcodes.put("c.gcode", b"old")
    await gcodes.delete("a.gcode")
    await gcodes.put("c.gcode", b"new")

    await until(lambda: on_disk("blobs") == {sha256(b"same"), sha256(b"new")})
    await neighbour.delete("b.gcode")
    await until(lambda: on_disk("blobs") == {sha256(b"new")})


async def test_a_content_that_is_deleted_and_sent_again_at_once_is_never_lost(gcodes):
    async def churn(path):
        for _ in range(15):
            await gcodes.put(path, b"same")
            request = files.ReadBlob(sha256(b"same"), 0, 4)
            assert await gcodes.bus.call(files.READ_BLOB, request) == b"same"
            await gcodes.delete(path)

    await asyncio.gather(churn("a.txt"), churn("b.txt"))


async def test_a_download_finishes_with_the_content_it_began_with(gcodes, on_disk):
    await gcodes.put("a.gcode", LARGE)
    await gcodes.put("witness.gcode", b"witness")
    entry = await gcodes.bus.call(files.STAT, gcodes.at("a.gcode"))

    await gcodes.put("a.gcode", b"new")
    await gcodes.delete("witness.gcode")
    await until(lambda: sha256(b"witness") not in on_disk("blobs"))

    chunks = read_file(gcodes.bus, gcodes.at("a.gcode"), entry, 0, entry.size)
    assert await gather_chunks(chunks) == LARGE


async def test_a_new_content_gets_a_later_date_even_if_the_clock_went_back(gcodes):
    first = await gcodes.put("a.gcode", b"one", modified=time.time() + 3600)
    assert (await gcodes.put("a.gcode", b"two")).entry.modified > first.entry.modified


async def test_a_refused_upload_leaves_the_old_file_and_nothing_else(gcodes, on_disk):
    await gcodes.put("a.gcode", b"old")

    with pytest.raises(ChecksumMismatch):
        await gcodes.put("a.gcode", b"new", sha256=sha256(b"other"))
    with pytest.raises(Conflict):
        await gcodes.put("a.gcode", b"new", overwrite=False)
    with pytest.raises(Invalid):
        await gcodes.put("../a.gcode", b"new")
    async with Sender(gcodes.bus) as abandoned:
        await abandoned.write(LARGE)

    assert await gcodes.get("a.gcode") == b"old"
    assert on_disk("incoming") == set()
    await until(lambda: on_disk("blobs") == {sha256(b"old")})


async def test_a_lost_chunk_is_noticed(gcodes):
    call = gcodes.bus.call
    upload = (await call(files.BEGIN, BeginUpload())).id
    await call(files.WRITE, Attached(WriteChunk(upload, 0), b"abc"))
    with pytest.raises(Unavailable, match="lost"):
        await call(files.WRITE, Attached(WriteChunk(upload, 6), b"ghi"))
    with pytest.raises(Invalid, match="3 of the upload's 9 bytes"):
        await call(files.COMMIT, CommitUpload(upload, gcodes.at("a.gcode"), 9))
    assert await gcodes.paths() == set()


async def test_silence_is_soon_told_to_be_a_lost_reply_or_a_lost_chunk(gcodes, monkeypatch):
    call = gcodes.bus.call
    delivered = True

    async def lossy(endpoint, request):
        if endpoint is files.WRITE and request.data:
            if delivered:
                await call(endpoint, request)
            await asyncio.Future()
        return await call(endpoint, request)

    monkeypatch.setattr(transfer, "PROBE_S", 0.01)
    monkeypatch.setattr(gcodes.bus, "call", lossy)

    await gcodes.put("a.gcode", LARGE)
    delivered = False
    with pytest.raises(Unavailable, match="lost"):
        await gcodes.put("a.gcode", b"new")
    assert await gcodes.get("a.gcode") == LARGE


async def test_an_upload_whose_sender_dies_is_dropped(gcodes, on_disk, monkeypatch):
    monkeypatch.setattr(spool, "SILENCE_S", 0.01)
    await gcodes.bus.call(files.BEGIN, BeginUpload())
    await until(lambda: not on_disk("incoming"))


async def test_files_outlive_a_restart_and_half_an_upload_does_not(
    gcodes, service, start_files, on_disk, tmp_path
):
    await gcodes.put("a.gcode", b"kept")
    async with Sender(gcodes.bus) as upload:
        await upload.write(LARGE)
        await upload.flush()
        await service.stop()
        (tmp_path / "files/incoming/left-by-a-crash").write_bytes(b"G1")
        await start_files()
        with pytest.raises(Unavailable, match="send the file again"):
            await upload.commit(gcodes.at("b.gcode"))

    assert await gcodes.paths() == {"a.gcode"}
    assert await gcodes.get("a.gcode") == b"kept"
    assert on_disk("incoming") == set()


async def test_a_nearly_full_disk_refuses_uploads_and_still_deletes(gcodes, on_disk, monkeypatch):
    await gcodes.put("a.gcode", b"old")
    usage = shutil.disk_usage("/")._replace(total=10**10, free=spool.RESERVE_BYTES + 1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)

    with pytest.raises(NoSpace):
        await gcodes.bus.call(files.BEGIN, BeginUpload(size_hint=1001))
    with pytest.raises(NoSpace):
        await gcodes.put("a.gcode", LARGE)

    assert await gcodes.get("a.gcode") == b"old"
    assert on_disk("incoming") == set()
    await gcodes.delete("a.gcode")


@pytest.mark.parametrize("step", ["append", "make_durable"])
async def test_a_disk_that_fills_during_an_upload_loses_nothing(gcodes, on_disk, monkeypatch, step):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    await gcodes.put("a.gcode", b"old")
    monkeypatch.setattr(spool.Staged, step, no_space)

    with pytest.raises(NoSpace):
        await gcodes.put("a.gcode", LARGE)

    assert await gcodes.get("a.gcode") == b"old"
    assert (on_disk("incoming"), on_disk("blobs")) == (set(), {sha256(b"old")})


async def test_a_file_over_the_limit_is_refused(start_files, connect):
    await start_files(max_file_bytes=1000)
    gcodes = Gcodes(await connect("gateway"), "voron")
    await gcodes.put("a.gcode", bytes(1000))
    with pytest.raises(TooLarge, match="1000 bytes"):
        await gcodes.put("a.gcode", bytes(1001))


async def test_a_version_is_never_a_path(gcodes):
    with pytest.raises(Invalid):
        await gcodes.bus.call(files.READ, ReadChunk(gcodes.at("a"), "../files.db", 0, 10))
