"""Users, keys, roles for some printers, the audit trail, and what an outage of auth leaves."""

import asyncio
import json
import ssl
import subprocess
from contextlib import ExitStack

import httpx
import pytest
import websockets

from harness.gcode import ENDLESS
from harness.ports import free_port
from harness.programs import find_program
from harness.stack import HOTBED, clean_environ, frozen, hotbed
from harness.waiting import PATIENCE_S, until
from harness.websocket import Websocket

PASSWORD = "correct horse"


def shell(stack, *arguments, typed="", warns=""):
    command = [HOTBED, *arguments, "--data", stack.data]
    done = subprocess.run(command, input=typed, capture_output=True, text=True, env=clean_environ())
    assert done.returncode == 0, done.stderr
    assert warns in done.stderr and ("warning" in done.stderr) == bool(warns)
    return done.stdout.strip()


async def test_a_key_for_one_printer_reaches_no_other_and_ends_when_revoked(stack):
    await stack.start("--compact", "--sim", 2, "--sim-speed", 5, HOTBED_LOG_LEVEL="debug")
    shell(stack, "user", "add", "ada", "--printer", "sim2", typed="first password\n")
    shell(stack, "user", "password", "ada", typed=f"{PASSWORD}\n")
    key = shell(stack, "key", "add", "slicer", "--role", "admin", "--user", "ada")
    shell(stack, "key", "add", "typo", "--printer", "sin2", warns='no printer "sin2"')
    ada, url = {"X-Api-Key": key}, f"ws://127.0.0.1:{stack.port}"
    http = stack.http

    with pytest.raises(websockets.InvalidStatus, match="403"):
        await Websocket.open(f"{url}/printers/sim1/websocket", ada)
    elsewhere = await stack.websocket("/printers/sim1/websocket", signed_in=False)
    await elsewhere.call("access.login", username="ada", password=PASSWORD)
    own = await Websocket.open(f"{url}/printers/sim2/websocket", ada)
    async with websockets.connect(f"{url}/farm/live", additional_headers=ada, proxy=None) as live:
        assert [each["name"] for each in json.loads(await live.recv())["printers"]] == ["sim2"]
    assert [each["name"] for each in (await http.get("/farm/printers", headers=ada)).json()] == [
        "sim2"
    ]

    async def put(path, **form):
        files = {"file": ("a.gcode", ENDLESS)}
        return await http.post(
            "/printers/sim2/server/files/upload",
            files=files,
            data={"path": path, **form},
            headers=ada,
        )

    assert (
        (await put("./library/")).status_code == (await put("", root="config")).status_code == 403
    )
    assert (await put("", print="true")).status_code == 201
    for refused in (
        http.post(
            "/printers/sim2/server/files/copy?source=gcodes/a.gcode&dest=gcodes/library",
            headers=ada,
        ),
        http.post("/farm/queue", json={"path": "library/a.gcode"}, headers=ada),
        http.get("/farm/history?printer=sim1", headers=ada),
        http.get("/farm/files?printer=sim1&path=.", headers=ada),
        http.post("/farm/keys", json={"name": "more"}, headers=ada),
    ):
        assert (await refused).status_code == 403
    assert await own.call("access.get_api_key") == ""
    await stack.wait_for("webhooks", state="ready")
    await stack.gcode("RESPOND MSG=private")
    await own.call("printer.print.cancel")
    await own.call("printer.emergency_stop")
    assert not elsewhere.heard

    shell(stack, "key", "revoke", "slicer")
    await asyncio.wait_for(own.wait_closed(), PATIENCE_S)
    assert (await http.get("/printers/sim2/printer/info", headers=ada)).status_code == 401
    token = await stack.get("/access/oneshot_token")
    for path in (
        f"/server/info?token={token}",
        f"/rr_connect?password=ada:{PASSWORD}",
        f"/api/job?apikey={key}",
    ):
        await http.get(path, headers={"X-Api-Key": ""})

    async def trail():
        entries = (await http.get("/farm/audit")).json()
        # Each process sends its entries in its own time.
        return {"stop", "access.keys.revoke"} <= {entry["action"] for entry in entries} and entries

    entries = await until(trail)
    by_ada = [
        (e["action"], e["printer"], e["key"]) for e in reversed(entries) if e["user"] == "ada"
    ]
    done = ["files.write", "print.start", "print.cancel", "stop"]
    assert by_ada == [("login", None, None), *((action, "sim2", "slicer") for action in done)]
    stored = [
        file for pattern in ("**/*.log", "**/*.out", "*/*.db*") for file in stack.data.glob(pattern)
    ]
    public = (await http.get("/metrics")).content + b"".join(file.read_bytes() for file in stored)
    assert [
        secret for secret in (key, stack.key, token, PASSWORD) if secret.encode() in public
    ] == []


async def test_a_stop_passes_a_flood_while_auth_is_down(stack):
    await stack.start("--sim", 1)
    await stack.wait_for("webhooks", state="ready")
    await stack.upload("a.gcode", ENDLESS, print="true")
    unseen = (await stack.http.post("/farm/keys", json={"name": "unseen"})).json()["secret"]
    flood = []
    with ExitStack() as sockets, frozen(stack.pids()["auth"]):
        for _ in range(1100):
            flood.append(await asyncio.open_connection("127.0.0.1", stack.port))
            sockets.callback(flood[-1][1].close)
        assert await asyncio.wait_for(flood[0][0].read(), 20) == b""  # before the limit of 30 s
        refusal = await stack.http.post("/printer/emergency_stop", headers={"X-Api-Key": unseen})
        assert refusal.status_code == 503
        await stack.wait_for("print_stats", state="printing")
        assert await stack.post("/printer/emergency_stop") == "ok"
        await stack.wait_for("webhooks", state="shutdown")


async def test_the_gateway_speaks_tls(tmp_path):
    pem, port = tmp_path / "farm.pem", free_port()
    make = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=farm",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    await asyncio.to_thread(
        subprocess.run,
        [find_program("openssl"), *make, "-keyout", tmp_path / "farm.key", "-out", pem],
        check=True,
    )
    environ = {"HOTBED_GATEWAY_TLS_CERTIFICATE": "farm.pem"}
    assert (
        "not a matching pair"
        in hotbed("up", "--compact", "--data", tmp_path, "--port", port, **environ).stderr
    )
    command = [HOTBED, "up", "--compact", "--sim", "1", "--data", tmp_path, "--port", str(port)]
    up = await asyncio.create_subprocess_exec(
        *command,
        stdout=subprocess.PIPE,
        env=clean_environ(**environ, HOTBED_GATEWAY_TLS_KEY="farm.key"),
    )
    try:
        assert f"https://127.0.0.1:{port}" in (await up.stdout.readline()).decode()
        trust, key = (
            ssl.create_default_context(cafile=pem),
            hotbed("key", "--data", tmp_path).stdout.strip(),
        )
        async with httpx.AsyncClient(verify=trust, timeout=PATIENCE_S, trust_env=False) as http:
            reply = await http.post(
                f"https://127.0.0.1:{port}/access/sign-in", data={"password": key}
            )
            assert "Secure" in reply.headers["set-cookie"]
        async with websockets.connect(
            f"wss://127.0.0.1:{port}/farm/live?apikey={key}", ssl=trust, proxy=None
        ) as live:
            assert json.loads(await live.recv())["type"] == "tick"
    finally:
        up.terminate()
        await up.wait()
