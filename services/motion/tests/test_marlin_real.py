"""The driver on real Marlin, in an emulated ATmega2560 whose pins say what really happened.

docs/guides/marlin.md says how each build is set up.
"""

import asyncio
import json
import re
import signal
from contextlib import asynccontextmanager
from functools import reduce
from operator import xor

import pytest
from marlin_bench import driving, killed_in_a_print

from harness.peers import peer
from harness.waiting import until
from hotbed_motion.drivers.marlin import _prompts
from hotbed_motion.drivers.marlin.firmware import Firmware

pytestmark = [pytest.mark.peer, pytest.mark.timeout(900)]
BUILDS = {
    "plain": ("HOTBED_MARLIN_PLAIN", "Marlin 2.1 for the rig"),
    "full": ("HOTBED_MARLIN_FULL", "Marlin 2.1 for the rig, with ADVANCED_OK, prompts and runout"),
    "ender": ("HOTBED_MARLIN_ENDER", "the Ender 3's Marlin 1.1 for the rig"),
}
every_build = pytest.mark.parametrize("build", BUILDS)
BAUD = 250000
START = "G28\nG90\nM83\nM109 S200\nG1 X20 Y20 Z1 F6000\n"
ENDLESS = START + "G1 X30 E0.1 F3000\nG1 X20 E0.1\n" * 5000
STEPS_PER_MM = {"x": 80, "y": 80, "z": 400, "e": 100}


class Rig:
    def __init__(self, folder, process):
        self.port, self.wire, self.process = folder / "tty", folder / "wire", process
        self._report = folder / "report.json"

    def _read(self):
        return json.loads(self._report.read_text()) if self._report.exists() else {"sequence": -1}

    async def report(self):
        before = self._read()["sequence"]
        self.process.send_signal(signal.SIGUSR1)
        await until(lambda: self._read()["sequence"] > before)
        return self._read()

    async def place(self):
        """In mm: the axes from their switches, and the filament that was fed."""
        report = await self.report()
        return report["position"] | {"e": report["motors"]["e"]["net_steps"] / STEPS_PER_MM["e"]}

    async def is_heating(self):
        report = await self.report()
        return report["sim_s"] - (report["heaters"]["hotend"]["last_on_s"] or -9) < 2

    async def goes_cold(self):
        async def is_off():
            return not await self.is_heating()

        await until(is_off, poll_s=0.3)


@asynccontextmanager
async def running(folder, build, *flags):
    program = peer("HOTBED_RIG", "the rig's program")
    files = ["--pty", folder / "tty", "--report", folder / "report.json", "--wire", folder / "wire"]
    pace = ["--lazy", "--slip", "--heat-speed", "10", "--start", "5,5,2"]
    process = await asyncio.create_subprocess_exec(
        program, peer(*BUILDS[build]), *files, *pace, *flags
    )
    try:
        await until((folder / "tty").exists)
        yield Rig(folder, process)
    finally:
        if process.returncode is None:
            process.terminate()
        await process.wait()


@asynccontextmanager
async def printer(folder, build, *flags, extra=""):
    async with (
        running(folder, build, *flags) as rig,
        driving(folder, rig.port, extra, rate=BAUD, ready=False) as bench,
    ):
        await bench.state("ready")
        yield rig, bench


async def ends(bench, outcome):
    await until(lambda: bench.ends, 800)
    assert bench.ends.pop().outcome == outcome, bench["print_stats"]["message"]


async def has_printed_a_little(bench):
    before = bench["print_stats"]["filament_used"]
    await until(lambda: bench["print_stats"]["filament_used"] > before + 4, 120)


