"""[gcode_shell_command]: what may run, with what, and how it ends."""

import asyncio
import os
from pathlib import Path

import pytest
from motion_bench import open_bench, problems

from harness.waiting import until
from hotbed_kernel.config.reader import read_config
from hotbed_motion.clock import RealClock
from hotbed_motion.core.config_files import DiskFiles
from hotbed_motion.devices._programs import MAX_OUTPUT_LINES, Program, command_words
from hotbed_motion.driver import CommandError, _DeviceSettings
from hotbed_motion.drivers.klipper.loading import KlipperMachine, load_devices
from hotbed_motion.offline import Bystander

CONFIG = """
[gcode_shell_command mark]
command: touch
timeout: 60
[gcode_shell_command family]
command: sh -c 'sleep 600 & echo $! >child.tmp && mv child.tmp child && wait'
timeout: 600
[gcode_shell_command empty]
command:
"""
ALLOWED = _DeviceSettings(allow_shell_commands=True)


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def output_of(folder, script, timeout_s=60):
    shown = []
    program = Program(["sh", "-c", script], folder, shown.append)
    return program.run(timeout_s), "\n".join(shown).splitlines(), program.was_cut


async def test_a_program_runs_only_once_allowed_and_ends_with_the_printer(tmp_path):
    async with open_bench(tmp_path, CONFIG) as bench:
        assert "allow_shell_commands" in await bench.run("RUN_SHELL_COMMAND CMD=mark PARAMS=early")
        assert not (tmp_path / "early").exists()

        bench._device_settings = ALLOWED
        await bench.run("RESTART")
        await until(lambda: bench.driver.state != "ready")
        await bench.state("ready")
        await bench.run("RUN_SHELL_COMMAND CMD=mark PARAMS=\"'a b' $HOME *\"")
        assert {"a b", "$HOME", "*"} <= set(os.listdir(tmp_path))
        with pytest.raises(CommandError, match="empty command"):
            await bench.run("RUN_SHELL_COMMAND CMD=empty PARAMS=true")
        with pytest.raises(CommandError, match="can't be split"):
            await bench.run('RUN_SHELL_COMMAND CMD=mark PARAMS="it\'s"')

        running = asyncio.create_task(bench.run("RUN_SHELL_COMMAND CMD=family"))
        await until((tmp_path / "child").exists)
        bench.driver.emergency_stop("a test")
        with pytest.raises(CommandError):
            await running
        await until(lambda: has_ended((tmp_path / "child").read_text().strip()))


async def test_a_rehearsal_runs_no_program_even_if_they_are_allowed(tmp_path):
    errors, [warning] = problems(tmp_path, CONFIG)
    assert errors == [] and "allow_shell_commands" in warning
    host = Bystander()
    host._device_settings = ALLOWED
    config = read_config(str(tmp_path / "printer.cfg"), DiskFiles())
    machine = KlipperMachine(config, host, RealClock(), offline=True)
    load_devices(machine)
    await machine.devices["gcode_shell_command mark"].run(None, "rehearsed")
    assert not (tmp_path / "rehearsed").exists()


def test_a_program_gets_no_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("HOTBED_ANYTHING", "secret")
    monkeypatch.setenv("HOME", "/home/pi")
    assert output_of(tmp_path, 'echo "$HOME:$HOTBED_ANYTHING"') == (0, ["/home/pi:"], False)
    words = command_words("~/run ${HOME}/x $HOTBED_ANYTHING")
    assert words == ["/home/pi/run", "/home/pi/x", "$HOTBED_ANYTHING"]


def test_output_is_limited_and_need_not_be_text(tmp_path):
    status, lines, was_cut = output_of(tmp_path, "seq 100000; exit 3")
    assert (status, was_cut) == (3, True)
    assert lines == [str(n + 1) for n in range(MAX_OUTPUT_LINES)]
    assert output_of(tmp_path, r"printf 'a\377\r\nb' >&2")[1] == ["a\ufffd", "b"]


def test_a_program_that_outlasts_its_timeout_is_ended(tmp_path):
    assert output_of(tmp_path, "exec sleep 600", timeout_s=0.01)[0] is None
