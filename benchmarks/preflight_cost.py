"""The CPU time of a preflight and of a start, on the standard printer and with many macros.

    python benchmarks/preflight_cost.py [MACROS]

It counts the node and the processes that it starts. Each file is new, so nothing is remembered.
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import httpx
from kit import HOTBED, free_port, ready_host, serving

from hotbed_sim import standard_config

RUNS = 5
MACRO = """
[gcode_macro PARK_{number}]
variable_lift: {number}
gcode:
    {{% set head = printer.toolhead %}}
    {{% set room = head.axis_maximum.z - head.position.z %}}
    {{% set speed = params.SPEED|default(100)|float * 60 %}}
    {{% if "xyz" not in head.homed_axes %}}
        G28
    {{% endif %}}
    SAVE_GCODE_STATE NAME=park
    {{% for step in range(3) %}}
        {{% if room > step and printer.extruder.temperature < params.HOT|default(300)|int %}}
            G1 Z{{[head.position.z + step, lift + 5]|min|round(3)}} F{{speed}}
        {{% elif params.LOUD is defined %}}
            {{action_respond_info("no room at %.1f for step %d" % (head.position.z, step))}}
        {{% endif %}}
    {{% endfor %}}
    RESTORE_GCODE_STATE NAME=park
"""


def measure(data: Path, macros: int) -> tuple[float, float]:
    folder = data / "printers/sim1"
    data.mkdir(mode=0o700)
    (folder / "config").mkdir(parents=True)
    extra = "".join(MACRO.format(number=number) for number in range(max(macros, 1)))
    (folder / "config/printer.cfg").write_text(standard_config(folder / "sim/mcu") + extra)
    port = free_port()
    up: list[str | Path] = [HOTBED, "up", "--data", data, "--port", str(port), "--sim", "1"]
    with serving([*up, "--compact"], port, "/health", dict(os.environ)) as http:
        http.headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
        node = ready_host(folder / "klippy.sock", subscribe=False)

        def cost(action: Callable[[httpx.Client, str], None], run: int) -> float:
            name = f"{action.__name__}-{run}.gcode"
            content = f"; {name}\nPAUSE\nG28\nPARK_0\n"
            http.post("/server/files/upload", files={"file": (name, content)}).raise_for_status()
            before = sum(node.cpu_times()[:4])
            action(http, name)
            while node.children():
                time.sleep(0.05)
            return float(sum(node.cpu_times()[:4]) - before)

        return (
            statistics.median(cost(preflight, run) for run in range(RUNS)),
            statistics.median(cost(start, run) for run in range(RUNS)),
        )


def preflight(http: httpx.Client, name: str) -> None:
    report = http.get("/farm/printers/sim1/preflight", params={"path": name, "wait": 120}).json()
    if not report.get("clean", report["complete"]):
        raise SystemExit(f"the file is not clean: {report}")


def start(http: httpx.Client, name: str) -> None:
    """Up to the print's own estimate, which may take a rehearsal too."""
    http.post("/printer/print/start", params={"filename": name}).raise_for_status()
    while '"plan"' not in http.get("/printer/objects/query?print_estimate").text:
        time.sleep(0.1)
    http.post("/printer/print/cancel").raise_for_status()


def main() -> None:
    many = int(sys.argv[1]) if sys.argv[1:] else 500
    with tempfile.TemporaryDirectory(prefix="hotbed-") as folder:
        plain, loaded = (measure(Path(folder, str(macros)), macros) for macros in (0, many))
    print(f"| CPU s | Standard printer | With {many} macros | Ratio |\n|---|--:|--:|--:|")
    for what, few_s, many_s in zip(("Preflight", "Start"), plain, loaded, strict=True):
        print(f"| {what} | {few_s:.2f} | {many_s:.2f} | {many_s / few_s:.2f} |")


if __name__ == "__main__":
    main()
