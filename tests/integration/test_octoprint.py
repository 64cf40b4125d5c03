"""OctoPrint's API: its spec's examples, its clients' libraries, and its push socket."""

import asyncio
import json

import aiohttp
import pytest
import websockets
from octorest import OctoRest
from pyoctoprintapi import OctoprintClient
from pyoctoprintapi.exceptions import PrinterOffline, UnauthorizedException

from harness.gcode import ENDLESS, SHORT
from harness.waiting import until

WHISTLE = ";TIME:1188\n;Filament used: 0.81m\n;Generated with Cura_SteamEngine 4.13.0\n" + SHORT


async def upload(stack, name, content, place="/api/files/local", **form):
    return await stack.http.post(place, files={"file": (name, content)}, data=form)


async def state(stack, prefix=""):
    return (await stack.http.get(f"{prefix}/api/job")).json()["state"]


async def becomes(stack, wanted, prefix=""):
    async def holds():
        return await state(stack, prefix) == wanted

    await until(holds)


@pytest.mark.shared_stack
async def test_the_spec_of_local_files(printer):
    http, url = printer.http, f"{printer.url}/api/files/local/whistle_v2.gcode"
    refs = {"resource": url, "download": f"{printer.url}/downloads/files/local/whistle_v2.gcode"}
    reply = await upload(printer, "whistle_v2.gcode", WHISTLE, print="true", userdata='{"a": [1]}')
    assert (reply.status_code, reply.headers["location"], reply.json()["done"]) == (201, url, True)
    assert {"name": "whistle_v2.gcode", "origin": "local", "refs": refs}.items() <= reply.json()[
        "files"
    ]["local"].items()
    await printer.wait_for("print_stats", state="complete")

    async def counted():
        item = (await http.get(url)).json()
        return {"print", "gcodeAnalysis"} <= item.keys() and item

    item = await until(counted)
    assert (item["size"], item["refs"], item["userdata"]) == (len(WHISTLE), refs, {"a": [1]})
    assert item["gcodeAnalysis"]["estimatedPrintTime"] == 1188
    assert item["gcodeAnalysis"]["filament"]["length"] == 810
    assert item["gcodeAnalysis"]["filament"]["volume"] == pytest.approx(1.948, abs=0.001)
    assert item["print"] == item["prints"]
    assert (
        item["print"]["success"],
        item["print"]["failure"],
        item["print"]["last"]["success"],
    ) == (1, 0, True)
    for listing in ("/api/files", "/api/files/local"):
        reply = (await http.get(listing)).json()
        assert item in reply["files"]
        assert reply["free"] > 0
    assert (await http.get(refs["download"])).text == WHISTLE
    assert (await http.get("/api/files/sdcard")).json() == {"files": []}

    await upload(printer, "long.gco", ENDLESS)
    assert (
        await http.post("/api/files/local/long.gco", json={"command": "select", "print": True})
    ).status_code == 204
    await becomes(printer, "Printing")
    refusals = {
        400: [
            await http.post("/api/files/local", files={"other": ("a.gcode", "G28")}),
            await upload(printer, "a.gcode", "G28", userdata="{broken"),
            await http.post(url, json={"command": "melt"}),
            await http.post(url, content="{broken"),
        ],
        404: [
            await http.get("/api/files/cloud"),
            await upload(printer, "a.gcode", "G28", "/api/files/cloud"),
            await upload(printer, "a.gcode", "G28", "/api/files/sdcard"),
            await http.get("/api/files/local/a.gcode"),
            await http.get("/api/files/sdcard/a.gco"),
            await http.post("/api/files/local/a.gcode", json={"command": "select"}),
            await http.delete("/api/files/local/a.gcode"),
            await http.get("/api/printer/sd"),
        ],
        409: [
            await upload(printer, "long.gco", "G28"),
            await http.delete("/api/files/local/long.gco"),
            await http.post(url, json={"command": "select", "print": True}),
            await http.post("/api/printer/printhead", json={"command": "jog", "x": 1}),
            busy := await upload(printer, "kept.gcode", SHORT, print="true"),
        ],
        415: [
            await upload(printer, "a.txt", "G28"),
            await http.post(url, json={"command": "slice"}),
        ],
    }
    for status, replies in refusals.items():
        assert [reply.status_code for reply in replies] == [status] * len(replies)
        assert all(isinstance(reply.json()["error"], str) for reply in replies)
    assert "was stored, but its print did not start" in busy.json()["error"]
    assert "the printer is busy with a print" in busy.json()["error"]
    assert (await http.delete(url)).status_code == 204
    names = {item["name"] for item in (await http.get("/api/files")).json()["files"]}
    assert names == {"library", "long.gco", "kept.gcode"}


