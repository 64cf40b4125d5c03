"""A nats-server on a loopback port, which keeps the port when it is started again."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from harness.peers import missing
from harness.ports import free_port
from harness.programs import Container, has_docker_engine, image_of
from hotbed.supervision.nats_server import find_nats_server


class NatsServer:
    def __init__(self, folder):
        self.folder = folder
        self.store = folder / "store"
        self.port = -1  # the server picks a free one
        self.process = None

    @property
    def url(self):
        return f"nats://127.0.0.1:{self.port}"

    def start(self):
        command = [find_nats_server(), "-a", "127.0.0.1", "-p", str(self.port), "-js"]
        command += ["-sd", self.store, "--ports_file_dir", self.folder, "-l", self.folder / "log"]
        self.process = subprocess.Popen(command)
        ports = self.folder / f"nats-server_{self.process.pid}.ports"
        while not (ports.exists() and ports.read_text()):
            assert self.process.poll() is None, (self.folder / "log").read_text()
            time.sleep(0.005)
        self.port = int(json.loads(ports.read_text())["nats"][0].rpartition(":")[2])

    def kill(self):
        self.process.kill()
        self.process.wait()

    def close(self):
        self.kill()


class NatsContainer(NatsServer):
    """The same, from the image that a deployment runs."""

    def __init__(self, folder):
        from testcontainers.core.container import DockerContainer

        super().__init__(folder)
        self.port = free_port()
        container = DockerContainer(image_of("nats"), command="-js -sd /mounted/store")
        container.with_volume_mapping(folder, "/mounted", "rw").with_kwargs(user=os.getuid())
        self._container = Container(container, 4222, self.port)

    def start(self):
        self._container.start()
        while not self._greets():  # the engine takes connections before the server does
            time.sleep(0.02)

    def kill(self):
        self._container.kill()

    def close(self):
        self._container.remove()

    def _greets(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 5) as link:
            return link.recv(4) == b"INFO"
        return False


def newest_nats_server():
    program = Path(sys.prefix, "peers/nats/nats-server")
    return str(program) if program.exists() else missing("run scripts/install_peers on Debian")


def make_nats_server(folder):
    return NatsContainer(folder) if has_docker_engine() else NatsServer(folder)
