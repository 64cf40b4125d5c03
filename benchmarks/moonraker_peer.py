"""Starts a Moonraker of your own installing, on loopback, to measure it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
from kit import free_port, serving

CONFIG = """\
[server]
host: 127.0.0.1
port: {port}
klippy_uds_address: {data}/klippy.sock
max_websocket_connections: 500
max_upload_size: 4096
[machine]
provider: none
validate_service: False
validate_config: False
[announcements]
enable_moonlight: False
[authorization]
trusted_clients: 127.0.0.1
[file_manager]
file_system_observer: {observer}
"""
# Moonraker finds its address by connecting a socket to the network, and has no setting against it.
LAUNCH = """\
from moonraker.components.machine import Machine
from moonraker.server import main
assert Machine._find_public_ip
Machine._find_public_ip = lambda self: ""
main()
"""


@contextmanager
def moonraker(
    python: Path, data: Path, observer: str = "inotify", sections: str = "", prelude: str = ""
) -> Iterator[httpx.Client]:
    """`python` has Moonraker installed. It uses `data/gcodes` and `klippy.sock`."""
    port = free_port()
    for folder in "config", "logs", "gcodes", "misc":
        (data / folder).mkdir(parents=True, exist_ok=True)
    # Without this file it downloads one, and with a package missing it runs pip.
    (data / "misc" / "usb.ids").touch()
    settings = CONFIG.format(port=port, data=data, observer=observer)
    (data / "config" / "moonraker.conf").write_text(settings + sections)
    environ = os.environ | {
        "PIP_NO_INDEX": "1",
        "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={data}/no-dbus.sock",
    }
    command: list[str | Path] = [python, "-c", prelude + LAUNCH, "-d", data]
    with serving(command, port, "/server/info", environ) as client:
        yield client
