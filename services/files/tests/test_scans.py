"""Metadata: handed to workers, and kept by content."""

import gzip
import shutil

import pytest
from library_kit import sha256

from harness.waiting import until
from hotbed_files import scans
from hotbed_proto import files
from hotbed_proto.errors import NotFound
from hotbed_proto.files import Content, Scan, Thumbnail, ThumbnailName
from hotbed_proto.kit import jobs
from hotbed_proto.kit.transfer import report_scan
from hotbed_proto.roots import ListFolder


async def picture(gcodes, path):
    (thumbnail,) = (await gcodes.metadata(path))["thumbnails"]
    return thumbnail["relative_path"].removeprefix(".thumbs/")


async def test_a_content_is_scanned_once_whatever_its_names(gcodes, neighbour, worker):
    worker.start()
    await gcodes.put("a.gcode", b"; one\n")
    assert await gcodes.metadata("a.gcode") == {"first_line": "; one"}

    await neighbour.put("B.GCO", b"; one\n")
    await gcodes.copy("a.gcode", "copy.gcode")
    await gcodes.move("a.gcode", "moved.gcode")
    await gcodes.put("notes.txt", b"notes")

    for root, path in [(neighbour, "B.GCO"), (gcodes, "copy.gcode"), (gcodes, "moved.gcode")]:
        assert await root.metadata(path) == {"first_line": "; one"}
    assert worker.scanned == [b"; one\n"]
    await gcodes.move("notes.txt", "notes.gcode")
    assert await gcodes.metadata("notes.gcode") == {"first_line": "notes"}


async def test_a_file_sent_again_under_its_name_shows_its_new_picture(gcodes, worker, on_disk):
    heard = []
    await gcodes.bus.subscribe(files.DESCRIBED, lambda event: heard.append(event.entry.version))
    worker.scan = lambda content: Scan(thumbnails=[Thumbnail(1, 1, b"png of " + content)])
    worker.start()
    await gcodes.put("a.gcode", b"old")
    old = await picture(gcodes, "a.gcode")

    await gcodes.put("a.gcode", b"new")

    new = await picture(gcodes, "a.gcode")
    assert await gcodes.bus.call(files.THUMBNAIL, ThumbnailName(new)) == b"png of new"
    await until(lambda: sha256(b"new") in heard and sha256(b"old") not in on_disk("blobs"))
    await gcodes.put("after-the-sweep.txt")
    with pytest.raises(NotFound):
        await gcodes.bus.call(files.THUMBNAIL, ThumbnailName(old))


async def test_a_thumbnail_has_another_name_in_every_library(
    gcodes, worker, service, start_files, tmp_path
):
    worker.scan = lambda _: Scan(thumbnails=[Thumbnail(1, 1, b"png")])
    worker.start()
    await gcodes.put("a.gcode")
    first = await picture(gcodes, "a.gcode")
    await until(lambda: worker.reported)  # or it waits minutes for a reply that the stop loses

    await service.stop()
    shutil.rmtree(tmp_path / "files")
    await start_files()
    await gcodes.put("a.gcode")

    assert await picture(gcodes, "a.gcode") != first
    assert len(first) == len(".png") + 32


async def test_a_container_can_be_scanned_again_and_its_gcode_goes_with_it(gcodes, worker, on_disk):
    worker.scan = lambda content: (
        Scan({"scan": len(worker.scanned)}, [Thumbnail(1, 1, b"png")]),
        gzip.decompress(content),
    )
    worker.start()
    await gcodes.put("a.gcode.gz", gzip.compress(b"G28\n"))
    name = await picture(gcodes, "a.gcode.gz")

    assert (await gcodes.metadata("a.gcode.gz", rescan=True))["scan"] == 2
    assert await picture(gcodes, "a.gcode.gz") == name
    assert sha256(b"G28\n") in on_disk("blobs")
    await gcodes.delete("a.gcode.gz")
    await until(lambda: not on_disk("blobs"))


async def test_an_early_result_is_shown_and_outlines_stay_out_of_listings(gcodes, worker):
    job = Content((await gcodes.put("a.gcode")).entry.version)
    assert await gcodes.metadata("a.gcode", wait_s=0) is None

    await report_scan(worker.bus, job.sha256, Scan({"slicer": "Cura"}, final=False))
    assert await gcodes.metadata("a.gcode") == {"slicer": "Cura"}
    assert (await worker.bus.call(files.CLAIM_SCAN, job)).wanted

    fields = {"slicer": "Cura", "objects": [[0.5, 1.5]] * 100_000}
    await report_scan(worker.bus, job.sha256, Scan(fields))
    assert await gcodes.metadata("a.gcode") == fields
    assert not (await worker.bus.call(files.CLAIM_SCAN, job)).wanted
    listing = await gcodes.bus.call(files.LIST, ListFolder(gcodes.at(""), with_metadata=True))
    assert [entry.metadata for entry in listing.entries if not entry.is_folder] == [
        {"slicer": "Cura"}
    ]


async def test_a_file_that_kills_its_worker_is_given_up_until_it_is_sent_again(
    gcodes, worker, monkeypatch
):
    monkeypatch.setattr(jobs, "RETRY_JOB_S", 0.01)
    healthy, worker.scan = worker.scan, lambda _: 1 / 0
    worker.start()
    await gcodes.put("poison.gcode", b"poison")

    assert "failed 3 times" in (await gcodes.metadata("poison.gcode"))["scan_error"]
    assert len(worker.scanned) == 3

    worker.scan = healthy
    await gcodes.put("poison.gcode", b"poison")
    assert await gcodes.metadata("poison.gcode") == {"first_line": "poison"}


@pytest.mark.parametrize("store", [{}], ids=["local"])
async def test_no_scan_is_lost_with_jetstreams_store(gcodes, worker, nats_server):
    contents = {b"; %d" % number for number in range(2 * scans.MAX_QUEUED + 3)}
    for content in contents:
        await gcodes.put(f"{content.decode()}.gcode", content)

    nats_server.kill()
    shutil.rmtree(nats_server.store)
    nats_server.start()
    worker.start()

    await until(lambda: set(worker.scanned) == contents)


async def test_a_newer_scanner_reads_old_files_again(gcodes, worker, service, start_files):
    worker.scan = lambda _: Scan({"by": "old"}, version=files.SCANNER_VERSION - 1)
    worker.start()
    await gcodes.put("a.gcode")
    await until(lambda: worker.reported)

    await service.stop()
    worker.scan = lambda _: Scan({"by": "new"})
    await start_files()

    async def read_again():
        return await gcodes.metadata("a.gcode") == {"by": "new"}

    await until(read_again)
