"""The twin run's printers with a Beacon or a Cartographer, for tests on the bench."""

import asyncio
import tomllib
from pathlib import Path

from motion_bench import open_bench

TWIN = Path(__file__).parents[3] / "tests/twin"
PRINTER = (TWIN / "printers/scanning.cfg").read_text()
_SCENARIOS = tomllib.loads((TWIN / "scenarios/scanners.toml").read_text())
PROBES = {name: _SCENARIOS[name]["config"] for name in ("beacon", "scanner", "cartographer")}
TOUCH_HOME = {
    "beacon": "G28 Z METHOD=CONTACT CALIBRATE=0",
    "scanner": "CARTOGRAPHER_TOUCH",
    "cartographer": "CARTOGRAPHER_TOUCH_HOME",
}
BED = {"tilt_x": 0.3, "tilt_y": -0.2, "warp": 0.25}


def open_probe(folder, kind, extra="", *, has_model=True, ready=True):
    parts = [part for part in PROBES[kind].split("\n\n") if has_model or "model " not in part]
    return open_bench(folder, "\n\n".join([*parts, extra]), config=PRINTER, ready=ready)


def mesh_error(mesh, bed=BED, near=(0, 0), far=(120, 120), zero=(60, 60)):
    """The worst difference from the simulator's bed. Without `zero`, any one offset is allowed."""

    def height(x, y):
        u, v = ((at - a) / (b - a) for at, a, b in zip((x, y), near, far, strict=True))
        return bed["tilt_x"] * u + bed["tilt_y"] * v + 16 * bed["warp"] * u * (1 - u) * v * (1 - v)

    (left, front), (right, back), rows = mesh["mesh_min"], mesh["mesh_max"], mesh["probed_matrix"]
    dx, dy = (right - left) / (len(rows[0]) - 1), (back - front) / (len(rows) - 1)
    errors = [
        z - height(left + i * dx, front + j * dy)
        for j, row in enumerate(rows)
        for i, z in enumerate(row)
    ]
    if zero is None:
        return (max(errors) - min(errors)) / 2
    return max(abs(error + height(*zero)) for error in errors)


async def gap(bench):
    """The nozzle's true height: `now`, and the `lowest` since the last look."""
    if bench.driver.state == "ready":
        await bench.run("M400")
    report = await bench.sim()
    await bench.sim("mark")
    return report["gap"]


async def z_error(bench):
    return (await gap(bench))["now"] - bench["toolhead"]["position"][2]


async def fail_on_the_way_down(bench, kind, fault, script):
    """The coil fails at a height of about 7 mm. Returns the script's task."""
    await bench.run("G1 Z9 F1200\nM400")
    running = asyncio.create_task(bench.run(script))
    while (await bench.sim())["gap"]["now"] > 7.5:
        await bench.wait(0.05)
    await bench.sim("coil", name=kind, fault=fault)
    return running


async def restart(bench, command="FIRMWARE_RESTART"):
    await bench.run(command)
    await bench.state("startup")
    await bench.state("ready")
