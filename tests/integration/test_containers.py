"""Both compose files on a real Docker engine, which runs in an emulated computer."""

import asyncio
import json
import subprocess
from contextlib import suppress

import httpx
import pytest

from harness import debian, docker_guest
from harness.compose import read_compose
from harness.models import binary_stl, box
from harness.programs import CHECKOUT
from harness.sources import build_wheel, copy_sources
from harness.waiting import until
from hotbed_sim import standard_config

pytestmark = [pytest.mark.peer, pytest.mark.timeout(4 * 3600)]

SERVER = "cd hotbed && docker compose --profile sim -f docker-compose.yml -f /root/server.json"
BOARD = "cd hotbed && HOME=/home/pi docker compose -f deploy/board/docker-compose.yml"
BOARD += " -f /root/board.json"
PATIENCE_S = 1200


def send(guest, folder, name):
    archive = subprocess.check_output(["tar", "-C", folder, "--owner=0", "-c", "."])
    guest.run(f"rm -rf {name}; mkdir {name}; tar -x -C {name}", archive)


def for_a_slow_computer(service, is_built):
    """The changes to a service that the emulator needs, which is some thirty times slower.

    Its image takes a wheel that was built here. The server's images share one set of libraries,
    and have no ffmpeg; test_deployment.py runs each service on its own set.
    """
    seldom = {"healthcheck": {"interval": "4m", "start_interval": "4m", "timeout": "4m"}}
    if not is_built:
        return seldom
    arguments = {} if service == "node" else {"EXTRA": "all"}
    arguments |= {"DEBIAN_PACKAGES": ""} if service == "farm" else {}
    return seldom | {"build": {"additional_contexts": {"wheel": "/root/wheel"}, "args": arguments}}


def prepare(guest, folder):
    send(guest, copy_sources(folder / "sources"), "hotbed")
    send(guest, build_wheel(folder / "sources", folder / "wheel").parent, "wheel")
    for name, file in ("server", ""), ("board", "deploy/board"):
        services = read_compose(CHECKOUT / file / "docker-compose.yml")
        changes = {each: for_a_slow_computer(each, "build" in services[each]) for each in services}
        guest.write(f"{name}.json", json.dumps({"services": changes}).encode())
    guest.run(f"({SERVER} build); ({BOARD} build)")


@pytest.fixture(scope="module")
def guest(tmp_path_factory):
    with docker_guest.booted(debian.folder()) as guest:
        prepare(guest, tmp_path_factory.mktemp("containers"))
        yield guest


@pytest.fixture(scope="module")
def server(guest):
    """The admin key. Grafana is left out, because it has no stand-in."""
    names = read_compose(CHECKOUT / "docker-compose.yml").keys() - {"grafana"}
    guest.run(f"{SERVER} down --volumes")
    guest.write("hotbed/hotbed.env", b"HOTBED_BUS_ADDRESS=farm.local\n")
    guest.run(f"{SERVER} up --detach {' '.join(names)}")
    yield guest.run(f"{SERVER} run --rm --no-deps hotbed key")
    guest.run(f"{SERVER} down --volumes")


@pytest.fixture
async def http(guest, server):
    options = dict(base_url=guest.gateway, timeout=300, trust_env=False)
    async with httpx.AsyncClient(headers={"X-Api-Key": server}, **options) as http:
        yield http


async def shows(http, printer, name, is_right):
    """Waits until a status object passes the test, and returns it."""

    async def read():
        with suppress(httpx.TransportError):
            reply = await http.get(f"/printers/{printer}/printer/objects/query?{name}")
            found = reply.is_success and reply.json()["result"]["status"].get(name)
            return found and is_right(found) and found

    return await until(read, PATIENCE_S, poll_s=5)


async def test_every_service_passes_its_health_check(guest, server):
    def health():
        listing = guest.run(f"{SERVER} ps --format '{{{{.Service}}}} {{{{.Health}}}}'")
        return dict(line.split() for line in listing.splitlines() if " " in line.strip())

    names = read_compose(CHECKOUT / "docker-compose.yml").keys() - {"grafana", "hotbed"}
    await until(lambda: health() == dict.fromkeys(names, "healthy"), PATIENCE_S, poll_s=20)


