"""Fuzzes a copy of the kernel that is built with the address sanitizer."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
COPY = CHECKOUT / "build/sanitized"
FLAGS = ["-shared", "-fPIC", "-fwrapv", "-fopenmp-simd", "-fsanitize=address,bounds"]
ROUNDS = os.environ.get("FUZZ_ROUNDS", "150")


def build_copy():
    """From the C that the usual build left, which is compiled again only when it changes."""
    package = CHECKOUT / "kernel/hotbed_kernel"
    shutil.copytree(
        package, COPY / package.name, ignore=shutil.ignore_patterns("*.so"), dirs_exist_ok=True
    )
    for module in package.rglob("*.pyx"):
        name = module.relative_to(package.parent)
        source = CHECKOUT / "build/cython/kernel" / name.with_suffix(".c")
        library = COPY / name.with_suffix(".so")
        if not library.exists() or library.stat().st_mtime < source.stat().st_mtime:
            includes = [f"-I{module.parent}", f"-I{sysconfig.get_path('include')}"]
            command = ["gcc", *FLAGS, "-fno-sanitize-recover", *includes, source, "-o", library]
            subprocess.run(command, check=True)


@pytest.mark.timeout(900)
def test_damaged_gcode_and_frames_touch_no_memory_that_is_not_theirs():
    runtime = subprocess.getoutput("gcc -print-file-name=libasan.so")
    if not Path(runtime).is_file():
        pytest.skip("gcc's address sanitizer is not installed")
    build_copy()
    environ = {
        "ASAN_OPTIONS": "detect_leaks=0",
        "LD_PRELOAD": runtime,
        "PYTHONMALLOC": "malloc",
        "PYTHONPATH": str(COPY),
    }
    command = [sys.executable, Path(__file__).with_name("kernel_fuzzing.py"), "0", ROUNDS]
    done = subprocess.run(command, env=environ, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
    module, counts = done.stdout.splitlines()
    assert module.startswith(str(COPY))
    assert all(int(count) > 10_000 for count in counts.split())
