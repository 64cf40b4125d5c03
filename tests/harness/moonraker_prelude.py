"""Runs inside real Moonraker before it starts: keeps it on loopback, and has it list its API."""

import re
import sys
from pathlib import Path

import moonraker
from moonraker.common import APIDefinition, RequestType, TransportType
from moonraker.components.machine import Machine
from moonraker.components.spoolman import SpoolManager
from moonraker.components.update_manager.python_deploy import PythonDeploy
from moonraker.components.update_manager.update_manager import UpdateManager


def stay_on_loopback(event, arguments):
    host = arguments[0] if event == "socket.getaddrinfo" else None
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    if host not in (None, "127.0.0.1", "localhost"):
        raise OSError(f"the test does not let Moonraker reach {host}")


async def is_up_to_date(self):
    self.upstream_version = self.current_version


async def has_nothing_to_install(self):
    return False


def without_klippers_checkout(self):
    """It would take hotbed's checkout for Klipper's, and run git there."""
    if self.klippy_identified_evt:
        self.klippy_identified_evt.set()


async def describe_api(_request):
    served = [each for each in APIDefinition._cache.values() if each.endpoint != "/server/api_list"]
    source = "".join(file.read_text() for file in Path(moonraker.__file__).parent.rglob("*.py"))
    return {
        "methods": [
            name
            for each in served
            if TransportType.WEBSOCKET in each.transports
            for name in each.rpc_methods
        ],
        "routes": [
            f"{verb.name} {each.http_path}"
            for each in served
            if TransportType.HTTP in each.transports
            for verb in each.request_types
        ],
        # These also name the endpoints of components that are not loaded.
        "in_source": re.findall(r"""register_endpoint\(\s*["'](/[\w/]+)["']""", source),
    }


def start_machine(self, config, start=Machine.__init__):
    config.set_option("provider", "systemd_cli")
    start(self, config)
    self.server.register_endpoint("/server/api_list", RequestType.GET, describe_api)


sys.addaudithook(stay_on_loopback)
assert PythonDeploy._refresh_pip and UpdateManager._set_klipper_repo
PythonDeploy._refresh_pip = is_up_to_date
PythonDeploy.update = has_nothing_to_install
# The stand-in for Spoolman has no websocket.
SpoolManager.ws_connected = property(lambda _: True, lambda *_: None)
UpdateManager._set_klipper_repo = without_klippers_checkout
Machine.__init__ = start_machine
# In a container it would refuse to call the stand-in for systemctl.
Machine._check_inside_container = lambda _: {"virt_type": "none", "virt_identifier": "none"}
