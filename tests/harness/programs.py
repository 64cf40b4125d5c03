"""Where the tests get other people's servers: from a Docker engine if one runs, else locally."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import yaml

from harness.peers import missing
from harness.ports import free_port

CHECKOUT = Path(__file__).resolve().parents[2]
TOOLS = Path(sys.prefix, "tools", "bin")  # filled by scripts/setup


def find_program(name):
    folders = [str(TOOLS), str(TOOLS.with_name("sbin")), *os.get_exec_path(), "/usr/sbin"]
    program = shutil.which(name, path=os.pathsep.join(folders))
    return program or missing(f"{name} is not installed")


@contextmanager
def running(command, **options):
    """A process that ends with the block."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(10)
            finally:
                process.kill()


@contextmanager
def ustreamer(folder):
    """µStreamer, on its `port`. With no camera, it streams a picture that says so."""
    port = free_port()
    command = [find_program("ustreamer"), "--device", folder / "none", "--port", str(port)]
    with running([*command, "--host", "127.0.0.1"], stderr=subprocess.DEVNULL) as process:
        process.port = port
        try:
            yield process
        finally:
            process.kill()  # it misses a SIGTERM that comes while it starts


@cache
def has_docker_engine():
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


def image_of(service):
    """The image that a deployment runs."""
    compose = yaml.safe_load((CHECKOUT / "docker-compose.yml").read_text())
    return compose["services"][service]["image"]


class Container:
    """A server's container, which keeps its port and its data through `kill` and `start`."""

    def __init__(self, container, inner_port, port):
        self._container = container.with_bind_ports(inner_port, ("127.0.0.1", port))
        self._made = False

    def start(self):
        if self._made:
            self._container.get_wrapped_container().start()
        else:
            self._container.start()
            self._made = True

    def kill(self):
        wrapped = self._container.get_wrapped_container()
        wrapped.stop(timeout=0)
        wrapped.wait()

    def remove(self):
        self._container.stop()
