"""What saving a config costs a dense print at real speed.

    python benchmarks/config_saves.py [MACROS]

The config has that many macros, in 20 included files. The script first leaves the print alone, and
then saves one file over and over, waiting each time for its check. All the while it asks the node
for its status, which shows how long the loop that plans is held up.
"""

import gzip
import os
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

from kit import HOTBED, call, free_port, ready_host, running, serving, write_config
from live_print import PREPARE, WATCHED
from motion import REFERENCE
from preflight_cost import MACRO

FILES = 20
PHASE_S = 15.0


def answer_times(socket: Path) -> str:
    times, end = [], time.monotonic() + PHASE_S
    while (began := time.monotonic()) < end:
        status = call(socket, "objects/query", objects=WATCHED)["status"]
        times.append((time.monotonic() - began) * 1000)
        time.sleep(0.02)
    if status["print_stats"]["state"] != "printing":
        raise SystemExit(f"the print did not last: {status}")
    worst = f"{max(times):.0f} ms at worst, {status['toolhead']['stalls']} stalls"
    return f"answers in {statistics.median(times):.1f} ms, {worst}"


def measure(folder: Path, macros: int) -> None:
    packed = (REFERENCE / "cases/tiny_segments.gcode.gz").read_bytes()
    config, data, port = write_config(folder / "printer", folder), folder / "data", free_port()
    texts = [
        "".join(MACRO.format(number=n) for n in range(first, macros, FILES))
        for first in range(FILES)
    ]
    for number, text in enumerate(texts):
        config.with_name(f"macros{number}.cfg").write_text(text)
    config.write_text("[include macros*.cfg]\n" + config.read_text())
    up: list[str | Path] = [HOTBED, "up", "--data", data, "--port", str(port), "--compact"]
    with (
        running(sys.executable, "-m", "hotbed_sim", "--dir", config.parent),
        serving(
            [*up, "--printer", f"p=klipper:{config}"], port, "/health", dict(os.environ)
        ) as http,
    ):
        http.headers["X-Api-Key"] = (data / "auth/admin.key").read_text().strip()
        ready_host(socket := data / "printers/p/klippy.sock", subscribe=False)
        call(socket, "gcode/script", script=PREPARE)
        form = {"file": ("dense.gcode", gzip.decompress(packed))}
        http.post("/server/files/upload", files=form).raise_for_status()
        call(socket, "gcode/script", script="SDCARD_PRINT_FILE FILENAME=dense.gcode")
        print(f"left alone: {answer_times(socket)}")
        saves: list[tuple[float, float]] = []
        is_over = threading.Event()

        def save_often() -> None:
            while not is_over.is_set():
                began, file = time.monotonic(), ("macros0.cfg", f"# {len(saves)}\n{texts[0]}")
                form = {"root": "config"}
                http.post(
                    "/server/files/upload", files={"file": file}, data=form
                ).raise_for_status()
                saved, wanted = time.monotonic(), {"config_versions": ["check"]}
                while "passed" not in str(call(socket, "objects/query", objects=wanted)):
                    time.sleep(0.05)
                saves.append((saved - began, time.monotonic() - began))

        (saver := threading.Thread(target=save_often, daemon=True)).start()
        print(f"with saves: {answer_times(socket)}")
        is_over.set()
        saver.join()
    save_s, check_s = map(statistics.median, zip(*saves, strict=True))
    size = f"{sum(map(len, texts)) / 1024:.0f} KiB"
    print(f"{len(saves)} saves of {size}: {save_s * 1000:.0f} ms each, checked in {check_s:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), int(sys.argv[1]) if sys.argv[1:] else 100)