async def test_the_spec_of_the_card_on_a_marlin_printer(stack):
    await stack.start("--compact", "--sim-marlin", 1, "--sim-speed", 20)
    await becomes(stack, "Operational")
    content = "G28\n" + "G4 P500\n" * 2000
    reply = await upload(
        stack, "whistle_v2.gcode", content, "/api/files/sdcard", select="true", print="true"
    )
    assert reply.status_code == 201
    assert reply.headers["location"] == f"{stack.url}/api/files/sdcard/whistle_.gco"
    assert {place: item["name"] for place, item in reply.json()["files"].items()} == {
        "local": "whistle_v2.gcode",
        "sdcard": "whistle_.gco",
    }
    await becomes(stack, "Printing from SD")
    assert (await upload(stack, "b.gcode", "G28", "/api/files/sdcard")).status_code == 409
    assert (await stack.http.get(reply.headers["location"])).json()["origin"] == "sdcard"
    assert (await stack.http.post("/api/job", json={"command": "cancel"})).status_code == 204
    await becomes(stack, "Operational")
    assert (await stack.http.delete(reply.headers["location"])).status_code == 204

    async def is_gone():
        return (await stack.http.get(reply.headers["location"])).status_code == 404

    await until(is_gone)
    assert (await stack.http.get("/api/printer/sd")).json() == {"ready": True}


@pytest.mark.shared_stack
async def test_octorest_works_the_printer_and_its_folders(printer, tmp_path, assert_board_is_at):
    (file := tmp_path / "ö #1.gcode").write_text(ENDLESS)

    def work():
        client = OctoRest(url=printer.url, apikey=printer.key)
        client.home()
        client.gcode("M400")
        client.jog(x=12, y=7, z=3)
        client.bed_target(41)
        client.tool_target(42)
        client.feedrate(110)
        client.new_folder("parts")
        client.upload(str(file))
        client.copy("ö %231.gcode", "parts")
        client.move("ö %231.gcode", "parts/two.gcode")
        return client.files(recursive=True), client.printer_profiles(), client.connection_info()

    await printer.gcode("G28")
    listing, profiles, connection = await asyncio.to_thread(work)
    (folder,) = (item for item in listing["files"] if item["name"] == "parts")
    assert {child["path"] for child in folder["children"]} == {
        "parts/ö #1.gcode",
        "parts/two.gcode",
    }
    assert profiles["profiles"]["_default"]["volume"]["width"] == 350
    assert connection["current"]["state"] == "Operational"
    # A slow command is answered before it has run.
    await printer.wait_for("gcode_move", gcode_position=[12, 7, 3, 0])
    await assert_board_is_at({"x": 12, "y": 7, "z": 3, "e": 0})
    await printer.wait_for("gcode_move", speed_factor=1.1, absolute_coordinates=True)
    await printer.wait_for("heater_bed", target=41)
    await printer.wait_for("extruder", target=42)

    async def sampled():
        past = (await printer.http.get("/api/printer/bed?history=true&limit=1")).json()
        return past["history"] and past

    past = await until(sampled)
    assert list(past) == ["bed", "history"]
    assert list(past["history"][0]) == ["time", "bed"]