async def test_a_model_goes_to_s3_is_sliced_and_is_printed(guest, http):
    await shows(http, "marlin1", "webhooks", lambda host: host["state"] == "ready")
    files = "/printers/marlin1/api/files/local"
    model = {"file": ("plate.stl", binary_stl(box((8, 6, 0.6))))}
    assert (await http.post(files, files=model)).status_code == 201
    start = {"profile.start_gcode": "G28\nM109 S200", "print": True}
    reply = await http.post(f"{files}/plate.stl", json={"command": "slice", **start})
    assert reply.status_code == 202, reply.text
    stats = await shows(http, "marlin1", "print_stats", lambda each: each["state"] == "complete")
    assert stats["filament_used"] == pytest.approx(8 * 6 * 0.6 / 2.405, rel=0.25)
    stored = guest.run(f"{SERVER} exec s3 ls /data/objects/drive/hotbed")
    assert len(stored.split()) == 2


async def test_a_board_joins_with_an_ordinary_owners_folder(guest, http):
    """Its config is linked into the home folder, and its board is where a Linux-process MCU is."""
    config = standard_config("/tmp/klipper_host_mcu")
    config += "\n[include mainsail.cfg]\n[save_variables]\nfilename: ~/variables.cfg\n"
    guest.run(f"({BOARD} down); docker rm --force board; rm -rf /home/pi /tmp/board")
    guest.write("/home/pi/printer_data/config/printer.cfg", config.encode())
    guest.write("/home/pi/mainsail-config/client.cfg", b"[gcode_macro LINKED]\ngcode:\n")
    guest.write("/home/pi/variables.cfg", b"[Variables]\noffset = 0.125\n")
    guest.run(
        "cd /home/pi; ln -s $PWD/mainsail-config/client.cfg printer_data/config/mainsail.cfg;"
        "chown -hR 1000:1000 .; mkdir /tmp/board;"
        "docker run --detach --name board --user 0 --no-healthcheck -v /dev:/dev -v /tmp:/tmp"
        " --entrypoint python hotbed-node-node -m hotbed_sim --dir /tmp/board;"
        "until [ -e /tmp/board/mcu ]; do sleep 1; done; port=$(realpath /tmp/board/mcu);"
        "chown root:tty $port; chmod 660 $port; ln -sf $port /tmp/klipper_host_mcu;"
        f"chown root:dialout /dev/ttyS1; chmod 660 /dev/ttyS1; cd; {BOARD} up --detach"
    )
    try:
        guest.run(f"{BOARD} exec node sh -c ': <>/dev/ttyS1'")
        join = guest.run(f"{SERVER} run --rm --no-deps hotbed printer add voron").splitlines()[-1]
        await asyncio.to_thread(guest.run, f"{BOARD} exec node {join}")
        assert "farm.local" in guest.run("cat /home/pi/printer_data/hotbed/node.json")
        saved = await shows(http, "voron", "save_variables", bool)
        assert saved["variables"] == {"offset": 0.125}
        assert "LINKED" in (await http.get("/printers/voron/printer/objects/list")).text

        guest.run("cd /home/pi; mkdir -p /srv/pi; mv variables.cfg /srv/pi; ln -s /srv/pi/* .")
        await http.post("/printers/voron/printer/restart")
        host = await shows(http, "voron", "webhooks", lambda host: host["state"] == "error")
        assert 'add "/srv/pi:/srv/pi" to `volumes`' in host["state_message"]
    finally:
        guest.run(f"({BOARD} down); docker rm --force board")


def test_the_wheel_compiles_in_its_own_stage(guest):
    guest.run("cd hotbed; docker build --target wheel --output /root/compiled .")
    assert guest.run("ls /root/compiled").endswith("linux_x86_64.whl")
