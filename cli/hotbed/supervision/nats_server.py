"""Finds nats-server, and sets up a plain one."""

import os
import secrets
import shutil
import socket
import sys
from pathlib import Path

from hotbed.data_folder import write_private
from hotbed_proto.errors import NotFound

CONFIG = """\
listen: "127.0.0.1:{port}"
authorization {{ token: "{token}", timeout: 10 }}
ping_interval: "5s"
"""


def find_nats_server() -> str:
    # Debian puts it in /usr/sbin, which is not on a user's PATH.
    folders = [f"{sys.prefix}/bin", *os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]
    program = shutil.which(
        os.environ.get("NATS_SERVER") or "nats-server", path=os.pathsep.join(folders)
    )
    if program is None:
        raise NotFound(
            "nats-server is not installed. Run `sudo apt install nats-server`, or put version 2.9 "
            "or later on the PATH."
        )
    return program


def configure(data_dir: Path) -> tuple[list[str], str]:
    """The command that starts a server, always on the same free port, and the server's URL.

    Loopback is open to every user of the machine, so the URL holds a token. It is for
    programs that run a bus of their own: `hotbed up` gives each process a key, in `bus_setup`.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex(16)
    config = data_dir / "run" / "nats.conf"
    write_private(config, CONFIG.format(port=port, token=token))
    command = [find_nats_server(), "--config", str(config), "--jetstream"]
    return [*command, "--store_dir", str(data_dir / "nats")], f"nats://{token}@127.0.0.1:{port}"
