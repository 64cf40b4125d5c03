"""The worker, between a real bus and the real files service."""

import gzip

import pytest
from gcode_samples import bgcode, picture, sliced, thumbnail_block, tower, zipped

from harness.waiting import until
from hotbed_files.service import run as run_files
from hotbed_metadata import service
from hotbed_metadata.reader import Reader
from hotbed_metadata.remote import RemoteBlob
from hotbed_proto import files
from hotbed_proto.errors import HotbedError, Unavailable
from hotbed_proto.files import GetMetadata, Pin, ThumbnailName
from hotbed_proto.kit import jobs
from hotbed_proto.kit.transfer import Sender, fetch_blob
from hotbed_proto.roots import Place

PLACE = Place("p1", "gcodes", "part.gcode")


@pytest.fixture
async def bus(start_service, connect):
    await start_service(run_files, "files")
    await start_service(service.run, "metadata")
    return await connect("gateway")


async def upload(bus, content):
    async with Sender(bus) as sender:
        await sender.write(content)
        await sender.commit(PLACE)
    return await metadata(bus)


async def metadata(bus, rescan=False):
    return (await bus.call(files.METADATA, GetMetadata(PLACE, rescan, wait_s=60))).entry.metadata


async def printed(connect):
    node = await connect("motion-p1")
    pinned = await node.call(files.PIN, Pin("print", PLACE.path))
    return b"".join([chunk async for chunk in fetch_blob(node, pinned.gcode)])


async def test_an_upload_gets_its_metadata_and_thumbnail(bus):
    found = await upload(bus, sliced(extra=thumbnail_block(picture("JPEG"))).encode())
    assert (found["slicer"], found["estimated_time"]) == ("PrusaSlicer", 3723)
    name = found["thumbnails"][0]["relative_path"].rpartition("/")[2]
    assert (await bus.call(files.THUMBNAIL, ThumbnailName(name))).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "pack", [gzip.compress, bgcode, lambda text: zipped({"3D/model.gcode": text})], ids=range(3)
)
async def test_a_packed_file_prints_as_plain_gcode(bus, connect, pack):
    text = tower(laps=2000).encode()
    assert (await upload(bus, pack(text)))["layer_count"] == 5
    assert text in await printed(connect)


async def test_scanning_a_ufp_again_keeps_its_thumbnail(bus):
    ufp = zipped({"/3D/model.gcode": sliced(), "/Metadata/thumbnail.png": picture()})
    first = await upload(bus, ufp)
    assert first["thumbnails"]
    assert await metadata(bus, rescan=True) == first


async def test_a_damaged_file_says_why_and_does_not_print(bus, connect):
    found = await upload(bus, gzip.compress(tower(laps=5000).encode())[:-4])
    assert "cut short" in found["scan_error"]
    with pytest.raises(HotbedError, match="cut short"):
        await printed(connect)


async def test_a_large_file_is_described_by_its_ends_and_then_by_its_moves(bus):
    heard = []
    await bus.subscribe(files.DESCRIBED, lambda event: heard.append(event.entry.metadata))
    await upload(bus, sliced(layers=800, laps=100).encode())
    await until(lambda: heard and "layer_count" in heard[-1])
    assert (heard[0]["object_height"], heard[0].get("layer_count")) == (160.1, None)
    assert heard[-1]["layer_count"] == 800


async def test_a_file_that_breaks_the_reader_is_given_up_and_others_go_on(bus, monkeypatch):
    tries = []

    def crash(reader):
        tries.append(reader)
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "RETRY_JOB_S", 0.01)
        patch.setattr(Reader, "report", crash)
        assert "failed 3 times" in (await upload(bus, b"G28\n"))["scan_error"]
    assert len(tries) == files.SCAN_ATTEMPTS
    assert (await upload(bus, sliced().encode()))["slicer"] == "PrusaSlicer"


async def test_a_file_is_not_given_up_because_its_store_is_away(
    start_service, connect, monkeypatch
):
    outages, fetch = iter(range(2 * files.SCAN_ATTEMPTS)), RemoteBlob._fetch

    async def fetch_once_it_is_back(*arguments):
        if next(outages, None) is not None:
            raise Unavailable("the S3 store does not answer")
        return await fetch(*arguments)

    monkeypatch.setattr(RemoteBlob, "_fetch", fetch_once_it_is_back)
    monkeypatch.setattr("hotbed_files.scans.RESEND_S", 0.02)
    await start_service(run_files, "files")
    await start_service(service.run, "metadata")
    assert (await upload(await connect("gateway"), sliced().encode()))["slicer"] == "PrusaSlicer"


async def test_a_file_uploaded_while_no_worker_runs_is_read_when_one_starts(start_service, connect):
    await start_service(run_files, "files")
    bus = await connect("gateway")
    async with Sender(bus) as sender:
        await sender.write(sliced().encode())
        await sender.commit(PLACE)
    await start_service(service.run, "metadata")
    assert (await metadata(bus))["estimated_time"] == 3723
