"""docker-compose.yml and deploy/: the services as processes, and a real Prometheus on them."""

import asyncio
import json
import re
import shutil
import subprocess
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import httpx
import prometheus_client
import pytest
import websockets

from harness.compose import Compose, needed_by, read_compose
from harness.gcode import ENDLESS, SHORT
from harness.programs import CHECKOUT, find_program
from harness.stack import frozen
from harness.waiting import until

PANELS = {
    (file.stem, panel["title"]): panel
    for file in CHECKOUT.glob("deploy/grafana/dashboards/*.json")
    for panel in json.loads(file.read_text())["panels"]
}
MIB = 2**20
ANSWERING = ["auth", "farm", "files", "gateway", "network", "slicer"]


class Between(NamedTuple):
    low: float
    high: float

    def __eq__(self, value):
        return self.low <= value <= self.high


def expected_values(free_bytes):
    """Each panel's lines by name, while sim1 prints cold, sim2 has been stopped in its first print,
    marlin1's node is frozen, and the metadata service is down."""
    disk, load = Between(0.5 * free_bytes, 2 * free_bytes), Between(1e-4, 1)
    memory, room, some = Between(10 * MIB, 500 * MIB), Between(15, 35), Between(1e-3, 1e3)
    return {
        ("farm", "Printing"): {"": 1},
        ("farm", "In error or shut down"): {"": 1},
        ("farm", "Silent"): {"": 1},
        ("farm", "Copies waiting"): {"": 2},
        ("farm", "Progress"): {"sim1": Between(1e-5, 0.5)},
        ("farm", "Share of printers at work"): {"printing": 0.5},
        ("farm", "Prints ended in the last hour"): {"klippy_shutdown": 1, "completed": 0},
        ("farm", "Alerts"): {"PrinterShutDown": 1, "NodeSilent": 1, "ServiceDown": 1},
        ("printer", "State"): {"ready": 1},
        ("printer", "Progress"): {"": Between(1e-5, 0.5)},
        ("printer", "Time left"): {"": Between(15_000, 25_000)},  # 40,000 moves of half a second
        ("printer", "Temperatures"): {"extruder": room, "heater_bed": room, "extruder target": 0},
        ("printer", "Heater power"): {"extruder": 0, "heater_bed": 0},
        ("printer", "Moves planned ahead"): {"ahead": Between(0.1, 10)},
        ("printer", "Stalls in 5 minutes"): {"stalls": Between(0, 10)},
        ("printer", "Link to the board"): {
            "sent": Between(10, 25_000),
            "sent again": Between(0, 99),
        },
        ("printer", "Node's CPU"): {"of a core": load},
        ("printer", "Node's memory"): {"resident": memory},
        ("printer", "Node's disk"): {"free": disk},
        ("services", "Copies that answer"): {"metadata": 0} | dict.fromkeys(ANSWERING, 1),
        ("services", "CPU"): dict.fromkeys(ANSWERING, load),
        ("services", "Memory"): dict.fromkeys(ANSWERING, memory),
        ("services", "Free disk"): dict.fromkeys(["auth", "farm", "files"], disk),
        ("services", "Clients' requests"): {"200": some},
        ("services", "Websockets"): {"open": 1, "dropped in 5 minutes": 0},
        ("services", "Bus requests"): {"farm ok": some},
        ("services", "Time to answer on the bus, p99"): {"farm": Between(1e-4, 30)},
    }


async def lines_of(panel, ask):
    """Each line's value, under the name that its legend gives it, less any host."""
    lines = {}
    for target in panel["targets"]:
        for line in await ask(target["expr"].replace("$printer", "sim1")):
            name = target["legendFormat"]
            for label, text in line["metric"].items():
                name = name.replace(f"{{{{{label}}}}}", text)
            lines[name.partition("@")[0]] = float(line["value"][1])
    return lines


def test_a_lone_bar_has_its_printers_name():
    """Grafana drops the name of a bar that is alone, unless the panel gives one."""
    bars = [panel for panel in PANELS.values() if panel["type"] == "bargauge"]
    assert [bar["fieldConfig"]["defaults"]["displayName"] for bar in bars] == [
        "${__field.labels.printer}"
    ]


def test_no_container_is_root_unwatched_or_given_a_password():
    for name, service in read_compose(CHECKOUT / "docker-compose.yml").items():
        assert service["user"] == "65534:65534"
        assert "build" in service or service["healthcheck"]["test"], name
        secrets = [key for key in service.get("environment", {}) if re.search("PASS|SECRET", key)]
        assert all(key.endswith("_FILE") for key in secrets), name
        for mount in service["volumes"] if name == "hotbed" else []:  # or root would own it
            assert Path(mount["target"]).name in (CHECKOUT / "Dockerfile").read_text()


def test_a_board_installs_no_web_stack():
    node = read_compose(CHECKOUT / "deploy/board/docker-compose.yml")["node"]
    installed = {name.lower() for name in needed_by("hotbed", [node["build"]["args"]["EXTRA"]])}
    assert "jinja2" in installed
    assert not installed & {"fastapi", "uvicorn", "starlette", "aiohttp", "httpx", "websockets"}
    unit = (CHECKOUT / "deploy/board/hotbed-node@.service").read_text()
    assert f"/hotbed {' '.join(node['command'])}\n" in unit


