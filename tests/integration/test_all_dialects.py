"""One printer in five dialects at once, and what slicers send to each."""

import asyncio
import json
import re
import zlib

import httpx
import pytest

from harness.gcode import ENDLESS, SHORT
from harness.opengb import OpenGb
from harness.waiting import PATIENCE_S, until

SHOWN = {
    "printing": ("printing", "printing", "Printing", "P", 30),
    "paused": ("paused", "paused", "Paused", "S", 40),
    "cancelled": ("cancelled", "cancelled", "Operational", "I", 20),
}


async def ask_socket(stack, name, method, **params):
    reader, writer = await asyncio.open_unix_connection(
        stack.data / "printers" / name / "klippy.sock"
    )
    writer.write(json.dumps({"id": 1, "method": method, "params": params}).encode() + b"\x03")
    reply = json.loads((await reader.readuntil(b"\x03"))[:-1])
    writer.close()
    return reply["result"]


@pytest.mark.parametrize(("flag", "name"), [("--sim", "sim1"), ("--sim-marlin", "marlin1")])
async def test_a_print_passes_through_every_dialect(stack, flag, name):
    await stack.start("--compact", flag, 1, "--sim-speed", 5)
    await stack.wait_for("webhooks", state="ready")
    http, gb = stack.http, await OpenGb.of(stack)

    async def all_show(state):
        async def agree():
            queried = await ask_socket(stack, name, "objects/query", objects={"print_stats": None})
            return SHOWN[state] == (
                (await stack.status("print_stats"))["state"],
                queried["status"]["print_stats"]["state"],
                (await http.get("/api/job")).json()["state"],
                (await http.get("/rr_status")).json()["status"].replace("B", "I"),
                (await gb.call("get_status"))["status"]["state"],
            )

        await until(agree)

    assert (await http.post("/rr_upload?name=0:/gcodes/a.gcode", content=ENDLESS)).json() == {
        "err": 0
    }
    await http.post("/api/files/local/a.gcode", json={"command": "select"})
    assert (await http.post("/api/job", json={"command": "start"})).status_code == 204
    await all_show("printing")
    await gb.call("pause_print")
    await all_show("paused")
    await ask_socket(stack, name, "pause_resume/resume")
    await all_show("printing")
    await stack.post("/printer/print/cancel")
    await all_show("cancelled")
    await gb.close()


@pytest.mark.shared_stack
async def test_twenty_polling_clients_put_no_load_on_the_node(printer):
    async def requests_answered():
        metrics = (await printer.http.get("/farm/printers/sim1/metrics")).text
        counts = re.findall(r'hotbed_bus_requests_total\{endpoint="(?!monitor)\S+ (\S+)', metrics)
        return sum(map(float, counts))

    async def poll():
        for _ in range(4):
            for path in ("/rr_status?type=3", "/rr_model?flags=d99fn", "/api/printer", "/api/job"):
                assert (await printer.http.get(path)).status_code == 200

    await printer.get("/server/info")
    before = await requests_answered()
    await asyncio.gather(*(poll() for _ in range(20)))
    # A mirror that a busy machine lets fall behind fetches a snapshot.
    assert before > 0
    assert await requests_answered() - before <= 2


def form(*parts, boundary="------------------------abc123", quote=""):
    body = "".join(
        f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"'
        + ('; filename="part.gcode"\r\nContent-Type: application/octet-stream' * (name == "file"))
        + f"\r\n\r\n{value}\r\n"
        for name, value in parts
    )
    kind = f"multipart/form-data; boundary={quote}{boundary}{quote}"
    return {"content": f"{body}--{boundary}--\r\n", "headers": {"Content-Type": kind}}


async def prusa_or_orca_to_octoprint(http, key, gcode):
    http.headers["X-Api-Key"] = key
    version = (await http.get("api/version")).json()
    assert "api" in version
    assert version["text"].startswith("OctoPrint")
    return await http.post(
        "api/files/local", **form(("print", "true"), ("path", ""), ("file", gcode))
    )


async def prusa_to_klipper(http, key, gcode):
    http.headers["X-Api-Key"] = key
    assert re.match(r'\{"result":.*"moonraker_version"', (await http.get("server/info")).text)
    return await http.post(
        "server/files/upload",
        **form(("root", "gcodes"), ("print", "true"), ("file", gcode)),
    )


async def orca_to_klipper(http, key, gcode):
    http.headers["X-Api-Key"] = key
    assert (await http.get("server/info")).json()["result"]["klippy_state"] == "ready"
    assert (await http.get("server/files/roots")).json()["result"][0]["name"] == "gcodes"
    parts = (("root", "gcodes"), ("print", "true"), ("file", gcode))
    upload = await http.post("server/files/upload", **form(*parts))
    assert upload.is_error or upload.json()["print_started"]  # or it would send a start as well
    return upload


