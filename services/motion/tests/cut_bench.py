"""Cuts a print on the simulator off, resumes it, and judges by where the nozzle really went.

Run as a program, this is the simulator with a trace of its nozzle.
"""

import asyncio
import math
import random
import runpy
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

MOMENTS = ("move", "hop", "pause", "heat-up", "vase", "recovery")
CAUSES = ("power", "crash", "link", "shutdown")
LAYER_MM, HOP_MM, FULL_STEP_MM = 0.3, 0.4, 0.04
SPEED = 20.0
LOOK_S = 0.05  # the simulator's
BOX = (30, 30), (62, 42)
START = """M140 S40\nM104 S200\nG28\n{mesh}G90\nG1 Z3 F900
TEMPERATURE_WAIT SENSOR=extruder MINIMUM=195\n{mode}\nG92 E0\nM106 S128\n"""
MESH = "BED_MESH_CALIBRATE MESH_MIN=20,20 MESH_MAX=130,130\n"


class Line(NamedTuple):
    start: tuple
    end: tuple
    began_s: float  # of extrusion
    seconds: float


def sliced(is_vase=False, is_relative=True, has_mesh=False, layers=5, pieces=1, speed=SPEED):
    """Two small squares with a hop between them, or one vase. Gives the file and its lines."""
    text = START.format(mesh=MESH * has_mesh, mode="M83" if is_relative else "M82")
    lines, at, e = [], None, 0.0

    def feed(mm):
        nonlocal e, text
        e += mm
        return f"E{mm if is_relative else e:.5f}"

    def draw(point, speed):
        nonlocal at, text
        length = math.dist(at, point)
        text += (
            "G1 X{:g} Y{:g} Z{:.4f} ".format(*point) + f"{feed(length * 0.05)} F{speed * 60:g}\n"
        )
        lines.append(Line(at, point, sum(line.seconds for line in lines), length / speed))
        at = point

    for layer in range(1, layers + 1):
        z = layer * LAYER_MM
        for x in (30,) if is_vase else (30, 50):
            if not (is_vase and at):
                text += f"G1 {feed(-0.8)} F2100\nG1 Z{z + HOP_MM:.2f} F900\nG1 X{x} Y30 F3000\n"
                text += f"G1 Z{z:.2f} F900\nG1 {feed(0.8)} F2100\n"
                at = (x, 30, z)
            corners = [(x + 12, 30), (x + 12, 42), (x, 42), (x, 30)]
            for side, corner in enumerate(corners, 1):
                is_slow = (layer, x, side) == (3, 30, 2)  # one move lasts longer than 3 s
                start, end = at, (*corner, z + is_vase * LAYER_MM * side / 4)
                for piece in range(1, pieces + 1):
                    point = [a + (b - a) * piece / pieces for a, b in zip(start, end, strict=True)]
                    draw(tuple(point), 2.5 if is_slow else speed)
        text += f"SET_PRESSURE_ADVANCE ADVANCE=0.0{layer}\n"
    return f"{text}G1 Z10 F900\n", lines


def place_on(lines, point):
    """The second of extrusion at which the file passes a point, and how far Z is off there."""
    found = []
    for line in lines:
        (x0, y0, z0), (x1, y1, z1) = line.start, line.end
        along = (point[0] - x0) * (x1 - x0) + (point[1] - y0) * (y1 - y0)
        share = min(max(along / math.dist((x0, y0), (x1, y1)) ** 2, 0), 1)
        aside = math.dist(point[:2], (x0 + (x1 - x0) * share, y0 + (y1 - y0) * share))
        if aside < 0.25:
            off = abs(point[2] - z0 - (z1 - z0) * share)
            found.append((round(off / 0.1), aside, line.began_s + share * line.seconds, off))
    return min(found)[2:] if found else None


@dataclass
class Verdict:
    seed: int
    moment: str
    cause: str
    is_torn: bool = False
    ways: list = field(default_factory=list)
    skipped_s: float = 0.0
    repeated_s: float = 0.0
    z_error: float = 0.0
    least_gap: float = math.inf  # above the part, while it crossed it on the way back

    def faults(self):
        checks = {
            "skips": self.skipped_s > LOOK_S,  # the trace's resolution
            "repeats": self.repeated_s > 3,
            "is off in Z": self.z_error > FULL_STEP_MM,
            "touches": self.least_gap < 0.5,
        }
        return [fault for fault, is_there in checks.items() if is_there]


