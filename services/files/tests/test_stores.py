"""What is special to S3, and the move between the stores."""

import random

import pytest
from library_kit import Gcodes, sha256

from harness.waiting import until
from hotbed_files.s3 import PART_BYTES
from hotbed_files.service import run
from hotbed_files.settings import FilesSettings
from hotbed_proto.contract import Empty
from hotbed_proto.errors import Invalid, Unavailable
from hotbed_proto.files import Content
from hotbed_proto.kit.settings import Settings
from hotbed_proto.library_stores import MOVE_CONTENT, SURVEY

CONTENTS = {
    "empty.txt": b"",
    "a.gcode": b"G28\n",
    "b.txt": random.Random(2).randbytes(PART_BYTES + 1),
}


@pytest.fixture
async def library(start_service, connect):
    """`await library(**settings)` starts the service anew."""
    running = []
    gcodes = Gcodes(await connect("gateway"), "voron")

    async def start(**settings):
        while running:
            await running.pop().stop()
        running.append(await start_service(run, "files", files=settings))
        return gcodes

    return start


async def move_all(bus):
    for blob in (await bus.call(SURVEY, Empty())).misplaced:
        await bus.call(MOVE_CONTENT, Content(blob.sha256))


async def test_a_library_moves_to_s3_and_back_and_is_whole_at_every_step(
    library, minio, bucket, tmp_path
):
    async def assert_whole():
        assert {path: await gcodes.get(path) for path in CONTENTS} == CONTENTS

    def local():
        return {path.name for path in (tmp_path / "files/blobs").iterdir()}

    hashes = set(map(sha256, CONTENTS.values()))
    gcodes = await library()
    for path, content in CONTENTS.items():
        await gcodes.put(path, content)
    s3 = minio.settings(f"{bucket}/our/farm")

    await library(**s3)
    await assert_whole()
    await move_all(gcodes.bus)
    assert (local(), minio.names(bucket)) == (set(), {f"our/farm/{name}" for name in hashes})
    await assert_whole()

    await library()
    lost = (await gcodes.bus.call(SURVEY, Empty())).lost
    assert sorted(lost) == sorted(f"voron: {path}" for path in CONTENTS)

    await library(**s3 | {"store": "local"})
    await move_all(gcodes.bus)
    assert (local(), minio.names(bucket)) == (hashes, set())
    await library()
    await assert_whole()


async def test_a_damaged_content_is_not_moved(library, minio, bucket, tmp_path):
    gcodes = await library()
    await gcodes.put("a.gcode", b"G28\n")
    blob = tmp_path / "files/blobs" / sha256(b"G28\n")
    blob.write_bytes(b"G29\n")
    await library(**minio.settings(bucket))

    with pytest.raises(Invalid, match="damaged"):
        await move_all(gcodes.bus)
    assert blob.exists()
    assert minio.names(bucket) == set()


async def test_with_s3_away_an_upload_is_refused_and_nothing_is_lost(library, minio, bucket):
    gcodes = await library(**minio.settings(bucket))
    await gcodes.put("a.gcode", b"old")
    await gcodes.put("b.gcode", b"deleted meanwhile")

    minio.kill()
    try:
        await library(**minio.settings(bucket))
        with pytest.raises(Unavailable, match=f"S3 store at {minio.address}"):
            await gcodes.put("a.gcode", b"new")
        with pytest.raises(Unavailable, match="S3"):
            await gcodes.get("a.gcode")
        await gcodes.delete("b.gcode")
        assert await gcodes.paths() == {"a.gcode"}
    finally:
        minio.start()

    await library(**minio.settings(bucket))
    assert await gcodes.get("a.gcode") == b"old"
    await until(lambda: minio.names(bucket) == {sha256(b"old")})


async def test_a_wrong_key_is_named_and_never_shown(library, minio, bucket):
    gcodes = await library(**minio.settings(bucket) | {"s3_secret_key": "hunter2hunter2"})
    with pytest.raises(Unavailable, match="SignatureDoesNotMatch") as refusal:
        await gcodes.put("a.gcode")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "url", ["", "s3://bucket", "http://host", "http://key:hunter2@host/bucket"]
)
def test_an_address_that_names_no_bucket_is_refused(tmp_path, url):
    settings = Settings(tmp_path, {"files": {"store": "s3", "s3_url": url}}, environ={})
    with pytest.raises(Invalid, match="s3_url") as refusal:
        settings.section("files", FilesSettings)
    assert "hunter2" not in str(refusal.value)
