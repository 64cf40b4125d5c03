"""Pages of a folder, searches, and the G-code inside a file."""

import gzip

import pytest
from library_kit import gather_chunks

from hotbed_proto import files
from hotbed_proto.errors import NotFound
from hotbed_proto.files import Browse, Scan
from hotbed_proto.kit.transfer import fetch_blob


async def browse(gcodes, folder, **options):
    page = await gcodes.bus.call(files.BROWSE, Browse(gcodes.at(folder), **options))
    return [entry.path.removeprefix(f"{folder}/") for entry in page.entries], page.total


async def test_a_folder_comes_in_pages_with_its_folders_first(gcodes, worker):
    worker.scan = lambda content: Scan({"estimated_time": float(content)})
    worker.start()
    await gcodes.put("f/z/inner.gcode", b"1")
    for name, content, modified in [("B", b"900", 1), ("c", b"10.000", 2), ("a", b"50", 3)]:
        await gcodes.put(f"f/{name}.g", content, modified=modified)
        await gcodes.metadata(f"f/{name}.g")

    assert await browse(gcodes, "f", order="name") == (["z", "a.g", "B.g", "c.g"], 4)
    assert await browse(gcodes, "f", order="largest") == (["z", "c.g", "B.g", "a.g"], 4)
    assert await browse(gcodes, "f", order="longest") == (["z", "B.g", "a.g", "c.g"], 4)
    assert await browse(gcodes, "f", offset=1, limit=2) == (["a.g", "c.g"], 4)
    with pytest.raises(NotFound):
        await browse(gcodes, "gone")


async def test_a_search_finds_every_word_in_any_case_under_the_folder_alone(gcodes, neighbour):
    decomposed = "Gehäuse/Deckel.gcode".replace("ä", "a\N{COMBINING DIAERESIS}")
    for path in (f"parts/{decomposed}", "parts/100%.gcode", "Deckel.gcode"):
        await gcodes.put(path)
    await neighbour.put("parts/Deckel.gcode")

    assert await browse(gcodes, "parts", search="deckel GEHÄUSE") == ([decomposed], 1)
    assert await browse(gcodes, "parts", search="%") == (["100%.gcode"], 1)
    assert await browse(gcodes, "parts", search="parts") == ([], 0)
    assert (await browse(gcodes, "", search="deckel"))[1] == 2


async def test_a_packed_file_s_gcode_can_be_read_without_holding_the_file(gcodes, worker):
    worker.scan = lambda content: (Scan(), gzip.decompress(content))
    worker.start()
    await gcodes.put("part.gcode.gz", gzip.compress(b"G28\n"))
    found = await gcodes.bus.call(files.PLAIN_GCODE, gcodes.at("part.gcode.gz"))
    await gcodes.delete("part.gcode.gz")
    assert await gather_chunks(fetch_blob(gcodes.bus, found.gcode)) == b"G28\n"
