"""RepRapFirmware's requests: its spec, its clients' codes, and duetwebapi."""

import asyncio
import time
import zlib

import httpx
import pytest
from duetwebapi.api.dwc_api import DWCAPI

from harness.gcode import ENDLESS, SHORT
from harness.sliced_file import sliced_file
from harness.waiting import PATIENCE_S, until


class Duet(httpx.AsyncClient):
    async def ask(self, request, **params):
        reply = await self.get(f"/rr_{request}", params=params)
        assert reply.status_code == 200, reply.text
        return reply.text if request == "reply" else reply.json()

    async def put_file(self, name, content, **params):
        return (
            await self.post("/rr_upload", params={"name": name, **params}, content=content)
        ).json()

    async def model(self, key):
        return (await self.ask("model", key=key))["result"]

    async def shows(self, key, value):
        async def holds():
            return await self.model(key) == value

        await until(holds)

    async def run(self, gcode):
        """As Duet Web Control does: it waits for `seqs.reply` to grow."""
        before = await self.model("seqs.reply")
        assert (await self.ask("gcode", gcode=gcode))["buff"] > 0

        async def has_grown():
            return await self.model("seqs.reply") > before

        await until(has_grown)
        return await self.ask("reply")


@pytest.fixture
async def connect_duet(printer):
    clients = []

    async def connect():
        clients.append(duet := Duet(base_url=printer.url, timeout=PATIENCE_S, trust_env=False))
        reply = await duet.ask("connect", password=printer.key, sessionKey="yes")
        duet.headers["X-Session-Key"] = str(reply["sessionKey"])
        return duet

    yield connect
    for client in clients:
        await client.aclose()


async def test_a_session_ends_when_it_is_closed_or_idle(printer):
    await printer.post("/access/user", username="ada", password="correct horse", role="viewer")
    async with Duet(base_url=printer.url, timeout=PATIENCE_S, trust_env=False) as duet:
        assert (await duet.get("/rr_status")).status_code == 401
        assert (await duet.ask("connect"))["err"] == 1
        assert (await duet.ask("connect", password="ada:wrong"))["err"] == 1
        reply = await duet.ask("connect", password="ada:correct horse", time="2019-12-13T21:27:00")
        assert reply == {"err": 0, "sessionTimeout": 8000, "boardType": "hotbed", "apiLevel": 1}
        assert (await duet.ask("status"))["status"] == "I"
        assert (await duet.get("/rr_gcode?gcode=G28")).status_code == 403
        assert await duet.ask("disconnect") == {"err": 0}
        assert (await duet.get("/rr_status")).status_code == 401
        assert (await printer.http.get("/rr_disconnect")).json() == {"err": 1}
        await duet.ask("connect", password=printer.key)
        assert (await duet.ask("connect", password="wrong", sessionKey="yes"))["err"] == 1
        await asyncio.sleep(10.5)  # the time itself is what is tested
        assert (await duet.get("/rr_status")).status_code == 401


