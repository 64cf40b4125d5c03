"""docker-compose.yml with no engine: each service as a process, with its command and environment.

A service sees only its own volumes, and only the libraries of its image's extra. Paths, host names
and ports are the only things rewritten.
"""

import json
import os
import re
import subprocess
import sys
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from harness.ports import free_port
from harness.programs import CHECKOUT, find_program
from hotbed.supervision.nats_server import find_nats_server

PORTS = ("3000", "4222", "7125", "7126", "7127", "7128", "8222", "9000", "9090")


def read_compose(file):
    command = [find_program("docker-compose"), "-f", file, "--profile", "*", "config"]
    text = subprocess.check_output([*command, "--format", "json"], env={"HOME": "/home/pi"})
    return json.loads(text)["services"]


def needed_by(name, extras):
    """The distributions that pip would install."""
    found = {name}
    for requirement in map(Requirement, metadata.requires(name) or []):
        marker = requirement.marker
        if not marker or any(marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            found |= needed_by(requirement.name, requirement.extras)
    return found


def make_python(folder, extras):
    venv.create(folder, symlinks=True)
    ours = Path(sysconfig.get_path("purelib"))
    files = [file for name in needed_by("hotbed", extras) for file in metadata.files(name)]
    for entry in {file.parts[0] for file in files} - {"..", "__pycache__"}:
        (folder / ours.relative_to(sys.prefix) / entry).symlink_to(ours / entry)
    return folder / "bin" / "python"


class Compose:
    def __init__(self, folder):
        self.folder = folder
        self.services = read_compose(CHECKOUT / "docker-compose.yml")
        self.ports = {port: str(free_port()) for port in PORTS}
        self.processes = {}

    def translate(self, name, text):
        text = re.sub(rf"\b({'|'.join(PORTS)})\b", lambda port: self.ports[port[1]], text)
        text = re.sub(r"\b(nats|s3|gateway):(?=\d)|^:", "127.0.0.1:", text)
        text = text.replace("0.0.0.0", "127.0.0.1")
        return re.sub(r"(?<![\w/])/(data|etc|prometheus|tmp)\b", rf"{self.folder}/{name}/\1", text)

    def start(self, name):
        with (self.folder / f"{name}.out").open("a") as out:
            self.processes[name] = subprocess.Popen(**self._launch(name), stdout=out, stderr=out)

    def run(self, *arguments, name="hotbed"):
        """As `docker compose run`."""
        done = subprocess.run(**self._launch(name, arguments), capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    def is_healthy(self, name):
        launch = self._launch(name)
        check = re.search(r"HEALTHCHECK.* CMD (.*)", (CHECKOUT / "Dockerfile").read_text())[1]
        launch["args"] = [launch["args"][0], *json.loads(check)[1:]]
        return subprocess.run(**launch).returncode == 0

    def logs(self):
        return "".join(f"--- {f}\n{f.read_text()[-1500:]}" for f in self.folder.glob("*.out"))

    def close(self):
        for process in reversed(self.processes.values()):
            process.terminate()
        for process in self.processes.values():
            process.wait()

    def _launch(self, name, arguments=()):
        service, root = self.services[name], self.folder / name
        if not root.exists():
            self._create(service, root)
        if "build" in service:
            program = [root / "venv/bin/python", "-Pm", "hotbed"]
        else:
            program = [
                find_nats_server() if name == "nats" else find_program(name.replace("s3", "minio"))
            ]
        environ = {"HOTBED_DATA": "/data", "HOME": "/tmp", **service.get("environment", {})}
        words = [self.translate(name, word) for word in arguments or service["command"]]
        environ = {key: self.translate(name, value) for key, value in environ.items()}
        return {"args": program + words, "env": environ | {"PATH": os.environ["PATH"]}, "cwd": root}

    def _create(self, service, root):
        (root / "tmp").mkdir(parents=True)
        if "build" in service:
            make_python(root / "venv", service["build"]["args"]["EXTRA"].split(","))
        for mount in service["volumes"]:
            target = root / mount["target"][1:]
            target.parent.mkdir(parents=True, exist_ok=True)
            if mount["type"] == "volume":
                (volume := self.folder / "volumes" / mount["source"]).mkdir(
                    parents=True, exist_ok=True
                )
                target.symlink_to(volume)
                continue
            target.mkdir()
            for file in Path(mount["source"]).iterdir():  # and nothing waits for over a second
                text = re.sub(r"(interval|for): \w+", r"\1: 1s", file.read_text())
                (target / file.name).write_text(self.translate(root.name, text))
