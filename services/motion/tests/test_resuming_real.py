"""A print is cut off on real firmware, in an emulated ATmega2560. Its step pins are the judge."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest
from cut_bench import LOOK_S, Cuts, Verdict, begin_journal, judge, sliced, survey
from marlin_bench import driving
from motion_bench import Bench
from test_marlin_real import BAUD, STEPS_PER_MM, running

from harness.peers import peer
from harness.waiting import until
from hotbed_motion._checkpoint import Way
from hotbed_motion.clock import RealClock
from hotbed_motion.node.printing._checkpoints import CheckpointFiles

pytestmark = [pytest.mark.peer, pytest.mark.timeout(900)]
CYCLES_A_LOOK = int(16e6 * LOOK_S)


class StepTrace(Cuts):
    """The rig's steps, as samples of the nozzle's place while it moves."""

    def __init__(self, bench):
        (bench.folder / "trace").touch()
        super().__init__(bench)
        self._rests = []  # the samples that follow two seconds with no step
        self._at, self._look, self._partial = {"x": 5, "y": 5, "z": 2, "e": 0}, 0, ""

    def read_trace(self):
        *steps, self._partial = (self._partial + self._unread.read()).split("\n")
        for cycle, motor, direction in (step.split(",") for step in steps if step[0].isdigit()):
            if (look := int(cycle) // CYCLES_A_LOOK) != self._look:
                self.trace.append(tuple(self._at.values()))
                self._rests += [len(self.trace)] * (abs(look - self._look) * LOOK_S > 2)
                self._look = look
            self._at[motor] += (1 if int(direction) > 0 else -1) / STEPS_PER_MM[motor]
        return self.trace

    async def conclude(self, lines, cause, way):
        await until(lambda: self.bench["print_stats"]["state"] != "printing", 600)
        assert self.bench.ends[-1].outcome == "completed", self.bench.ends[-1].message
        # The rig buffers its trace, so the cut is found in it: the first rest in the printing.
        began = self.laid(lines)[0][0]
        left_at = next(index for index in self._rests if index > began)
        judge(self, lines, left_at, verdict := Verdict(0, "move", cause, ways=[way]))
        print(verdict)
        assert verdict.least_gap < 20, "it was not seen to cross the part"
        self._unread.close()
        return verdict


@asynccontextmanager
async def klipper_rig(folder):
    files = ["--pty", folder / "tty", "--report", folder / "report", "--trace", folder / "trace"]
    process = await asyncio.create_subprocess_exec(
        peer("HOTBED_RIG", "the rig's program"),
        peer("HOTBED_RIG_FIRMWARE", "Klipper's ELF"),
        *(*files, "--heat-speed", "10", "--start", "5,5,2"),
    )
    try:
        await until((folder / "tty").exists)
        yield process
    finally:
        process.terminate()
        await process.wait()


@pytest.mark.parametrize("cause", ["power", "crash"])
async def test_klippers_firmware_goes_on_after_a_cut_in_a_hop(tmp_path, shared, cause):
    bench, (text, lines) = Bench(tmp_path), sliced(layers=4)
    config = (shared / "rig/printer.cfg").read_text()
    bench.config.write_text(config.replace("@SERIAL@", str(tmp_path / "tty")))
    bench.clock = RealClock()
    async with klipper_rig(tmp_path) as rig:
        cuts = StepTrace(bench)
        await cuts.boot()
        cuts.file = begin_journal(bench, cuts.store, text)
        await bench.driver.start_print(cuts.file)
        await cuts.until(lambda: bench["print_stats"]["filament_used"] > 6)
        await cuts.until(lambda: 0.05 < bench["motion_report"]["live_position"][2] % 0.3 < 0.25)
        if cause == "power":
            rig.send_signal(signal.SIGUSR2)
        await cuts.die()
        await bench.wait(4)
        await cuts.boot()
        way = await cuts.resume()
        assert way == ("probe" if cause == "power" else "holds")
        verdict = await cuts.conclude(lines, cause, way)
        await cuts.die()
    assert not verdict.faults(), verdict


@pytest.mark.parametrize("build", ["plain", "ender"])
async def test_marlin_goes_on_after_its_board_has_lost_power(tmp_path, build):
    text, lines = sliced(layers=2, pieces=6, speed=8)
    store = CheckpointFiles(tmp_path)
    async with (
        running(tmp_path, build, "--trace", tmp_path / "trace") as rig,
        driving(tmp_path, rig.port, rate=BAUD, ready=False, store=store) as bench,
    ):
        await bench.state("ready")
        cuts, file = StepTrace(bench), begin_journal(bench, store, text)
        await bench.driver.start_print(file)
        await until(lambda: store.latest and store.latest.place.used[2] > 5.2, 300)
        await until(lambda: store.latest.z_range == (0.6, 0.6), 300)
        rig.process.send_signal(signal.SIGUSR2)
        await bench.state("shutdown")
        await bench.state("ready")
        await bench.driver.resume_print(file, Way("holds", await survey(bench, store.latest, file)))
        verdict = await cuts.conclude(lines, "power", "holds")
    assert not verdict.faults(), verdict
