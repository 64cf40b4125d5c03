"""A nats-server on a loopback port, which keeps the port when it is started again."""

import json
import subprocess
import time

from hotbed.nats_server import find_nats_server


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