class Cuts:
    """A simulated printer whose host can die and come back."""

    def __init__(self, bench):
        self.bench, self._running = bench, None
        self.trace, self._unread = [], (bench.folder / "trace").open()

    async def boot(self):
        from hotbed_motion.drivers.klipper.driver import KlipperDriver
        from hotbed_motion.node.printing._checkpoints import CheckpointFiles

        bench = self.bench
        self.store = CheckpointFiles(bench.folder)
        bench.driver = KlipperDriver(bench.config, bench, bench.clock)
        bench.driver.keep_checkpoints(self.store)
        self._running = asyncio.create_task(bench.driver.run())
        await self.make_ready()

    async def make_ready(self):
        driver = self.bench.driver
        await self.until(lambda: driver.state != "startup")
        if driver.state != "ready":
            await driver.restart(firmware=True)
            await self.until(lambda: driver.state == "ready")

    async def until(self, condition, patience_s=200):
        deadline = self.bench.clock.now() + patience_s
        while not condition():
            assert self.bench.clock.now() < deadline, self.bench.console[-8:]
            await self.bench.wait(0.04)

    async def print(self, text):
        await self.bench.sim("set_temperature", name="extruder", temp=170)
        await self.bench.sim("set_temperature", name="heater_bed", temp=40)
        self.file = begin_journal(self.bench, self.store, text)
        await self.bench.driver.start_print(self.file)

    async def die(self):
        """As a killed process does: nothing more is written, and the board is told nothing."""
        self.store.subject = None
        self.store.close()
        session = self.bench.driver._session
        session._is_wound_down = True
        session.machine.shutting_down._listeners.clear()
        session.machine.shut_down("killed")
        self._running.cancel()
        with suppress(asyncio.CancelledError):
            await self._running

    async def cut(self, cause, tear=None):
        bench = self.bench
        if cause == "link":
            await bench.sim("unplug")
            await bench.wait(4)
            await bench.sim("replug", reset=False)
        elif cause == "shutdown":
            bench.driver.emergency_stop("M112")
            await bench.wait(1)
        else:
            if cause == "power":
                self.store.subject = None
                await bench.sim("reset")
            await self.die()
            await bench.wait(4)
            if tear:
                slots = [bench.folder / "recovery-v1" / name for name in "ab"]
                newest = slots[self.store._sequence % 2]
                newest.write_bytes(newest.read_bytes()[: tear.randrange(600)])
            return await self.boot()
        return await self.make_ready()

    async def outlook(self):
        self.part = await survey(self.bench, self.store.latest, self.file)
        return self.bench.driver.ways_back(self.store.latest, self.part, None)

    async def resume(self, preferred=("holds", "probe")):
        from hotbed_motion._checkpoint import Way

        outlook, is_fresh = await self.outlook(), self.store.latest.is_before_first_line
        safe = [way for way in preferred if is_fresh or way not in outlook.refusals]
        assert safe, outlook.refusals
        await self.bench.driver.resume_print(self.file, Way(safe[0], self.part, outlook.spot))
        return "from the start" if is_fresh else safe[0]

    async def prints_on(self, lines, first):
        stats = self.bench["print_stats"]
        while stats["state"] == "printing" and len(self.laid(lines, first)) < 30:
            await self.bench.wait(2)
            stats = self.bench["print_stats"]
        assert stats["state"] != "error", stats["message"]

    def read_trace(self):
        self.trace += [tuple(map(float, line.split())) for line in self._unread.readlines()]
        return self.trace

    def laid(self, lines, first=0):
        """For each sample at which it printed: its index, its second in the file, and Z's error."""
        trace, found = self.read_trace(), []
        for index in range(max(first, 1), len(trace) - 1):
            before, now, after = trace[index - 1 : index + 2]
            is_laying = all(
                b[3] > a[3] and b[:2] != a[:2] for a, b in pairwise((before, now, after))
            )
            if is_laying and (place := place_on(lines, now)):
                found.append((index, *place))
            else:
                assert not is_laying or now[2] > 3, f"it printed at {now}, off the file's path"
        return found


def begin_journal(bench, store, text):
    from hotbed_motion.node.printing._checkpoints import Subject
    from hotbed_proto.farm import PrintFact
    from hotbed_proto.files import FileRef

    file = bench.file(text)
    store.subject = Subject(
        PrintFact("one", FileRef(file.name, "", file.size, 0), 0), "", file.size
    )
    return file


async def survey(bench, cut, file):
    from hotbed_motion.rehearsal._survey import survey_part
    from hotbed_motion.rehearsal.messages import Setup, _Survey

    status = {name: dict(bench[name] or {}) for name in bench.driver.objects()}
    setup = Setup(str(file.path), str(bench.config), status, is_idle=False)
    return await survey_part(_Survey(setup, cut.place.end, cut.read_until))


@asynccontextmanager
async def open_cuts(folder, extra="", edit=lambda config: config):
    from motion_bench import Bench

    from harness.waiting import until
    from hotbed_motion.clock import LockstepClock
    from hotbed_sim import standard_config

    bench, sim = Bench(folder), folder / "sim"
    bench.config.write_text(f"{edit(standard_config(sim / 'mcu'))}\n{extra}")
    arguments = [folder / "trace", "--dir", sim, "--speed", "1000", "--config", bench.config]
    process = await asyncio.create_subprocess_exec(sys.executable, __file__, *arguments)
    bench.clock = cuts = None
    try:
        await until((sim / "mcu").exists)
        bench.clock, cuts = LockstepClock(sim / "clock"), Cuts(bench)
        await cuts.boot()
        yield cuts
    finally:
        try:
            if cuts:
                cuts._unread.close()
                await cuts.die()
        finally:
            if bench.clock:
                bench.clock.close()
            process.terminate()
            await process.wait()