def test_the_release_workflow_passes_actionlint():
    workflows = list(CHECKOUT.glob(".github/workflows/*.yml"))
    assert workflows
    linted = subprocess.run([find_program("actionlint"), *workflows], capture_output=True)
    assert linted.returncode == 0, linted.stdout


@pytest.fixture
def compose():
    with TemporaryDirectory(prefix="hotbed-") as folder, closing(Compose(Path(folder))) as compose:
        yield compose
        print(compose.logs())  # shown if the test has failed


@pytest.fixture
def ailing_board():
    """A stall and a full disk can't be had to order, so a stand-in reports them."""
    registry = prometheus_client.CollectorRegistry()
    for name, value in (("hotbed_disk_free_bytes", 1e6), ("hotbed_disk_bytes", 16e9)):
        prometheus_client.Gauge(name, name, registry=registry).set(value)
    stalls = prometheus_client.Counter("hotbed_printer_stalls", "stalls", registry=registry)
    server, _ = prometheus_client.start_http_server(0, "127.0.0.1", registry)
    yield f"127.0.0.1:{server.server_port}", stalls
    server.shutdown()
    server.server_close()


@pytest.mark.timeout(400)
async def test_the_stack_prints_and_is_watched(compose, ailing_board):
    link = compose.run().rpartition(" ")[2]
    for name in compose.services.keys() - {"hotbed", "grafana", "prometheus"}:
        compose.start(name)
    for name in [name for name in compose.processes if "build" in compose.services[name]]:
        await until(lambda name=name: compose.is_healthy(name), 120, poll_s=0.5)
    compose.run()  # a second `up` changes no key
    compose.run("--version", name="prometheus")
    address, stalls = ailing_board
    with (compose.folder / "prometheus/etc/prometheus/prometheus.yml").open("a") as config:
        config.write(f"  - {{job_name: ailing, static_configs: [{{targets: ['{address}']}}]}}\n")
    compose.start("prometheus")

    gateway, sim2, prometheus = (
        f"http://127.0.0.1:{compose.ports[port]}" for port in ("7125", "7127", "9090")
    )
    headers = {"X-Api-Key": compose.run("key")}
    async with httpx.AsyncClient(headers=headers, timeout=60, trust_env=False) as http:

        async def ask(query):
            with suppress(httpx.TransportError):
                reply = await http.get(f"{prometheus}/api/v1/query", params={"query": query})
                if reply.status_code != 503:
                    return reply.raise_for_status().json()["data"]["result"]
            return []

        async def has(query, label, expected):
            async def holds():
                return {each["metric"].get(label) for each in await ask(query)} == set(expected)

            await until(holds, 90, poll_s=0.5)

        await has(
            'hotbed_printer_state{state="ready"} == 1', "printer", ["sim1", "sim2", "marlin1"]
        )
        services = ["auth", "farm", "files", "gateway", "metadata", "network", "slicer", "motion"]
        await has('up{job="hotbed"} == 1', "service", services)
        assert "set-cookie" in (await http.get(link)).headers
        assert "fault" not in compose.run("doctor")
        assert "--join" in compose.run("printer", "add", "voron")
        compose.run("printer", "remove", "voron")

        for url, content in ((f"{gateway}/printers/sim1", ENDLESS), (sim2, ENDLESS + SHORT)):
            form = {"files": {"file": ("a.gcode", content)}, "data": {"print": "true"}}
            assert (await http.post(f"{url}/server/files/upload", **form)).json()["print_started"]
        assert len(list(compose.folder.glob("volumes/objects/drive/hotbed/*"))) == 2
        await has("hotbed_printer_printing == 1", "printer", ["sim1", "sim2"])
        firing = 'ALERTS{alertstate="firing", job="hotbed", alertname!~"DiskFull|PlannerStarved"}'
        await has(firing, "alertname", [])

        job = {"path": "library/a.gcode", "copies": 2, "needs": {"tags": ["none has it"]}}
        await http.post(f"{gateway}/server/files/upload", files={"file": (job["path"], ENDLESS)})
        (await http.post(f"{gateway}/farm/queue", json=job)).raise_for_status()
        await has('hotbed_farm_prints_total{printer="sim2"}', "printer", ["sim2"])
        await http.post(f"{sim2}/printer/emergency_stop")
        stalls.inc()
        with frozen(int((compose.folder / "sims/data/run/motion-marlin1.pid").read_text())):
            compose.processes["metadata"].terminate()
            await has(firing, "alertname", ["PrinterShutDown", "NodeSilent", "ServiceDown"])
            await has('ALERTS{alertname="NodeSilent"}', "printer", ["marlin1"])
            await has('ALERTS{job="ailing"}', "alertname", ["PlannerStarved", "DiskFull"])
            expected = expected_values(shutil.disk_usage(compose.folder).free)
            assert expected.keys() == PANELS.keys()
            live = f"{gateway.replace('http', 'ws')}/farm/live"
            async with websockets.connect(
                live, additional_headers=headers, proxy=None, max_queue=None
            ):
                for panel, lines in expected.items():
                    shown = {}

                    async def is_right(panel=panel, lines=lines, shown=shown):
                        shown.update(await lines_of(PANELS[panel], ask))
                        return all(name in shown and lines[name] == shown[name] for name in lines)

                    try:
                        await until(is_right, 30, poll_s=0.5)
                    except AssertionError:
                        pytest.fail(f"{panel} shows {shown}, and not {lines}")
        assert not await asyncio.to_thread(compose.is_healthy, "metadata")