@pytest.mark.shared_stack
async def test_the_spec_of_files(printer, connect_duet):
    duet, content, name = await connect_duet(), sliced_file(), "0:/gcodes/in/a b.gcode"
    assert await duet.ask("mkdir", dir="0:/gcodes/in") == {"err": 0}
    assert (await duet.ask("mkdir", dir="0:/gcodes/in"))["err"] == 1
    assert (await duet.put_file(name, content, crc32="1234"))["err"] == 1
    assert await duet.ask("upload") == {"err": 1}
    assert (await duet.ask("filelist", dir="0:/gcodes/in"))["files"] == []
    volumes = await duet.model("seqs.volChanges")
    stated = {"crc32": f"{zlib.crc32(content):x}", "time": "2019-12-13T21:27:00"}
    assert await duet.put_file(name, content, **stated) == await duet.ask("upload") == {"err": 0}
    assert await duet.model("seqs.volChanges") != volumes
    item = {"type": "f", "name": "a b.gcode", "size": len(content), "date": stated["time"]}
    page = {"dir": "0:/gcodes/in", "first": 0, "files": [item], "next": 0, "err": 0}
    assert await duet.ask("filelist", dir="0:/gcodes/in") == page
    assert (await duet.ask("files", dir="/gcodes", flagDirs=1))["files"] == ["*in", "*library"]
    assert [(await duet.ask("files", dir=folder))["err"] for folder in ("1:/", "0:/gcodes/no")] == [
        1,
        2,
    ]
    assert (await duet.get("/rr_download", params={"name": name})).content == content
    assert (await duet.get("/rr_download?name=0:/sys/dwc-settings.json")).status_code == 404

    await printer.post("/server/files/metascan", filename="in/a b.gcode")  # waits for the scan
    duet = await connect_duet()  # which may outlast a session
    info = await duet.ask("fileinfo", name=name)
    assert (info["err"], info["printTime"], info["layerHeight"], info["filament"]) == (
        0,
        20_000,
        0.2,
        [20_000],
    )
    assert (info["generatedBy"], info["lastModified"]) == ("PrusaSlicer 2.9.0", stated["time"])
    picture = await duet.ask("thumbnail", name=name, offset=info["thumbnails"][0]["offset"])
    assert (picture["data"][:5], picture["next"]) == ("iVBOR", 0)
    assert (
        (await duet.ask("fileinfo"))["err"] == (await duet.ask("fileinfo", name="no.g"))["err"] == 1
    )

    await duet.put_file("0:/gcodes/b.g", "G28")
    assert (await duet.ask("move", old=name, new="0:/gcodes/b.g"))["err"] == 1
    assert await duet.ask("move", old=name, new="0:/gcodes/b.g", deleteexisting="yes") == {"err": 0}
    assert [(await duet.ask("delete", name="0:/gcodes/b.g"))["err"] for _ in range(2)] == [0, 1]
    assert await duet.put_file("0:/sys/dwc-settings.json", '{"é": 1}') == {"err": 0}
    assert (await duet.get("/rr_download?name=0:/sys/dwc-settings.json")).json() == {"é": 1}
    assert (await duet.put_file("0:/sys/config.g", "M550"))["err"] == 1
    assert "PRINT_END" in (await duet.ask("files", dir="0:/macros"))["files"]

    for number in range(502):
        await duet.ask("mkdir", dir=f"0:/gcodes/in/{number:03}")
    first = await duet.ask("files", dir="0:/gcodes/in")
    rest = await duet.ask("files", dir="0:/gcodes/in", first=first["next"])
    assert (first["files"] + rest["files"], rest["next"]) == ([f"{n:03}" for n in range(502)], 0)