async def seeded_cut(folder, seed):
    """Seeds take the moments and the causes in turn. One in three power cuts tears the journal."""
    dice = random.Random(seed)
    moment, cause = MOMENTS[seed % 6], ("power", *CAUSES)[seed % 5]
    verdict = Verdict(seed, moment, cause, cause == "power" and dice.random() < 0.5)
    has_mesh = dice.random() < 0.2
    text, lines = sliced(
        moment == "vase", dice.random() < 0.5, has_mesh, 9 if moment == "vase" else 5
    )
    async with open_cuts(folder) as cuts:
        bench = cuts.bench
        if has_mesh:
            await bench.sim("bed", tilt_x=0.4, tilt_y=-0.3)
        await cuts.print(text)
        await _wait_for_moment(cuts, moment, dice)
        await cuts.cut(cause, dice if verdict.is_torn else None)
        left_at = len(cuts.read_trace())
        preferred = dice.choice([("holds", "probe")] * 3 + [("probe",)])
        if preferred == ("probe",):  # the gantry has sagged a little, or the bed
            await bench.sim("slip", name="stepper_z", mm=dice.uniform(0, 1))
        verdict.ways.append(await cuts.resume(preferred))
        if moment == "recovery":
            await cuts.until(lambda: any("lifting" in line for line in bench.console))
            await bench.wait(dice.uniform(0, 6))
            await cuts.cut(cause, dice if verdict.is_torn else None)
            verdict.ways.append(await cuts.resume(preferred))
        await cuts.prints_on(lines, len(cuts.read_trace()))
        judge(cuts, lines, left_at, verdict)
    return verdict


async def _wait_for_moment(cuts, moment, dice):
    bench = cuts.bench
    if moment == "heat-up":
        return await bench.wait(dice.uniform(1.5, 9))
    await cuts.until(lambda: bench["print_stats"]["filament_used"] > 0.5)
    await bench.wait(dice.uniform(3, 18))
    if moment == "hop":
        await cuts.until(lambda: 0.05 < cuts.read_trace()[-1][2] % LAYER_MM < 0.25)
    elif moment == "pause":
        await bench.driver.pause()
        await bench.run("G91\nG1 E-1 F2100\nG1 Z5 F600\nG90\nG1 X10 Y10 F6000\nM104 S150")
        await bench.wait(dice.uniform(0, 7))
    return None


def judge(cuts, lines, left_at, verdict):
    laid, trace = cuts.laid(lines), cuts.trace
    before, after = [s for s in laid if s[0] < left_at], [s for s in laid if s[0] >= left_at]
    assert after, "it never printed again"
    for (_, earlier, _), (_, later, _) in pairwise([(0, 0.0, 0), *laid]):
        verdict.repeated_s = max(verdict.repeated_s, earlier - later)
    # A sample counts only between two others that print, so a line's ends are seen late.
    reached_s = max((second for _, second, _ in before), default=0.0)
    verdict.skipped_s = max(after[0][1] - reached_s - 2 * LOOK_S, 0.0)
    verdict.z_error = max(off for _, _, off in after)
    if not before:
        return
    top, ((left, front), (right, back)) = max(trace[index][2] for index, _, _ in before), BOX
    # The way back ends where its last descent does. What follows are the file's own moves.
    span = range(left_at, after[0][0])
    landed = max((index for index in span if trace[index][2] > top + 2), default=span.stop)
    while landed < span.stop and trace[landed + 1][2] < trace[landed][2]:
        landed += 1
    for at, then in pairwise(trace[left_at : landed + 1]):
        is_over = left - 1 < then[0] < right + 1 and front - 1 < then[1] < back + 1
        if is_over and math.dist(at[:2], then[:2]) > 0.05 and then[3] <= at[3]:
            verdict.least_gap = min(verdict.least_gap, then[2] - top)
        if is_over and then[2] < top - 2 * LAYER_MM:
            verdict.least_gap = min(verdict.least_gap, then[2] - top)


def _trace_into(path):
    from hotbed_sim.hardware.observer import Observer

    trace, measure = Path(path).open("w", buffering=1), Observer._measure_gap  # noqa: SIM115

    def measure_and_trace(observer):
        measure(observer)
        now = observer._timeline.now
        x, y, _ = observer._kinematics.nozzle_at(now)
        e = observer._extruders[0].mm_at(now)
        trace.write(f"{x:.4f} {y:.4f} {observer._bed.gap_at(now):.4f} {e:.4f}\n")

    Observer._measure_gap = measure_and_trace


if __name__ == "__main__":
    _trace_into(sys.argv.pop(1))
    runpy.run_module("hotbed_sim", run_name="__main__")
