"""Fuzzes a copy of the kernel that is built with the address sanitizer."""

import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
COPY = CHECKOUT / "build/sanitized"
FLAGS = ["-shared", "-fPIC", "-fwrapv", "-fopenmp-simd", "-fsanitize=address,bounds"]
FLAGS += ["-fno-sanitize-recover"]
FLAGS += ["--param=asan-instrumentation-with-call-threshold=0"]  # inline checks compile slowly
UNFUZZED = ("mcu/relay.pyx", "resonance/loops.pyx")
ROUNDS = os.environ.get("FUZZ_ROUNDS", "150")


def compile_module(module):
    """From the C that the usual build left, which is compiled again only when it changes."""
    name = module.relative_to(CHECKOUT / "kernel")
    source = CHECKOUT / "build/cython/kernel" / name.with_suffix(".c")
    library = COPY / name.with_suffix(".so")
    if not library.exists() or library.stat().st_mtime < source.stat().st_mtime:
        includes = [f"-I{module.parent}", f"-I{sysconfig.get_path('include')}"]
        sources = [source, *module.parent.glob(f"_{module.stem}_*.c")]
        subprocess.run(["gcc", *FLAGS, *includes, *sources, "-o", library], check=True)


def build_copy():
    package = CHECKOUT / "kernel/hotbed_kernel"
    shutil.copytree(
        package, COPY / package.name, ignore=shutil.ignore_patterns("*.so"), dirs_exist_ok=True
    )
    modules = set(package.rglob("*.pyx")) - {package / name for name in UNFUZZED}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_module, modules))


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
