"""The farm's connection to a real Mosquitto, when something is wrong with it."""

import subprocess

import pytest

from harness.mosquitto import Mosquitto
from harness.ports import free_port
from harness.programs import find_program
from harness.stack import frozen
from harness.waiting import until
from hotbed_farm._links import broker as connections
from hotbed_farm.service import run
from hotbed_proto._links import LINKS, MQTT_PUBLISH, MqttMessage
from hotbed_proto.errors import Unavailable
from hotbed_proto.farm import OfPrinter

pytestmark = pytest.mark.slow


@pytest.fixture
async def broker(tmp_path):
    """It also listens with TLS, under a certificate that it has signed itself."""
    key, certificate, port = tmp_path / "key.pem", tmp_path / "broker.pem", free_port()
    command = [find_program("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes"]
    command += ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True)  # noqa: ASYNC221
    broker = Mosquitto(
        tmp_path, f"listener {port} 127.0.0.1", f"keyfile {key}", f"certfile {certificate}"
    )
    broker.tls = {"port": port, "enable_tls": True}
    await broker.start()
    yield broker
    broker.kill()


@pytest.fixture
async def start(start_service, connect, broker):
    bus = await connect("gateway")

    async def outcome():
        try:
            await bus.call(MQTT_PUBLISH, MqttMessage("one", "a", qos=1))
        except Unavailable:
            return "".join((await bus.call(LINKS, OfPrinter("one"))).warnings)
        return "connected"

    async def start(**options):
        farm = await start_service(
            run, "farm", printers={"one": {}}, mqtt=broker.settings | options
        )
        return farm, await until(outcome)

    return start


async def test_a_refused_connection_is_a_warning_with_its_cause(start, broker):
    for options, cause in (({"password": "wrong"}, "Not authorized"), (broker.tls, "certificate")):
        farm, outcome = await start(**options)
        assert cause in outcome
        await farm.stop()


async def test_the_farm_stops_although_its_broker_hangs(start, broker, monkeypatch):
    monkeypatch.setattr(connections, "FAREWELL_S", 0.01)
    farm, outcome = await start(**broker.tls, tls_ca_file="broker.pem", default_qos=1)
    assert outcome == "connected"
    with frozen(broker.process.pid):
        await farm.stop()
