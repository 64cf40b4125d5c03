"""What proxies, name servers and busy hosts do between hotbed and a printer."""

import asyncio
import socket
import threading
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from aiohttp import web
from remote_bench import NO_OPTIONS

from harness.waiting import until
from harness.web_printer import WebPrinter
from hotbed_motion.driver import UnsupportedError
from hotbed_motion.drivers.network._faults import NoAnswer, RemoteError, Unreachable, WrongKind
from hotbed_motion.drivers.network._http import Answer, Http
from hotbed_motion.drivers.network._kinds import remote_of
from hotbed_motion.drivers.network._remote import Access


class Server(WebPrinter):
    def __init__(self, answer):
        super().__init__("a-long-key")
        self.answer = answer

    @asynccontextmanager
    async def remote(self, kind):
        remote = remote_of(kind)(Access(self.address, self.key))
        try:
            yield remote
        finally:
            await remote.close()


def always(status, **headers):
    async def answer(_request):
        return web.Response(status=status, text='{"klippy_state": "ready"}', headers=headers)

    return answer


async def test_a_redirected_websocket_takes_the_key_nowhere():
    async def answer(request):
        status = 302 if request.path == "/websocket" else 200
        return await always(status, Location=other.address)(request)

    async with (
        Server(always(200)) as other,
        Server(answer) as server,
        server.remote("moonraker") as remote,
    ):
        with pytest.raises(WrongKind, match="redirects"):
            await remote.connect()
    assert not other.exchanges


@pytest.mark.parametrize(("status", "is_in_doubt"), [(409, False), (500, True), (503, True)])
async def test_a_start_over_which_octoprint_fails_may_have_begun(status, is_in_doubt):
    async with Server(always(status)) as server, server.remote("octoprint") as remote:
        with pytest.raises(RemoteError) as caught:
            await remote.start("cube.gcode", NO_OPTIONS)
    assert isinstance(caught.value, NoAnswer) == is_in_doubt


@pytest.mark.parametrize(
    ("words", "is_in_doubt"), [("Klippy Host not connected", False), ("Klippy Disconnected", True)]
)
async def test_a_start_over_which_moonraker_loses_klipper_may_have_begun(words, is_in_doubt):
    async def answer(request):
        await (line := web.WebSocketResponse()).prepare(request)
        async for frame in line:
            await line.send_json(
                {"id": frame.json()["id"], "error": {"code": 503, "message": words}}
            )
        return web.Response()

    async with Server(answer) as server, server.remote("moonraker") as remote:
        await remote._rpc.open()
        with pytest.raises(RemoteError) as caught:
            await remote.start("cube.gcode", NO_OPTIONS)
    assert isinstance(caught.value, NoAnswer) == is_in_doubt


@asynccontextmanager
async def asking(address, path):
    http = Http(Access(address))
    task = asyncio.create_task(http.ask("GET", path))
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        await http.close()


async def test_names_that_take_long_to_fail_hold_up_no_other_printer(monkeypatch):
    stuck, is_over, real = [], threading.Event(), socket.getaddrinfo

    def getaddrinfo(host, *rest, **more):
        if host == "off.invalid":
            stuck.append(host)
            is_over.wait()
            raise socket.gaierror
        return real("127.0.0.1", *rest, **more)

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    async with Server(always(200)) as server, AsyncExitStack() as requests:
        requests.callback(is_over.set)
        for _ in range(40):  # more than any loop has threads
            await requests.enter_async_context(asking("http://off.invalid", "/"))
        await until(lambda: len(stuck) == 40)
        async with asking(f"http://on.invalid:{server.port}", "/") as answer:
            assert (await answer).status == 200


async def test_scripts_that_wait_hold_up_no_other_request():
    waiting, may_end = [], asyncio.Event()

    async def answer(request):
        if request.path == "/script":
            waiting.append(request)
            await may_end.wait()
        return web.Response()

    async with Server(answer) as server:
        http = Http(Access(server.address))
        scripts = asyncio.gather(*(http.ask("POST", "/script") for _ in range(20)))
        await until(lambda: len(waiting) == 20)
        assert (await http.ask("POST", "/stop")).status == 200
        may_end.set()
        await scripts
        await http.close()


def test_a_name_in_another_encoding_spoils_only_its_own_letters():
    answer = Answer(200, '{"name": "Würfel"}'.encode("latin-1"), {})
    assert answer.json(dict[str, str]) == {"name": "W\ufffdrfel"}


async def test_an_old_stop_of_octoprints_does_not_count_for_a_new_one():
    async def answer(request):
        stopped = {"state": "Offline after error", "error": "emergency stop M112."}
        status = 409 if request.method == "POST" else 200
        return web.json_response({**stopped, "job": {}, "progress": {}}, status=status)

    async with Server(answer) as server, server.remote("octoprint") as remote:
        with pytest.raises(UnsupportedError, match="NOT stopped"):
            await remote.emergency_stop()


async def test_a_command_that_outlives_its_connection_finds_the_printer_unreachable():
    http = Http(Access("http://127.0.0.1:1"))
    await http.close()
    with pytest.raises(Unreachable, match="was lost"):
        await http.ask("GET", "/")