async def test_home_assistant_gets_a_key_and_follows_a_print(stack):
    await stack.start("--compact", "--sim", 1, "--sim-speed", 5, HOTBED_PRINTERS='{"off": {}}')
    async with aiohttp.ClientSession() as session:
        client, other = (
            OctoprintClient("127.0.0.1", session, stack.port, False, f"/printers/{name}/")
            for name in ("sim1", "off")
        )
        client.set_api_key("x" * 32)
        with pytest.raises(UnauthorizedException):
            await client.get_printer_info()
        asking = asyncio.create_task(client.request_app_key("Home Assistant", "", 60))

        async def request():
            return (await stack.http.get("/farm/key-requests")).json()

        (waiting,) = await until(request)
        await stack.http.post(f"/farm/key-requests/{waiting['id']}", json={"approve": True})
        key = await asking
        client.set_api_key(key)
        other.set_api_key(key)
        with pytest.raises(UnauthorizedException):
            await other.get_printer_info()
        other.set_api_key(stack.key)
        with pytest.raises(PrinterOffline):
            await other.get_printer_info()
        assert (await client.get_discovery_info()).upnp_uuid != (
            await other.get_discovery_info()
        ).upnp_uuid

        await upload(stack, "a.gcode", ENDLESS, "/printers/sim1/api/files/local", print="true")
        await client.set_bed_temperature(43)
        await client.pause_job()
        await becomes(stack, "Paused", "/printers/sim1")
        info, job = await client.get_printer_info(), await client.get_job_info()
        assert info.state.flags.paused
        assert {heater.name: heater.target_temp for heater in info.temperatures} == {
            "tool0": 0,
            "bed": 43,
        }
        assert job.job.file.name == "a.gcode"
        assert job.progress.print_time_left == pytest.approx(20_000, rel=0.02)
        await client.resume_job()
        await client.cancel_job()
        await becomes(stack, "Operational", "/printers/sim1")


@pytest.mark.parametrize("path", ["/sockjs/websocket", "/sockjs/123/abc/websocket"])
@pytest.mark.shared_stack
async def test_the_push_socket_is_silent_until_it_signs_in(printer, path):
    is_framed, heard = "123" in path, []

    async def listen(socket):
        async for text in socket:
            heard.extend(json.loads(text[1:] or "[]") if is_framed else [json.loads(text)])

    def kinds():
        return [next(iter(message)) for message in heard]

    def events():
        return [message["event"]["type"] for message in heard if "event" in message]

    async with websockets.connect(f"ws://127.0.0.1:{printer.port}{path}", proxy=None) as socket:
        listening = asyncio.create_task(listen(socket))
        await upload(printer, "unheard.gcode", SHORT)
        login = (await printer.http.post("/api/login", json={"passive": True})).json()
        auth = json.dumps({"auth": f"{login['name']}:{login['session']}"})
        assert await until(kinds) == ["connected"]
        await socket.send(json.dumps([auth]) if is_framed else auth)
        await until(lambda: len(heard) > 1)
        assert kinds()[:2] == ["connected", "history"]
        await upload(printer, "a.gcode", SHORT, print="true")
        await until(lambda: "PrintDone" in events())
        await until(
            lambda: heard[-1].get("current", {}).get("progress", {}).get("completion") == 100
        )
    await listening
    assert [name for name in events() if name != "PrinterStateChanged"] == [
        "UpdatedFiles",
        "PrintStarted",
        "PrintDone",
    ]


@pytest.mark.shared_stack
async def test_octorest_adds_changes_and_deletes_a_profile(printer):
    def work():
        client = OctoRest(url=printer.url, apikey=printer.key)
        wanted = {"id": "fine", "name": "Fine", "volume": {"height": 100}}
        added = client.add_printer_profile({"profile": wanted})["profile"]
        assert (added["volume"]["height"], added["volume"]["width"]) == (100, 350)
        client.update_printer_profile("fine", {"profile": {"volume": {"depth": 90}}})
        for wrong in (wanted, {"id": "a/b", "name": "A"}, wanted | {"id": "b", "volume": 5}):
            with pytest.raises(RuntimeError, match="400"):
                client.add_printer_profile({"profile": wrong})

        client.connect(printer_profile="fine")
        profiles = client.printer_profiles()["profiles"]
        assert {id: each["current"] for id, each in profiles.items()} == {
            "_default": False,
            "fine": True,
        }
        assert [profiles["fine"]["volume"][side] for side in ("depth", "height")] == [90, 100]
        with pytest.raises(RuntimeError, match="409"):
            client.delete_printer_profile("fine")
        client.connect(printer_profile="_default")
        client.delete_printer_profile("fine")
        assert list(client.printer_profiles()["profiles"]) == ["_default"]

    await asyncio.to_thread(work)
