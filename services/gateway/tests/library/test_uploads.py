"""Forms as browsers and slicers send them, whole and broken."""

import asyncio
import hashlib
import random
import shutil
from urllib.parse import quote

import pytest
from fake_driver import FakeDriver
from hypothesis import given, settings, strategies as st

from harness.waiting import until
from hotbed_gateway.kit import forms, uploads
from hotbed_proto.roots import CHUNK_BYTES

LARGE = random.Random(1).randbytes(3 * CHUNK_BYTES + 5)
NAMES = [
    "two  spaces .gcode",
    "part #3; 50% µ.gcode",
    "%20%2F%23 a+b&c=d?.gcode",
    'it\'s "quoted".gcode',
    "back\\slash *<b>:|.gcode",
    "\N{ROCKET}\N{ZERO WIDTH JOINER}.gcode",
    "caf\u00e9.gcode",
    "cafe\u0301.gcode",
    "x" * 249 + ".gcode",
    "\u6a21" * 249 + ".gcode",
    "line\nM112\r.gcode",
    " .hidden...GCODE",
]


def part(name, value, options=b""):
    head = b'--edge\r\nContent-Disposition: form-data; name="%b"%b' % (name, options)
    return head + b"\r\n\r\n" + value + b"\r\n"


def file_part(content=b"G28\n", options=b'; filename="a.gcode"'):
    return part(b"file", content, options)


END = b"--edge--\r\n"


async def post(client, body, kind='multipart/form-data; boundary="edge"'):
    return await client.http.post(
        "/server/files/upload", content=body, headers={"Content-Type": kind}
    )


async def test_the_reply_serves_the_spec_and_todays_clients(client):
    response = await client.upload("a b.gcode", path="new/folder")

    reply = response.json()
    assert response.status_code == 201
    assert reply == {
        "result": "new/folder/a b.gcode",
        "action": "create_file",
        "print_started": False,
        "print_queued": False,
        "item": {
            "path": "new/folder/a b.gcode",
            "root": "gcodes",
            "size": 4,
            "modified": reply["item"]["modified"],
            "permissions": "rw",
        },
    }
    location = f"{client.gateway.url}/printers/two/server/files/gcodes/new/folder/a%20b.gcode"
    assert response.headers["location"] == location


async def test_any_name_survives_upload_listing_printing_download_and_deletion(client, driver):
    socket = await client.socket()
    for name in NAMES:
        response = await client.upload(name, f"; {name!a}\n".encode(), print="true")
        assert response.json()["item"]["path"] == name
        assert (await client.http.get(response.headers["location"])).content == driver.printed[-1]
        assert driver.printed[-1] == f"; {name!a}\n".encode()
        status = await socket.call("printer.objects.query", objects={"print_stats": None})
        assert status["status"]["print_stats"]["filename"] == name
        driver.finish()

    assert await client.names() == set(NAMES)
    for name in NAMES:
        deleted = await client.http.delete(f"/server/files/gcodes/{quote(name)}")
        assert deleted.json()["result"]["item"]["path"] == name
    assert driver.ran == driver.stops == []


async def test_a_line_break_at_the_end_of_a_url_does_not_name_another_file(client):
    await client.upload("a.gcode")
    assert (await client.http.delete("/server/files/gcodes/a.gcode%0A")).status_code == 404
    assert await client.names() == {"a.gcode"}


async def test_names_in_other_encodings_are_read(client):
    for options, name in [
        (b'; filename="caf\xe9.gcode"', "café.gcode"),
        (b"; filename=bare.gcode", "bare.gcode"),
        (b'; filename="say \\"hi\\";.gcode"', 'say "hi";.gcode'),
        (b"; filename=\"_.gcode\"; filename*=UTF-8''%C2%B5%20.gcode", "µ .gcode"),
        (b'; filename="C:\\parts\\win.gcode"', "win.gcode"),
    ]:
        reply = await post(client, file_part(options=options) + END)
        assert reply.json()["item"]["path"] == name