async def cura_to_duet(http, key, gcode):
    http.headers["User-Agent"] = "Cura Plugin DuetRRF"
    await http.get("rr_connect", params={"password": key, "time": "2026-01-02T03:04:05"})
    binary = {"Content-Type": "application/octet-stream"}
    await http.post("rr_upload?name=0%3A%2Fgcodes%2Fpart.gcode", content=gcode, headers=binary)
    return await http.get("rr_gcode", params={"gcode": 'M32 "0:/gcodes/part.gcode"'})


async def prusa_or_orca_to_duet(http, key, gcode):
    time = "time=2026-01-02T03:04:05"
    upload = f"rr_upload?name=0:/gcodes/part.gcode&{time}&crc32={zlib.crc32(gcode.encode()):08x}"
    assert (await http.get(f"rr_connect?password={key}&{time}")).json()["err"] == 0
    assert (await http.post(upload, content=gcode)).json()["err"] == 0
    started = await http.get('rr_gcode?gcode=M32%20"0:/gcodes/part.gcode"')
    await http.get("rr_disconnect")
    return started


async def cura_to_octoprint(http, key, gcode):
    http.headers.update({"X-Api-Key": key, "Authorization": "Basic YTpi"})
    assert "sdSupport" in (await http.get("api/settings")).json()["feature"]
    assert (await http.get("api/printerprofiles")).json()["profiles"]["_default"]["current"]
    assert (await http.post("api/login", json={"passive": True})).json()["name"]
    flags = (await http.get("api/printer")).json()["state"]["flags"]
    assert flags.keys() >= {
        "error",
        "closedOrError",
        "paused",
        "pausing",
        "printing",
        "cancelling",
        "ready",
        "operational",
    }
    job = (await http.get("api/job")).json()
    assert job["progress"].keys() >= {"printTime", "completion", "printTimeLeft"}
    assert "name" in job["job"]["file"]
    http.headers["User-Agent"] = "cura/5.9.0 OctoPrintPlugin/3.7.3"
    parts = (("path", ""), ("file", gcode), ("select", "true"), ("print", "true"))
    upload = await http.post("api/files/local", **form(*parts))
    if upload.is_error:  # all that it shows
        assert (upload.status_code, upload.headers["content-type"]) == (422, "text/plain")
        assert "line 2" in upload.text[:100]
    return upload


async def cura_to_klipper(http, key, gcode):
    http.headers["X-Api-Key"] = key
    assert (await http.get("server/info")).json()["result"]["klippy_state"] == "ready"
    http.headers["User-Agent"] = "Cura Plugin Moonraker"
    sent = form(("file", gcode), ("root", "gcodes"), ("print", "true"), quote='"')
    sent["content"] = sent["content"].replace('filename="', 'filename="/')
    return await http.post("server/files/upload", **sent)


async def test_each_slicer_prints_or_hears_why_not(printer):
    key = (
        await printer.http.post("/farm/keys", json={"name": "slicer", "printers": ["sim1"]})
    ).json()["secret"]
    slicers = (
        prusa_or_orca_to_octoprint,
        prusa_to_klipper,
        orca_to_klipper,
        prusa_or_orca_to_duet,
        cura_to_duet,
        cura_to_octoprint,
        cura_to_klipper,
    )
    for count, send in enumerate(slicers, 1):

        async def is_printed(count=count):
            counters = (await printer.http.get("/farm/history/counters")).json()
            return counters and counters[0]["completed"] == count

        async with httpx.AsyncClient(
            base_url=f"{printer.url}/printers/sim1/", timeout=PATIENCE_S, trust_env=False
        ) as http:
            refusal = await send(http, key, "G28\nG1 X999\n")
            assert refusal.status_code >= 400
            assert "line 2: Move out of range" in refusal.text
            assert (await printer.http.get("/server/files/gcodes/part.gcode")).text.endswith(
                "X999\n"
            )
            assert (await send(http, key, SHORT)).is_success
        await until(is_printed)


async def test_a_printer_that_is_away_is_not_described_as_empty(start_printer):
    stack = await start_printer()

    async def is_away():
        return not (await stack.get("/server/info"))["klippy_connected"]

    with stack.no_restarts():
        await stack.kill("motion-sim1")
        await until(is_away)
        macros = (await stack.http.get("/rr_files?dir=0:/macros")).json()
        assert (macros["err"], macros["message"]) == (1, "printer sim1 is not connected")
        for path in ("/rr_config", "/api/printerprofiles", "/api/printerprofiles/_default"):
            assert (await stack.http.get(path)).status_code == 503, path
        assert (await stack.http.get("/api/settings")).json()["appearance"]["name"] == "sim1"
