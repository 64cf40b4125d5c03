"""mDNS and SSDP, in a network namespace of the test's own."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from harness.programs import find_program
from harness.stack import clean_environ
from hotbed_gateway._discovery.offers import is_wanted
from hotbed_gateway.settings import GatewaySettings

ALONE = ["unshare", "--net", "--map-root-user"]


def test_clients_find_each_printer_and_see_it_leave(tmp_path):
    if subprocess.run([*ALONE, find_program("ip"), "link"], capture_output=True).returncode:
        pytest.skip("this user can't make a network namespace")
    trial = [sys.executable, "-m", "harness.discovery_trial", tmp_path / "data"]
    done = subprocess.run(
        [*ALONE, *trial],
        cwd=Path(__file__).parents[1],
        env=clean_environ(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found, host = json.loads(done.stdout), socket.gethostname().lower().partition(".")[0]

    def record(printer, kind, *fields):
        return [found[f"{printer} @ {host}._{kind}._tcp.local."][field] for field in fields]

    assert found["addresses"] == ["192.0.2.1", "192.0.2.2"]
    assert record("sim1", "moonraker", "port", "route_prefix") == [found["port"], "/printers/sim1"]
    assert record("sim1", "octoprint", "path", "uuid") == ["/printers/sim1/", found["uuid"]]
    assert record("sim2", "octoprint", "port", "path") == [7200, "/"]
    assert found["ssdp"][f"uuid:{found['uuid']}"].endswith(f":{found['port']}/printers/sim1/")


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2", "::1", "localhost"])
def test_a_gateway_on_loopback_announces_nothing(host):
    assert not is_wanted(GatewaySettings(host=host))
    assert is_wanted(GatewaySettings(host="::"))
    assert not is_wanted(GatewaySettings(host="::", discovery=False))