async def test_the_file_may_come_before_or_after_the_fields_in_any_root(client, driver):
    for root in (b"gcodes", b"config"):
        fields = part(b"root", root) + part(b"path", b"/sub")
        first = file_part(LARGE, b'; filename="first"') + fields + END
        last = fields + file_part(LARGE, b'; filename="last"') + END
        for name, body in (("first", first), ("last", last)):
            assert (await post(client, body)).status_code == 201
            stored = await client.http.get(f"/server/files/{root.decode()}/sub/{name}")
            assert stored.content == LARGE


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([b"\r\n", b"--", b"edg", b"\r", b"-", b"G1", b"\xff"])).map(b"".join),
    st.integers(1, 40),
)
def test_a_form_reads_the_same_however_it_is_cut_into_chunks(content, step):
    body = part(b"root", b"gcodes") + file_part(content) + part(b"path", "é".encode()) + END
    form = forms.Form(upload=None)
    reader = forms._FormReader(b"edge", form)

    pieces = [bytes(p) for at in range(0, len(body), step) for p in reader.feed(body[at:][:step])]

    assert b"".join(pieces) == content
    assert (form.filename, form.fields) == ("a.gcode", {"root": "gcodes", "path": "é"})
    assert reader.ended


async def test_a_bad_upload_gets_its_reason_and_leaves_the_library_whole(client, driver, leftovers):
    await client.upload("a.gcode", b"old")
    wrong_sum = part(b"checksum", hashlib.sha256(b"other").hexdigest().encode())

    for body, status, reason in [
        (file_part(options=b'; filename="../a.gcode"') + END, 400, '".."'),
        (file_part() + part(b"path", b"x/../../config") + END, 400, '".."'),
        (file_part() + part(b"root", b"gcodes/..") + END, 400, '".."'),
        (file_part(options=b'; filename="%b"' % (b"x" * 256)) + END, 400, "255"),
        (file_part(options=b'; filename="."') + END, 400, "not the name of a file"),
        (file_part(options=b'; filename=""') + END, 400, "no file name"),
        (file_part(options=b'; filename="library"') + END, 409, "is a folder"),
        (file_part(options=b'; filename="missing/a.gcode"') + END, 404, "no folder"),
        (file_part() + part(b"root", b"elsewhere") + END, 404, "no root"),
        (file_part() + part(b"root", b"logs") + END, 403, "logs"),
        (file_part() + wrong_sum + END, 422, "SHA-256"),
        (file_part() + wrong_sum + part(b"root", b"config") + END, 422, "SHA-256"),
        (file_part(LARGE), 400, "cut off"),
        (file_part() + b"--edge\r\n", 400, "cut off"),
        (b"", 400, "cut off"),
        (file_part() + file_part() + END, 400, "one file"),
        (part(b"root", b"gcodes") + END, 400, 'no part named "file"'),
        (b"--edge\r\nno header\r\n\r\n" + END, 400, "malformed"),
        (file_part() + part(b"note", LARGE) + END, 413, "Apart from"),
        (file_part() + part(b"note", b"") * 64 + END, 413, "64 parts"),
    ]:
        response = await post(client, body)
        assert response.status_code == status, response.text
        assert reason in response.json()["error"]["message"]
    assert (await post(client, b"G28", kind="text/plain")).status_code == 400

    assert await client.names() == {"a.gcode"}
    assert await client.names("config") == {"printer.cfg"}
    assert (await client.http.get("/server/files/gcodes/a.gcode")).content == b"old"
    assert leftovers() == []


async def test_a_right_checksum_passes_in_either_case(client):
    checksum = hashlib.sha256(LARGE).hexdigest().upper()
    assert (await client.upload("a.gcode", LARGE, checksum=checksum)).status_code == 201


