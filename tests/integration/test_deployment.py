"""docker-compose.yml and deploy/: the services as processes, and a real Prometheus on them."""

import asyncio
import json
import re
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import prometheus_client
import pytest

from harness.compose import Compose, needed_by, read_compose
from harness.gcode import ENDLESS, SHORT
from harness.programs import CHECKOUT
from harness.stack import frozen
from harness.waiting import until

QUERIES = {
    target["expr"].replace("$printer", "sim1")
    for file in CHECKOUT.glob("deploy/grafana/dashboards/*.json")
    for panel in json.loads(file.read_text())["panels"]
    for target in panel["targets"]
}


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

        async def series(query):
            with suppress(httpx.TransportError):
                reply = await http.get(f"{prometheus}/api/v1/query", params={"query": query})
                if reply.status_code != 503:
                    return [
                        each["metric"] for each in reply.raise_for_status().json()["data"]["result"]
                    ]
            return []

        async def has(query, label, expected):
            async def holds():
                return {each.get(label) for each in await series(query)} == set(expected)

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

        await http.post(f"{sim2}/printer/emergency_stop")
        stalls.inc()
        with frozen(int((compose.folder / "sims/data/run/motion-marlin1.pid").read_text())):
            compose.processes["metadata"].terminate()
            await has(firing, "alertname", ["PrinterShutDown", "NodeSilent", "ServiceDown"])
            await has('ALERTS{alertname="NodeSilent"}', "printer", ["marlin1"])
        await has('ALERTS{job="ailing"}', "alertname", ["PlannerStarved", "DiskFull"])
        assert not await asyncio.to_thread(compose.is_healthy, "metadata")
        for query in [*QUERIES, 'hotbed_disk_bytes{printer="sim1"}']:
            try:
                await until(lambda query=query: series(query), 20, poll_s=0.5)
            except AssertionError:
                pytest.fail(f"no series: {query}")
