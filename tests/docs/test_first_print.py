"""The commands of the README and the tutorial, run as they are written."""

import asyncio
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from harness.stack import START_PATIENCE_S, clean_environ
from harness.waiting import until

ROOT = Path(__file__).parents[2]


def commands(page, heading=None):
    """The page's shell blocks, or those under one heading."""
    text = (ROOT / page).read_text(encoding="utf-8")
    if heading:
        text = text.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"(?ms)^```sh\n(.*?)^```", text)


@pytest.fixture
def checkout(tmp_path):
    """Ours as a user sees it once it is installed. Its set-up does nothing, to spare our .venv."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "scripts/setup").write_text("#!/bin/sh\n")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    return tmp_path


@pytest.mark.timeout(400)  # a start, a whole print and a dozen commands, perhaps on a busy machine
async def test_the_readme_and_the_tutorial_print_the_sample_part(checkout, stack):
    start, first_print = commands("README.md", "A first print")
    tutorial_start, *tutorial = commands("docs/guides/tutorial.md")
    assert tutorial_start == start
    environ = clean_environ(HOTBED_DATA=str(stack.data), HOTBED_GATEWAY_PORT=str(stack.port))
    shell = dict(cwd=checkout, env=environ, stderr=subprocess.STDOUT)

    async def run(script):
        done = await asyncio.to_thread(
            subprocess.run, ["bash", "-ec", script], stdout=subprocess.PIPE, text=True, **shell
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    with stack._output.open("w") as output:
        stack.process = subprocess.Popen(  # noqa: ASYNC220 - it returns at once
            ["bash", "-c", f"exec {start}"], stdout=output, **shell
        )
    await until(lambda: stack.output, START_PATIENCE_S)
    assert "Sign in" in stack.output

    # The tutorial has the README's print among its steps, so one run shows both.
    steps, as_activated = "".join(tutorial), first_print.removeprefix(".venv/bin/")
    assert as_activated in steps
    assert "sim1 printed part.gcode" in await run(steps.replace(as_activated, first_print))

    stack.http.headers["X-Api-Key"] = (await run(".venv/bin/hotbed key")).strip()
    metadata = await stack.get("/server/files/metadata", filename="part.gcode")
    assert metadata["thumbnails"][-1]["width"] == 200

    async def both_print_a_copy():
        printers = (await stack.http.get("/farm/printers")).json()
        return [printer["now"]["file"] for printer in printers] == ["library/part.gcode"] * 2

    await until(both_print_a_copy, poll_s=0.1)
