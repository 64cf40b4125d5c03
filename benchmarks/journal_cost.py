"""What journalling adds to a live print: two nodes print at once, and one keeps no journal.

.venv/bin/python benchmarks/journal_cost.py FILE [SECONDS]

The file is measured from its first extrusion on, at real speed.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from kit import HOTBED, call, cpu_ms, free_port, ready_host, running

WITHOUT = """import sys
if any("motion" in word for word in sys.orig_argv):
    from hotbed_motion.drivers.machine_driver import MachineDriver
    MachineDriver.keep_checkpoints = lambda *_: None
"""


def main(file: str, seconds: str = "60") -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "sitecustomize.py").write_text(WITHOUT)
        farms = {"with": folder / "with", "without": folder / "without"}
        for name, data in farms.items():
            os.environ["PYTHONPATH"] = str(folder) if name == "without" else ""
            flags = ("--data", data, "--port", str(free_port()), "--compact", "--sim", "1")
            stack.enter_context(running(HOTBED, "up", *flags))
        sockets = {name: data / "printers/sim1/klippy.sock" for name, data in farms.items()}
        nodes = {name: ready_host(path, subscribe=True) for name, path in sockets.items()}
        for data in farms.values():
            stack.enter_context(running(HOTBED, "print", file, "--data", data, "--force"))
        for path in sockets.values():
            while _used_mm(path) < 20:
                time.sleep(1)
        journals = [data / "printers/sim1/recovery-v1" for data in farms.values()]
        if [journal.exists() for journal in journals] != [True, False]:
            raise SystemExit("exactly one of the nodes must keep a journal")
        before = {name: cpu_ms(node) for name, node in nodes.items()}
        time.sleep(float(seconds))
        used = {name: cpu_ms(node) - before[name] for name, node in nodes.items()}
        for name, ms in used.items():
            print(f"{name}: {ms / float(seconds):.2f} ms of CPU a second")
        print(f"the journal adds {used['with'] / used['without'] - 1:.1%}")
        print(subprocess.check_output(["uptime"], text=True).strip())


def _used_mm(socket: Path) -> float:
    status = call(socket, "objects/query", objects={"print_stats": None})["status"]
    return float(status["print_stats"]["filament_used"])


if __name__ == "__main__":
    main(*sys.argv[1:])
