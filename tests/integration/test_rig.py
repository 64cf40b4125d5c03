"""The whole stack against real Klipper firmware, on an emulated ATmega2560 with motors and heaters.

Set HOTBED_RIG to the rig's program and HOTBED_RIG_FIRMWARE to the firmware's ELF file. These run in
real time, for about twenty-five minutes. All that they assert of the machine is read off its pins.
"""

import asyncio
import gzip
import json
import os
import re
import signal
from contextlib import suppress

import pytest

from harness.peers import peer
from harness.stack import hotbed
from harness.waiting import until

pytestmark = [pytest.mark.peer, pytest.mark.timeout(400)]

MOTORS = {"x": "stepper_x", "y": "stepper_y", "z": "stepper_z", "e": "extruder"}
TILT_X, TILT_Y, WARP = 0.3, -0.2, 0.15
UNEVEN_BED = ("--tilt", f"{TILT_X},{TILT_Y}", "--warp", WARP)
# What Klipper's own host makes the rig count for part.gcode, over the uneven bed with a mesh.
KLIPPER_STEPS = {
    "cartesian": {"x": -800, "y": -800, "z": 811, "e": 10588},
    "corexy": {"x": -1600, "y": 0, "z": 811, "e": 10588},
}


class Rig:
    def __init__(self, folder, reference, stack):
        self.stack = stack
        self.part = reference / "part.gcode"
        self.config = folder / "config" / "printer.cfg"
        self.process = None
        self._folder, self._reference = folder, reference

    async def start(self, *flags, kinematics="cartesian", sections=""):
        port = self._folder / "tty"
        text = (self._reference / "printer.cfg").read_text().replace("@SERIAL@", str(port))
        if "--tilt" not in flags:
            text = text.partition("[probe]")[0]  # a flat bed needs neither it nor the mesh
        text += sections
        self.config.parent.mkdir()
        self.config.write_text(re.sub("kinematics: .*", f"kinematics: {kinematics}", text))
        flags += ("--corexy",) * (kinematics == "corexy")
        flags += ("--pty", port, "--report", self._folder / "report.json", "--heat-speed", 10)
        command = (
            peer("HOTBED_RIG", "the rig's program"),
            peer("HOTBED_RIG_FIRMWARE", "Klipper's ELF"),
        )
        # The host goes first, however long it takes: faults are timed from the rig's start.
        await self.stack.start("--compact", "--printer", f"rig=klipper:{self.config}")
        # In a session of its own, it gets its own share of a busy machine.
        self.process = await asyncio.create_subprocess_exec(
            *command, *map(str, flags), start_new_session=True
        )
        await self.stack.wait_for("webhooks", state="ready")

    def _last_report(self):
        with suppress(FileNotFoundError):
            return json.loads((self._folder / "report.json").read_text())
        return {"sequence": -1}

    async def report(self):
        before = self._last_report()["sequence"]
        self.process.send_signal(signal.SIGUSR1)
        await until(lambda: self._last_report()["sequence"] > before)
        return self._last_report()

    async def report_when(self, condition):
        async def matching():
            return report if condition(report := await self.report()) else None

        return await until(matching, 120, poll_s=0.1)

    async def heat_at_full_power(self):
        await self.stack.gcode("M104 S270\nM140 S120")
        return await self.report_when(lambda r: all(h["pin_on"] for h in r["heaters"].values()))

    async def heaters_off_at(self):
        """The rig's time at which the last heater went off, once all have stayed so for a while."""
        return last_heat(await self.report_when(lambda r: r["sim_s"] - last_heat(r) > 2))

    async def shutdown_message(self):
        return (await self.stack.wait_for("webhooks", 120, state="shutdown"))["state_message"]

    async def restart_firmware(self):
        await self.stack.post("/printer/firmware_restart")
        await self.stack.wait_for("webhooks", state="ready")

    def planned_steps(self, config=None):
        config = config or self.config
        plan = json.loads(hotbed("plan", self.part, "--config", config, "--json").stdout)
        measured("planned", plan["steps"])
        return plan["steps"]

    async def print_part(self):
        await self.stack.upload("part.gcode", self.part.read_bytes())
        await self.stack.post("/printer/print/start", filename="part.gcode")

        async def ended():
            stats = await self.stack.status("print_stats")
            return stats.get("state") not in ("standby", "printing") and stats

        stats = await until(ended, 300, poll_s=1)
        report = await self.report()
        assert stats["state"] == "complete", f"{await self.stack.status('webhooks')} {report}"
        measured({key: report[key] for key in ("gap", "serial", "max_lag_s")})
        measured(steps(report), steps(report, "abs_steps"))
        assert not any(steps(report, "ignored_steps").values())
        return report