@every_build
async def test_a_file_is_read_as_the_firmware_reads_it_and_a_pause_leaves_no_trace(tmp_path, build):
    odd = """G1 X60 E2 F1800\nG1 E-1,500000\nG1 X70 Y30 E-0.4 F0\nG1 X50 Y{machine_depth}
        G1 Y30\nM220 B\nM220 S150\n@pause ; magnets\nG2 X70 Y30 R10 E1\nM220 R\nM104 S{temperature}
        M106 S127.5\nM9999\ng1x72 e1\nG 1 Y32\nM0\nG1 Y35 E1\nG92 E0\nG90\nG1 E1\nG1 E1
        G1 Y{machine_depth}"""
    y = 0 if build == "ender" else 35  # Marlin 1 reads an axis with no number as 0
    async with printer(tmp_path, build) as (rig, bench):
        size = [235, 235, 250] if build == "ender" else [210, 210, 220]
        assert bench["toolhead"]["axis_maximum"][:3] == size
        await bench.run("G28")
        home = await rig.place()  # it stops a few steps past its switches, and not always as many
        await bench.print("M83\nG1 E-0.3 F900\n" + START.removeprefix("G28\n") + odd)
        for _ in range(2):
            await until(lambda: bench["print_stats"]["state"] != "printing", 120)
            await bench.run("G91\nG1 X3 Z1")
            await bench.driver.resume()
        await ends(bench, "completed")
        # Marlin 2 takes G90 to undo M83, and Marlin 1 does not.
        fed = 2 - 1 - 0.4 + 1 + 1 + 1 + (2 if build == "ender" else 1)
        place = {axis: at - home[axis] for axis, at in (await rig.place()).items()}
        assert place == pytest.approx({"x": 72, "y": y, "z": 1, "e": fed}, abs=0.021)
        assert bench["toolhead"]["position"][:3] == [72, y, 1]
        assert bench["print_stats"]["filament_used"] == pytest.approx(fed)
        assert bench["gcode_move"]["speed_factor"] == (1.5 if build == "ender" else 1)
        assert not bench["marlin"]["resends"] and not bench.console_lines("TF printing")
        # Only M9999 is reported, and Marlin 1.1 ignores an unknown M code in silence.
        assert len(bench.console_lines("Unknown command")) == (0 if build == "ender" else 1)


def changed_lines_that_passed(wire):
    """Two faults in a line can cancel out in its one-byte checksum, and no host can tell."""
    passed, expected = [], 1
    for body, number, stated in re.findall(rb"> +(N(\d+)[^\n]*)\*(\d+)", wire):
        if int(number) == expected and reduce(xor, body) == int(stated):
            passed.append(body.removeprefix(b"N" + number))
            expected += 1
    moves = passed[passed.index(b" G91") :]
    return [line for line in moves if not re.fullmatch(rb" (G1 X-?0\.5 E0\.04|G91|M\d+)", line)]


async def test_at_three_bad_bytes_in_a_thousand_each_relative_move_runs_once(tmp_path):
    moves = "G1 X0.5 E0.04\nG1 X-0.5 E0.04\n" * 1250

    async def print_on(build):
        (folder := tmp_path / build).mkdir()
        async with printer(folder, build, "--drop", "0.0015", "--corrupt", "0.0015") as (
            rig,
            bench,
        ):
            await bench.print(f"{START}G91\n{moves}")
            await ends(bench, "completed")
            fed, changed = (
                (await rig.place())["e"],
                changed_lines_that_passed(rig.wire.read_bytes()),
            )
            print(build, "fed", fed, "after", bench["marlin"]["resends"], "resends;", changed)
            assert bench["marlin"]["resends"] > 100
            assert fed == 100 or any(not re.fullmatch(rb" ?G1[^E]*E0\.04", c) for c in changed)

    await asyncio.gather(*map(print_on, BUILDS))


