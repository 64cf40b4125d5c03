"""Ranges and validators as RFC 9110 has them, and archives."""

import io
import random
import zipfile

import pytest

from hotbed_gateway.kit.downloads import byte_range
from hotbed_proto.roots import CHUNK_BYTES

URL = "/server/files/gcodes/a.gcode"
CONTENT = random.Random(1).randbytes(2 * CHUNK_BYTES + 5)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("bytes=0-499", range(500)),
        ("bytes=500-999", range(500, 1000)),
        ("bytes=-500", range(9500, 10000)),
        ("bytes=9500-", range(9500, 10000)),
        ("bytes=9500-20000", range(9500, 10000)),
        ("bytes=-20000", range(10000)),
        ("bytes=10000-", range(0)),
        ("bytes=-0", range(0)),
        *[(header, None) for header in ("", "bytes=-", "bytes=5-4", "bytes=0-0,-1", "lines=1-2")],
    ],
)
def test_ranges_of_a_file_of_10000_bytes(header, expected):
    assert byte_range(header, 10000) == expected


async def test_a_download_can_be_resumed_until_the_file_changes(client):
    await client.upload("a.gcode", CONTENT)
    head = await client.http.head(URL)
    etag = head.headers["etag"]
    resume = {"Range": "bytes=7-", "If-Range": etag}

    rest = await client.http.get(URL, headers=resume)
    assert head.headers["content-length"] == str(len(CONTENT))
    assert (rest.status_code, rest.content) == (206, CONTENT[7:])
    assert rest.headers["content-range"] == f"bytes 7-{len(CONTENT) - 1}/{len(CONTENT)}"
    unchanged = await client.http.get(URL, headers={"If-None-Match": f'"x", W/{etag}'})
    assert unchanged.status_code == 304

    await client.upload("a.gcode", b"another content")
    for headers in (resume, {"If-None-Match": etag}):
        whole = await client.http.get(URL, headers=headers)
        assert (whole.status_code, whole.content) == (200, b"another content")
    past = await client.http.get(URL, headers={"Range": "bytes=15-"})
    assert (past.status_code, past.headers["content-range"]) == (416, "bytes */15")


async def test_an_empty_file_is_stored_and_comes_back_empty(client):
    assert (await client.upload("a.gcode", b"")).status_code == 201
    response = await client.http.get(URL)
    assert (response.status_code, response.content) == (200, b"")


async def test_a_users_page_or_script_is_never_served_as_one(client):
    for name in ("a.html", "a.js", "a.svg", 'x"\r\nSet-Cookie: a=b'):
        location = (await client.upload(name, b"<script>")).headers["location"]
        headers = (await client.http.get(location)).headers
        assert headers["content-type"] in ("application/octet-stream", "image/svg+xml")
        assert headers["content-security-policy"] == "sandbox"
        assert headers["x-content-type-options"] == "nosniff"
        assert headers["content-disposition"].startswith("attachment")
        assert "set-cookie" not in headers


async def test_what_is_no_file_of_a_root_is_refused(client, driver):
    await client.upload("a.png")
    for path, status in [
        ("config/.theme/default.json", 404),
        ("gcodes/missing.gcode", 404),
        ("elsewhere/a.gcode", 404),
        ("gcodes/library", 400),
        ("gcodes/%2E%2E/files.db", 400),
        ("config/..%2F..%2F..%2Fauth/admin.key", 400),
    ]:
        response = await client.http.get(f"/server/files/{path}")
        assert response.json()["error"]["code"] == response.status_code == status
    stranger = await client.gateway.stranger.get("/printers/two/server/files/gcodes/a.png")
    assert stranger.status_code == 401


async def test_the_logs_have_the_specs_names(client, driver, tmp_path):
    for log in ("logs/gateway.log", "printers/two/logs/klippy.log"):
        (tmp_path / log).parent.mkdir(exist_ok=True)
        (tmp_path / log).write_text(log)
    assert (await client.http.get("/server/files/moonraker.log")).text == "logs/gateway.log"
    assert (await client.http.get("/server/files/klippy.log")).text.endswith("klippy.log")


async def test_a_zip_holds_files_and_folders_from_any_root(client, driver):
    await client.upload("µ.gcode", CONTENT, path="parts/sub")
    await client.upload("other.gcode")
    socket = await client.socket()

    async def make(**params):
        made = (await socket.call("server.files.zip", **params))["destination"]
        archive = await client.http.get(f"/server/files/{made['root']}/{made['path']}")
        assert len(archive.content) == made["size"]
        with zipfile.ZipFile(io.BytesIO(archive.content)) as opened:
            return {name: opened.read(name) for name in opened.namelist()}

    assert await make(items=["gcodes/parts", "gcodes/parts/sub", "config/printer.cfg"]) == {
        "gcodes/parts/sub/µ.gcode": CONTENT,
        "config/printer.cfg": b"[printer]\nkinematics: none\n",
    }
    assert await make(items=["gcodes/other.gcode"], dest="gcodes/a.zip", store_only=True) == {
        "other.gcode": b"G28\n"
    }
    missing = await client.http.post("/server/files/zip?items=gcodes/none&dest=gcodes/b.zip")
    assert missing.status_code == 404