def measured(*figures):
    """For `pytest -rP`."""
    print("measured:", *figures)


def steps(report, kind="net_steps"):
    return {name: motor[kind] for name, motor in report["motors"].items()}


def steps_between(earlier, later):
    before, after = steps(earlier, "abs_steps"), steps(later, "abs_steps")
    return {section: after[name] - before[name] for name, section in MOTORS.items()}


def last_heat(report):
    return max(heater["last_on_s"] or 0 for heater in report["heaters"].values())


def bed_height(x, y):
    u, v = x / 200, y / 200
    return TILT_X * u + TILT_Y * v + 16 * WARP * u * (1 - u) * v * (1 - v)


@pytest.fixture
async def rig(tmp_path, shared, stack):
    rig = Rig(tmp_path, shared / "rig", stack)
    yield rig
    if rig.process:
        rig.process.terminate()
        await rig.process.wait()


async def test_the_steps_on_the_pins_are_those_of_the_plan(rig):
    await rig.start()
    await rig.stack.gcode("G28")
    homed = await rig.report()
    assert steps(homed) == {"x": -2400, "y": -2400, "z": -3200, "e": 0}

    printed = await rig.print_part()

    measured(peaks := [heater["peak_temp"] for heater in printed["heaters"].values()])
    assert steps_between(homed, printed) == rig.planned_steps()
    assert steps(printed) == KLIPPER_STEPS["cartesian"] | {"z": (10 - 8) * 400}
    assert peaks == pytest.approx([200, 60], abs=3)


async def test_a_blended_print_gets_the_steps_of_its_plan(rig, tmp_path):
    await rig.start(sections="\n[path_blending]\ntolerance: 0.05\n")
    await rig.stack.gcode("G28")
    homed = await rig.report()

    printed = await rig.print_part()

    assert steps_between(homed, printed) == (blended := rig.planned_steps())
    assert steps(printed) == KLIPPER_STEPS["cartesian"] | {"z": (10 - 8) * 400}
    # A rounded corner turns back sooner, so these can't be the steps of a plain print.
    plain = tmp_path / "plain.cfg"
    plain.write_text(rig.config.read_text().partition("[path_blending]")[0])
    assert blended["stepper_x"] < rig.planned_steps(plain)["stepper_x"]


async def test_a_sliced_part_gets_the_steps_of_its_plan_through_noise(rig, shared, tmp_path):
    sliced = gzip.decompress((shared / "motion/cases/cartesian.gcode.gz").read_bytes())
    rig.part = tmp_path / "two-minutes.gcode"
    rig.part.write_bytes(b"\n".join([b"M109 S215", *sliced.splitlines()[:1500], b"M400"]))
    await rig.start("--drop", 0.0015, "--corrupt", 0.0015)
    await rig.stack.gcode("G28")
    homed = await rig.report()

    printed = await rig.print_part()

    assert steps_between(homed, printed) == rig.planned_steps()


@pytest.mark.parametrize(
    ("kinematics", "noise"),
    [("cartesian", 0), ("corexy", 0), *(("cartesian", noise) for noise in (0.001, 0.003, 0.01))],
)
async def test_a_print_follows_the_probed_bed_with_noise_from_the_start(rig, kinematics, noise):
    await rig.start(*UNEVEN_BED, "--drop", noise / 2, "--corrupt", noise / 2, kinematics=kinematics)
    await rig.stack.gcode("G28\nBED_MESH_CALIBRATE")
    probed = (await rig.stack.status("bed_mesh"))["probed_matrix"]
    for row, y in zip(probed, (20, 100, 180), strict=True):
        one_step = 1 / 400
        assert row == pytest.approx([bed_height(x, y) for x in (20, 100, 180)], abs=one_step)

    printed = await rig.print_part()

    assert steps(printed) == KLIPPER_STEPS[kinematics]
    assert printed["gap"]["printing_min"] > 0.18
    assert printed["gap"]["printing_max"] < 0.81
    assert (printed["serial"]["dropped_in"] > 0) == (noise > 0)