@every_build
async def test_a_cancel_ends_a_wait_for_heat_and_a_stop_needs_a_reset(tmp_path, build):
    async with printer(tmp_path, build) as (rig, bench):
        await bench.print("M109 S200\nG4 S100")
        await until(lambda: bench["extruder"]["temperature"] > 199)  # the firmware's wait by now
        await bench.driver.cancel()
        await rig.goes_cold()
        await bench.print("M104 S200\nG4 S100")
        await until(rig.is_heating)
        bench.driver.emergency_stop("Stop")
        await rig.goes_cold()
        rig.process.send_signal(signal.SIGUSR2)  # in place of DTR
        await bench.driver.restart(firmware=True)
        await bench.state("ready")
        await bench.run(filament(True))  # the rig's reset leaves that pin low
        await bench.print(ENDLESS)
        await has_printed_a_little(bench)
        rig.process.send_signal(signal.SIGUSR2)
        await until(lambda: "reset itself" in bench.ends[-1].message)
        await bench.state("ready")


@every_build
async def test_a_node_that_was_killed_cools_the_board_when_it_returns(tmp_path, build):
    async with running(tmp_path, build) as rig:

        async def is_printing():
            return (await rig.place())["e"] > 1

        await killed_in_a_print(tmp_path, rig.port, BAUD, ENDLESS, is_printing)
        async with driving(tmp_path, rig.port, rate=BAUD, ready=False) as bench:
            await bench.state("ready")
            assert bench.console_lines("still heating extruder to 200 °C")
            await rig.goes_cold()


@every_build
async def test_the_motors_hold_through_a_wait_longer_than_the_firmwares_timeout(tmp_path, build):
    async with printer(tmp_path, build) as (rig, bench):
        await bench.run("G28\nM84 S3\nM109 S200")
        motors = (await rig.report())["motors"]
        assert all(motors[axis]["enabled"] for axis in "xyz")
        await until(lambda: bench["toolhead"]["homed_axes"] == "")
        await bench.run("G28 XY\nM84 S0\nM84 YZ")
        motors = (await rig.report())["motors"]
        assert bench["toolhead"]["homed_axes"] == "x"
        assert [axis for axis in "xyz" if motors[axis]["enabled"]] == ["x"]


def filament(is_present):
    """The sensor's pin is driven from inside, since the rig has no such switch."""
    return f"M42 I P4 S{255 * is_present}"


async def test_a_runout_pauses_each_time_and_a_cancel_gets_through_the_purge_prompt(tmp_path):
    short = "M603 U2 L2\n"
    async with printer(tmp_path, "full") as (rig, bench):
        await bench.print(short + ENDLESS)
        await has_printed_a_little(bench)
        firmware = bench.driver._session.machine.part(Firmware)
        for last_step in ("resume", "cancel"):
            asked = len(bench.console_lines(_prompts.WAITING))
            # Queued in one go, so that the filament is back before the sensor is switched on again.
            for line in (filament(False), "G4 P500", filament(True)):
                firmware.send(line)
            for prompt in (1, 2):
                await until(lambda: len(bench.console_lines(_prompts.WAITING)) >= asked + prompt)  # noqa: B023
                assert bench["print_stats"]["state"] == "paused"
                await getattr(bench.driver, "resume" if prompt == 1 else last_step)()
            if last_step == "resume":
                await has_printed_a_little(bench)
        await ends(bench, "cancelled")
        await rig.goes_cold()
        await bench.run("M400")
        assert (await rig.place())["z"] > 10
        assert "runout ON" in await bench.run("M412")


async def test_m600_is_resumed_through_both_prompts_and_the_print_ends_in_its_place(tmp_path):
    async with printer(tmp_path, "full") as (rig, bench):
        await bench.run("G28")
        home = await rig.place()
        await bench.print(START.removeprefix("G28\n") + "M600 U2 L2\nG1 X40 E1\n")
        await until(lambda: bench["print_stats"]["state"] == "paused", 120)
        await bench.resume_until_printing()
        await ends(bench, "completed")
        assert bench.console_lines("PurgeMore|M876 S0")
        place = await rig.place()
        assert [place[axis] - home[axis] for axis in "xyz"] == pytest.approx([40, 20, 1], abs=0.001)