@pytest.mark.shared_stack
async def test_the_codes_that_its_clients_send(printer, connect_duet, assert_board_is_at):
    duet, other = await connect_duet(), await connect_duet()
    assert "Error: Must home" in await duet.run("M120\nG91\nG1 X5 F6000\nG90\nM121")
    assert "Error: Must home" in await other.ask("reply")
    assert await other.ask("reply") == ""
    await printer.wait_for("gcode_move", absolute_coordinates=True)
    for code in (
        'M98 P"homeall.g"',
        "M120\nG91\nG1 X5 Z2 F6000\nM121",
        "M290 R1 Z0.05",
        "M106 S0.5",
        "G10 P0 S50 R40",
        "m140 p0 s45",
        "T0",
        "M221 D0 S90",
    ):
        await duet.run(code)
    await assert_board_is_at({"x": 5, "y": 0, "z": 2.05, "e": 0})
    await duet.shows("move.extruders[0].factor", 0.9)
    await duet.shows("fans[0].requestedValue", pytest.approx(0.5, abs=0.005))  # after the moves
    status = await duet.ask("status", type=2)
    assert status["coords"]["axesHomed"] == [1, 1, 1]
    assert status["coords"]["xyz"] == [5, 0, 2]
    assert (status["params"]["babystep"], round(status["params"]["fanPercent"][0])) == (0.05, 50)
    assert (status["temps"]["bed"]["active"], status["temps"]["tools"]["active"]) == (45, [[50]])
    assert (status["geometry"], status["name"], status["tempLimit"]) == ("coreXY", "sim1", 320)
    assert (await duet.ask("config"))["axisMaxes"] == [350, 350, 350]
    await duet.run("M568 P0 A0\nM140 P0 S-273.15")
    await duet.shows("heat.heaters[].state", ["off", "off"])
    for code, state, target in (
        ("M568 P0 A2", "active", 50),
        ("M568 P0 A1", "standby", 40),
        ("M568 P0 S60", "standby", 40),
        ("G10 P0 R35", "standby", 35),
        ("M568 P0 A2", "active", 60),
        ("M568 P0 A1", "standby", 35),
        ("TURN_OFF_HEATERS", "off", 0),
    ):
        await duet.run(code)
        await duet.shows("heat.heaters[1].state", state)
        await printer.wait_for("extruder", target=target)
    await duet.shows("heat.heaters[].standby", [0, 35])
    await duet.shows("heat.heaters[].active", [45, 60])
    await duet.run("M104 S50 M140 S40 ; M140 S99")
    await duet.shows("heat.heaters[].active", [40, 50])
    await duet.put_file("0:/gcodes/Bob's G1.gcode", "G4 P9000\n")
    assert "will print in" in await duet.run("M37 P\"Bob''s G1.gcode\"\nM37")

    await duet.put_file('0:/gcodes/say "hi".gcode', ENDLESS)
    assert "will print in 5h" in await duet.run('M37 P"0:/gcodes/say ""hi"".gcode"')
    assert "no file is selected" in await duet.run("M24")
    await printer.wait_for("print_stats", state="standby")
    await duet.run('M23 "say ""hi"".gcode"\nM24')
    await duet.shows("job.file.fileName", '0:/gcodes/say "hi".gcode')
    assert (await duet.ask("fileinfo"))["size"] == len(ENDLESS)

    async def time_left():
        return (await duet.ask("status", type=3))["timesLeft"]["file"]

    assert await until(time_left) > 19_000
    for code, state in (
        ("M25", "paused"),
        ("M24", "processing"),
        ("M25", "paused"),
        ("M0", "idle"),
    ):
        await duet.run(code)
        await duet.shows("state.status", state)

    # It answers before the command ends, and a stop passes it.
    await duet.ask("gcode", gcode="TEMPERATURE_WAIT SENSOR=heater_bed MINIMUM=100")
    await duet.ask("gcode", gcode="M112")
    await duet.shows("state.status", "halted")
    await duet.ask("gcode", gcode="M112\nM999")
    await duet.shows("state.status", "idle")


@pytest.mark.shared_stack
async def test_duetwebapi_uploads_prints_and_reads_replies(printer):
    def work():
        duet = DWCAPI(f"{printer.url}/printers/sim1")
        assert duet.connect(printer.key)["err"] == 0
        assert duet.upload_file(SHORT, "a.gcode") == {"err": 0}
        assert duet.get_file("a.gcode") == SHORT
        assert "a.gcode" in [item["name"] for item in duet.get_directory("gcodes")]
        said = duet.send_code("RESPOND MSG=hello")["response"]
        while "hello" not in said:  # on a busy machine it takes longer than `rr_gcode` waits
            said += duet.send_code("")["response"]
        duet.send_code('M32 "a.gcode"')
        while duet.get_model("job")["lastFileName"] != "0:/gcodes/a.gcode":
            time.sleep(0.1)
        assert duet.delete_file("a.gcode") == duet.disconnect() == {"err": 0}

    await asyncio.to_thread(work)
    await printer.wait_for("print_stats", state="complete")
