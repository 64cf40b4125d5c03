"""`/webcam/`, in front of µStreamer, which is the streamer that crowsnest runs."""

import asyncio
import io
from contextlib import closing, suppress

import httpx
import pytest
from PIL import Image

from harness.programs import ustreamer
from harness.waiting import until
from hotbed_gateway.kit.mjpeg import Splitter


@pytest.fixture
def streamer(tmp_path):
    with ustreamer(tmp_path) as process:
        yield process


@pytest.fixture
async def other_program():
    """It has a page, answers WebRTC's offer with the offer, and never answers `/slow`."""

    async def answer(reader, writer):
        with closing(writer):
            head = await reader.readuntil(b"\r\n\r\n")
            server.heard.append(head)
            if head.startswith(b"GET /slow"):
                await reader.read()
            body = await reader.readexactly(5) if head.startswith(b"POST") else b"a secret"
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n" + body)

    async with await asyncio.start_server(answer, "127.0.0.1") as server:
        server.port, server.heard = server.sockets[0].getsockname()[1], []
        yield server


async def test_a_streamer_on_the_nodes_computer(stack, streamer, other_program):
    ports = f"{streamer.port},{other_program.port}"
    await stack.start("--sim", 1, "--compact", HOTBED_NODE_WEBCAM_PORTS=ports)
    await stack.wait_until_ready()
    http = stack.http

    async def snapshot():
        reply = await http.get("/webcam/?action=snapshot")
        return reply.is_success and reply

    reply = await until(snapshot)
    direct = await http.get(f"http://127.0.0.1:{streamer.port}/snapshot")
    assert (reply.headers["content-type"], reply.content) == ("image/jpeg", direct.content)
    assert (await http.get("/webcam/snapshot", headers={"X-Api-Key": ""})).status_code == 401

    addresses = {"stream_url": "/webcam/?action=stream", "snapshot_url": "/webcam/?action=snapshot"}
    added = await stack.post("/server/webcams/item", name="bed", **addresses)
    relayed = await http.get(f"/farm/printers/sim1/cameras/{added['webcam']['uid']}/picture")
    assert relayed.content == direct.content
    tested = await stack.post("/server/webcams/test", name="bed")
    assert tested["snapshot_reachable"]
    assert tested["stream_url"] == f"{stack.url}/webcam/?action=stream"

    # Another program's pages stay private, it never sees a key, and its silence holds nothing up.
    slow = asyncio.create_task(http.get("/printers/sim1/webcam2/slow"))
    refusal = await http.get("/webcam2/", params={"apikey": stack.key, "a": "b c"})
    assert (refusal.status_code, "secret" in refusal.text) == (503, False)
    assert (await http.post("/webcam2/webrtc", content=b"offer")).text == "offer"
    assert (await http.post("/webcam2/settings", content=b"other")).status_code == 403
    assert (await http.get("/webcam3/snapshot")).status_code == 404
    assert not [each for each in other_program.heard if stack.key.encode() in each]
    await stack.gcode("M117 still here")
    assert not slow.done()
    slow.cancel()

    key = (await http.post("/farm/keys", json={"name": "wall", "role": "viewer"})).json()
    viewer = {"X-Api-Key": key["secret"]}
    async with http.stream("GET", "/webcam/?action=stream", headers=viewer) as stream:
        splitter = Splitter(stream.headers["content-type"].partition("boundary=")[2].encode())
        pictures = []
        with suppress(httpx.RemoteProtocolError):
            async for piece in stream.aiter_raw():  # it ends only because the key does
                if (parts := splitter.feed(piece)) and not pictures:
                    await http.delete(f"/farm/keys/{key['key']['id']}")
                pictures += parts
    assert Image.open(io.BytesIO(pictures[0])).format == "JPEG"

    streamer.kill()
    streamer.wait()
    assert "is crowsnest started?" in (await http.get("/webcam/?action=stream")).text
