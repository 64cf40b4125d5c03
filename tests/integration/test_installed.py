"""hotbed as pip installs it, far from the checkout: from a wheel and from a git URL."""

import asyncio
import subprocess
import sys

import psutil
import pytest

from harness import stack as stacks
from harness.gcode import SHORT
from harness.peers import peer
from harness.programs import CHECKOUT
from harness.sources import build_wheel, copy_sources
from hotbed.supervision.nats_server import find_nats_server

pytestmark = [pytest.mark.peer, pytest.mark.timeout(1800)]

SHIPPED = {".py", ".sql", ".js", ".css", ".html", ".svg", ".png", ".cfg", ".json", ".webmanifest"}


def as_git_url(sources):
    git = ["git", "-C", sources, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in ["init", "-q"], ["add", "."], ["commit", "-qm", "A release"]:
        subprocess.run([*git, *words], check=True)
    return f"git+file://localhost{sources}"


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.parametrize("version", ["3.11", "3.13"])
async def test_it_prints(stack, tmp_path, monkeypatch, version, origin):
    is_ours = sys.version.startswith(f"{version}.")
    variable = f"PYTHON_{version.replace('.', '_')}"
    python = sys.executable if is_ours else peer(variable, f"a Python {version}")
    sources, home = copy_sources(tmp_path / "sources"), tmp_path / "installed"
    wanted = {
        file.relative_to(package.parent)
        for package in [*sources.glob("*/hotbed*/"), *sources.glob("services/*/hotbed_*/")]
        for file in package.rglob("*")
        if file.suffix in SHIPPED and package.is_dir()
    }
    await asyncio.to_thread(install, python, sources, home, origin)
    libraries = home / f"lib/python{version}/site-packages"
    assert len(wanted) > 500
    assert [file for file in wanted if not (libraries / file).exists()] == []

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(stacks, "HOTBED", str(home / "bin/hotbed"))
    await stack.start("--sim", 1, "--sim-speed", 10, NATS_SERVER=find_nats_server())
    node = psutil.Process(stack.pids()["motion-sim1"])
    assert not [each.path for each in node.memory_maps() if f"{CHECKOUT}/kernel" in each.path]
    await stack.wait_until_ready()
    await stack.upload("part.gcode", SHORT, print="true")
    assert (await stack.wait_for("print_stats", state="complete"))["filament_used"] > 0
    assert "<title>" in (await stack.http.get("/")).text


def install(python, sources, home, origin):
    subprocess.run([python, "-m", "venv", home], check=True)
    python = home / "bin/python"
    url = as_git_url(sources) if origin == "git" else build_wheel(sources, home, python).as_uri()
    pip = [python, "-m", "pip", "install", "--quiet", "--constraint", CHECKOUT / "constraints.txt"]
    subprocess.run([*pip, f"hotbed[all] @ {url}"], check=True)
