"""The example plugin, installed with pip and used as docs/guides/plugins.md says."""

import asyncio
import json
import shutil
import subprocess
import sys

import pytest

from harness.programs import CHECKOUT
from harness.stack import hotbed, result
from harness.waiting import until
from hotbed_motion import api
from hotbed_sim import standard_config

PRINTER = standard_config("/dev/null")
BUZZER = "\n[buzzer front]\npin: PC13\n"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder for PYTHONPATH, with the example installed in it."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(CHECKOUT / "examples" / "plugin", folder / "source")
    flags = ["--quiet", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, source], check=True)
    return str(folder / "site")


def write_plugin(folder, name, section, code, group="devices"):
    (info := folder / f"{name}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[hotbed.{group}]\n{section} = {name}:load\n")
    (folder / f"{name}.py").write_text(code)


def check(folder, config, site):
    (folder / "printer.cfg").write_text(config)
    return json.loads(hotbed("check", folder / "printer.cfg", "--json", PYTHONPATH=site).stdout)


def test_every_name_of_the_api_can_be_imported():
    assert len(api.__all__) > 100
    assert [name for name in api.__all__ if not hasattr(api, name)] == []


def test_a_plugins_kinematics_turns_the_motors_that_it_names(site, tmp_path):
    config = PRINTER.replace("kinematics: corexy", "kinematics: markforged") + BUZZER
    (tmp_path / "printer.cfg").write_text(config)
    (tmp_path / "part.gcode").write_text("G1 Y10 F600\nG1 X5\nBEEP BUZZER=front SECONDS=3\n")
    arguments = [tmp_path / "part.gcode", "--config", tmp_path / "printer.cfg", "--json"]
    report = json.loads(hotbed("plan", *arguments, PYTHONPATH=site).stdout)
    assert (report["steps"]["stepper_x"], report["steps"]["stepper_y"]) == (15 * 80, 10 * 80)
    assert report["print_time"] == pytest.approx(1.5 + 3, abs=0.05)


def test_a_misspelt_option_of_a_plugin_gets_one_error(site, tmp_path):
    [error] = check(tmp_path, PRINTER + BUZZER.replace("pin", "pinn"), site)["errors"]
    assert 'did you mean "pin"' in error["message"]


def test_a_plugin_may_supply_a_section_that_hotbed_would_pass_over(tmp_path):
    code = "from hotbed_motion.api import Device\ndef load(section, machine):\n"
    code += "    section.warn('is run by the plugin')\n    return Device(section, machine)\n"
    for section in ("display", "led_effect", "pwm_tool", "fan"):
        write_plugin(tmp_path, f"has_{section}", section, code)
    config = PRINTER + "\n[display]\n[led_effect glow]\n[pwm_tool laser]\n"
    report = check(tmp_path, config, str(tmp_path))
    assert report["errors"] == []
    assert [each["message"] for each in report["warnings"]] == [
        f"[{name}] is run by the plugin"
        for name in ("display", "led_effect glow", "pwm_tool laser")
    ]


@pytest.mark.parametrize("kind", ["polar", "limited_corexy", "generic_cartesian"])
def test_a_plugin_keeps_a_kinematics_that_hotbed_has_gained_since(tmp_path, kind):
    code = "def load(kind, section, *_): raise section.error('is run by the plugin')"
    write_plugin(tmp_path, "own_kinematics", kind, code, group="kinematics")
    config = PRINTER.replace("kinematics: corexy", f"kinematics: {kind}")
    errors = check(tmp_path, config, str(tmp_path))["errors"]
    assert "[printer] is run by the plugin" in [each["message"] for each in errors]


def test_a_broken_plugin_is_an_error_of_its_section(tmp_path):
    write_plugin(tmp_path, "lacks", "first", "import a_library_that_is_absent")
    write_plugin(tmp_path, "crashes", "second", "def load(section, machine): return [][0]")
    for name in ("one", "other"):
        write_plugin(tmp_path, name, "third", "")
    report = check(tmp_path, PRINTER + "\n[first]\n[second]\n[third]\n", str(tmp_path))
    first, second, third = (each["message"] for each in report["errors"])
    assert "a_library_that_is_absent" in first
    assert "IndexError" in second
    assert "uninstall one" in third


async def test_a_plugins_device_probe_and_driver_run_in_a_node(site, stack):
    lines, connections = [], []

    async def plot(reader, writer):
        connections.append(writer)
        while line := (await reader.readline()).strip():
            lines.append(line)
            writer.write(b"error: no such code\n" if line == b"G999" else b"ok\n")

    async with await asyncio.start_server(plot, "127.0.0.1", 0) as server:
        pen = f"pen=plotter:127.0.0.1:{server.sockets[0].getsockname()[1]}"
        await stack.start("--sim", 1, "--sim-speed", 20, "--printer", pen, PYTHONPATH=site)
        await use_the_devices(stack)
        await use_the_plotter(stack, lines)
        for writer in connections:
            writer.close()


async def use_the_devices(stack):
    stack.http.base_url = f"{stack.url}/printers/sim1"
    await stack.wait_for("webhooks", state="ready")
    config = stack.data / "printers/sim1/config/printer.cfg"
    solenoid = "[solenoid_probe]\nsolenoid_pin: PC14"
    config.write_text(config.read_text().replace("[probe]", solenoid) + BUZZER)
    await stack.post("/printer/firmware_restart")
    await stack.wait_for("buzzer front", beeps=0)
    await stack.wait_for("webhooks", state="ready")
    await stack.board("bed", tilt_x=0.7, tilt_y=0, warp=0)
    await stack.gcode("BEEP BUZZER=front\nG28\nG1 X175 Y100 Z5 F6000\nPROBE")
    await stack.wait_for("buzzer front", beeps=1)
    probe = await stack.status("solenoid_probe")
    assert probe["last_probe_position"][2] == pytest.approx(0.35, abs=0.01)


async def use_the_plotter(stack, lines):
    stack.http.base_url = f"{stack.url}/printers/pen"
    await stack.wait_for("webhooks", state="ready")
    await stack.upload("square.gcode", b"G0 X0 Y0 ; corner\nG1 X10\nG1 Y10\n", print="true")
    await stack.wait_for("print_stats", state="complete")
    assert lines == [b"G0 X0 Y0", b"G1 X10", b"G1 Y10"]

    async def history():
        return [job["status"] for job in (await stack.get("/server/history/list"))["jobs"]]

    async def is_recorded():
        return await history() == ["completed"]

    await until(is_recorded)
    for path, cause in {
        "/printer/gcode/script?script=G999": "no such code",
        "/printer/emergency_stop": "has no emergency stop",
        "/printer/restart": "cannot restart",
    }.items():
        response = await stack.http.post(path)
        assert response.is_error and cause in response.text, response.text
    for path in ("/api/printer", "/api/job", "/rr_status", "/rr_model"):
        assert (await stack.http.get(path)).is_success, path
    assert result(await stack.http.get("/server/info"))["klippy_state"] == "ready"