@pytest.mark.parametrize("heater", ["hotend", "bed"])
async def test_a_detached_sensor_ends_all_heating(rig, heater):
    await rig.start(f"--detach-{heater}-sensor", 30)
    await rig.stack.gcode("M104 S200\nM140 S60")

    message = await rig.shutdown_message()

    measured(off_after := await rig.heaters_off_at() - 30, message)
    assert "sensor" in message
    assert -1 < off_after < 1.3  # four readings, 0.3 s apart


@pytest.mark.parametrize(
    ("heater", "command", "detach_s", "limit_s"),
    [("hotend", "M104 S200", 55, 10), ("bed", "M140 S120", 25, 65)],
)
async def test_a_detached_heater_ends_all_heating(rig, heater, command, detach_s, limit_s):
    await rig.start(f"--detach-{heater}-heater", detach_s)
    await rig.stack.gcode(command)

    message = await rig.shutdown_message()

    measured(off_after := await rig.heaters_off_at() - detach_s, message)
    assert "not heating" in message
    assert 0 < off_after < limit_s


async def test_a_board_that_resets_while_heating_is_noticed_every_time(rig):
    await rig.start()
    for _ in range(9):
        await rig.heat_at_full_power()
        rig.process.send_signal(signal.SIGUSR2)

        assert "restarted" in await rig.shutdown_message()

        await rig.restart_firmware()
        assert not any(heater["pin_on"] for heater in (await rig.report())["heaters"].values())


async def test_the_heaters_go_off_within_3_s_of_the_host_being_killed(rig):
    await rig.start()
    await rig.heat_at_full_power()
    with rig.stack.no_restarts():
        os.kill(rig.stack.pids()["motion-rig"], signal.SIGKILL)
        killed_at = (await rig.report())["sim_s"]
        measured(off_after := await rig.heaters_off_at() - killed_at)
        assert off_after < 3

    async def explained():
        return "shut down" in (await rig.stack.status("webhooks")).get("state_message", "")

    await until(explained)
    await rig.restart_firmware()


async def test_an_emergency_stop_ends_a_move_and_a_restart_recovers(rig):
    await rig.start()
    await rig.stack.gcode("G28")
    await rig.heat_at_full_power()
    await rig.stack.gcode("G1 X200 F120")
    moving = await rig.report_when(lambda report: report["position"]["x"] > 1)

    await rig.stack.post("/printer/emergency_stop")

    stopped = await rig.report_when(lambda r: not any(steps(r, "enabled").values()))
    measured(last_heat(stopped) - moving["sim_s"])
    assert stopped["position"]["x"] < 200
    assert not any(heater["pin_on"] for heater in stopped["heaters"].values())

    await rig.restart_firmware()
    await rig.stack.gcode("G28")
    homed = await rig.report()
    assert homed["chip"]["resets"] > stopped["chip"]["resets"]
    assert [homed["position"][axis] for axis in "xyz"] == [0, 0, 0]


async def test_a_config_on_which_the_firmware_shuts_down_is_undone(rig):
    await rig.start()
    stack, good = rig.stack, rig.config.read_text()
    # It passes every check, but the firmware finds the cold nozzle out of its range.
    too_warm = re.sub(r"(?s)(\[extruder\].*?min_temp:) *\d+", r"\1 100", good, count=1)
    too_warm = re.sub(r"min_extrude_temp: *\d+", "min_extrude_temp: 170", too_warm)
    push = {"path": "printer.cfg", "content": too_warm, "all": True}
    reply = await stack.http.post("/farm/config/push", json=push, timeout=120)
    assert reply.json()["printers"][0]["state"] == "failed", reply.text
    await stack.wait_for("config_versions", loaded=2, offer=1)
    assert "RESTORE_CONFIG" in await rig.shutdown_message()
    await stack.gcode("RESTORE_CONFIG")
    await stack.wait_for("config_versions", loaded=3, last_good=3)
    assert rig.config.read_text() == good
    await rig.heat_at_full_power()