async def test_an_upload_streams_through_and_leaves_nothing_if_its_client_hangs_up(
    client, leftovers
):
    await client.upload("a.gcode", b"old")
    _, connection = await asyncio.open_connection("127.0.0.1", client.gateway.port)
    connection.write(
        b"POST /printers/two/server/files/upload HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        b"Content-Type: multipart/form-data; boundary=edge\r\nContent-Length: 9000000\r\n"
        b"X-Api-Key: %b\r\n\r\n%b" % (client.gateway.key.encode(), file_part(LARGE))
    )
    await until(lambda: sum(file.stat().st_size for file in leftovers()) >= 3 * CHUNK_BYTES)

    connection.close()

    await until(lambda: not leftovers())
    assert (await client.http.get("/server/files/gcodes/a.gcode")).content == b"old"


async def test_a_full_disk_is_reported(client, monkeypatch):
    full = shutil.disk_usage("/")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    response = await client.upload("a.gcode", LARGE)
    assert response.status_code == 507
    assert "the disk is full" in response.text


async def test_of_uploads_to_one_name_the_latest_wins_whole(client):
    contents = [bytes([number]) * (CHUNK_BYTES + number) for number in range(4)]

    replies = await asyncio.gather(*(client.upload("a.gcode", content) for content in contents))

    dates = [reply.json()["item"]["modified"] for reply in replies]
    stored = await client.http.get("/server/files/gcodes/a.gcode")
    assert stored.content == contents[dates.index(max(dates))]


async def test_upload_and_print_that_cannot_start_keeps_the_file_and_says_why(client, driver):
    empty = await client.upload("empty.gcode", b"", print="true")
    assert (await client.upload("first.gcode", print="true")).json()["print_started"] is True
    busy = await client.upload("busy.gcode", print="true")
    driver.finish()
    driver.enter("shutdown")
    shut_down = await client.upload("down.gcode", print="true")

    for response, status, reason in [
        (empty, 400, "is empty"),
        (busy, 409, 'busy with a print ("first.gcode")'),
        (shut_down, 503, "shutdown"),
    ]:
        assert response.status_code == status
        assert "was stored, but its print did not start" in response.text
        assert reason in response.json()["error"]["message"]
    assert await client.names() == {"empty.gcode", "first.gcode", "busy.gcode", "down.gcode"}


async def test_upload_and_print_waits_for_a_printer_that_is_powering_up(client, start_service):
    uploading = asyncio.create_task(client.upload("a.gcode", print="true"))
    await until(client.names)
    driver = FakeDriver()
    driver.set("webhooks", state="startup")
    await start_service(driver.serve, "motion-two")
    driver.enter("ready")

    assert (await uploading).json()["print_started"] is True
    assert driver.printed == [b"G28\n"]


async def test_upload_and_print_gives_up_on_a_printer_that_stays_away(client, monkeypatch):
    monkeypatch.setattr(uploads, "CONNECT_WAIT_S", 0.01)
    response = await client.upload("a.gcode", print="true")
    assert response.status_code == 503
    assert "not connected" in response.text
    assert await client.names() == {"a.gcode"}


@pytest.mark.parametrize(("role", "statuses"), [("viewer", [403, 403]), ("operator", [201, 403])])
async def test_writing_the_config_takes_an_admin(client, driver, role, statuses):
    client.http.headers = await client.gateway.add_user("kim", role)

    replies = [await client.upload("printer.cfg", root=root) for root in ("gcodes", "config")]

    assert [reply.status_code for reply in replies] == statuses
    for verb, url in [
        ("DELETE", "/server/files/config/printer.cfg"),
        ("DELETE", "/server/files/directory?path=config&force=true"),
        ("POST", "/server/files/directory?path=config/new"),
        ("POST", "/server/files/move?source=config/printer.cfg&dest=config/b.cfg"),
        ("POST", "/server/files/copy?source=config/printer.cfg&dest=config/b.cfg"),
        ("POST", "/server/files/zip?items=config"),
    ]:
        assert (await client.http.request(verb, url)).status_code == 403
    (config,) = await client.call("GET", "/server/files/list", root="config")
    assert config["permissions"] == "r"
