"""The memory that pip needs to install a node from source, as on a 32-bit board.

python benchmarks/node_install.py
"""

import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

CHECKOUT = Path(__file__).resolve().parents[1]
NO_ARMV7_WHEEL = "msgspec,psutil,cffi,pynacl"
SAMPLE_S = 0.05


def main() -> None:
    with TemporaryDirectory() as folder:
        sources, home = Path(folder, "sources"), Path(folder, "venv")
        subprocess.run(["git", "clone", "--quiet", CHECKOUT, sources], check=True)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        command = [f"{home}/bin/pip", "install", "--quiet", "--no-cache-dir"]
        command += ["-c", "constraints.txt", "--no-binary", NO_ARMV7_WHEEL, ".[motion]"]
        began = time.monotonic()
        peaks = watch(psutil.Popen(command, cwd=sources))
    print(f"{time.monotonic() - began:.0f} s. The highest sums of PSS, by the largest process:")
    for name, size in peaks.most_common(8):
        print(f"{size / 1e6:5.0f} MB  {name}")


def watch(pip: psutil.Popen) -> Counter[str]:
    peaks: Counter[str] = Counter()
    while pip.poll() is None:
        sizes = []
        for process in [pip, *pip.children(recursive=True)]:
            with suppress(psutil.Error):
                sizes.append((process.memory_full_info().pss, name_of(process)))
        if sizes:
            largest = max(sizes)[1]
            peaks[largest] = max(peaks[largest], sum(size for size, _ in sizes))
        time.sleep(SAMPLE_S)
    if pip.returncode:
        sys.exit("pip has failed")
    return peaks


def name_of(process: psutil.Process) -> str:
    sources = [word for word in process.cmdline() if word.endswith((".c", ".py"))]
    return " ".join([process.name(), *(Path(each).name for each in sources[:1])])


if __name__ == "__main__":
    main()
