"""The planner on 64-bit and 32-bit ARM, under qemu-user. Its streams must equal this machine's."""

import gzip
import json
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

import pytest

from harness import debian
from harness.programs import CHECKOUT, find_program
from harness.sources import copy_sources

pytestmark = [pytest.mark.peer, pytest.mark.timeout(3600)]

# Debian's name, the compiler's, and the emulator.
PROCESSORS = {
    "arm64": ("aarch64-linux-gnu", ["qemu-aarch64", "-cpu", "cortex-a72"]),
    "armhf": ("arm-linux-gnueabihf", ["qemu-arm"]),
}
PACKAGES = "python3,libpython3-dev,python3-psutil,python3-jinja2"
ROOTS = ("cli", "kernel", "proto", "services/motion")


def unpacked_debian(architecture):
    """Only unpacked, since nothing of it can be run here to set it up."""
    tree = debian.folder() / architecture
    if not (done := tree / "unpacked").exists():
        bootstrap = ["debootstrap", "--foreign", "--variant=minbase", f"--arch={architecture}"]
        subprocess.run([*bootstrap, f"--include={PACKAGES}", "trixie", tree], check=True)
        for package in tree.glob("var/cache/apt/archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, tree], check=True)
        done.touch()
    return tree


def compiler_for(triplet, tree):
    headers = [f"-I{next(tree.glob('usr/include/python3*'))}", "-idirafter", tree / "usr/include"]
    return [find_program(f"{triplet}-gcc"), "-shared", "-fPIC", *headers]


def cross_compile(sources, triplet, tree):
    """From the C that the usual build left, with the flags of setup.py."""
    setup = (CHECKOUT / "setup.py").read_text()
    flags = [line.split('"')[1] for line in setup.splitlines() if line.startswith('    "-')]
    assert "-O3" in flags
    compiler = [*compiler_for(triplet, tree), *flags]

    def compile_module(library):
        module = library.relative_to(CHECKOUT).with_name(library.name.partition(".")[0])
        folder = (CHECKOUT / module).parent
        c_files = [CHECKOUT / f"build/cython/{module}.c", *folder.glob(f"_{module.name}_*.c")]
        command = [*compiler, f"-I{folder}", *c_files, "-o", sources / f"{module}.so", "-lm"]
        subprocess.run(command, check=True)

    with ThreadPoolExecutor(2) as pool:
        libraries = (file for root in ROOTS for file in (CHECKOUT / root).rglob("*.so"))
        assert list(pool.map(compile_module, libraries))


def with_msgspec(triplet, tree):
    """A folder that has it. There is no wheel for 32 bits, so a board compiles it too."""
    folder = tree / f"msgspec-{metadata.version('msgspec')}" / "src"
    if not (library := folder / "msgspec/_core.so").exists():
        pinned = f"msgspec=={metadata.version('msgspec')}"
        download = ["download", "--quiet", "--no-deps", "--no-binary", "msgspec", pinned]
        subprocess.run([sys.executable, "-m", "pip", *download, "--dest", tree], check=True)
        shutil.unpack_archive(f"{folder.parent}.tar.gz", tree)
        command = [*compiler_for(triplet, tree), "-O1", library.with_suffix(".c"), "-o", library]
        subprocess.run(command, check=True)
    return folder


@pytest.fixture(scope="module", params=PROCESSORS)
def arm_python(request, tmp_path_factory):
    triplet, (emulator, *options) = PROCESSORS[request.param]
    tree, sources = unpacked_debian(request.param), copy_sources(tmp_path_factory.mktemp("arm"))
    cross_compile(sources, triplet, tree)
    path = [*(sources / root for root in ROOTS), tree / "usr/lib/python3/dist-packages"]
    path.insert(0, with_msgspec(triplet, tree))
    path.append(sysconfig.get_path("purelib"))  # for the libraries that are plain Python
    options += ["-L", tree, "-E", f"PYTHONPATH={':'.join(map(str, path))}"]
    options += ["-U", "PYTHONDONTWRITEBYTECODE"]
    return [find_program(emulator), *options, tree / "usr/bin/python3"]


@pytest.mark.parametrize("blending", ["", "[path_blending]\n"], ids=["plain", "blended"])
def test_every_case_gives_the_same_bytes(arm_python, blending, shared, tmp_path):
    motion, gcode, config = shared / "motion", tmp_path / "case.gcode", tmp_path / "printer.cfg"
    differing = []
    for name, case in json.loads((motion / "expected.json").read_text())["cases"].items():
        gcode.write_bytes(gzip.decompress((motion / case["gcode"]).read_bytes()))
        config.write_text(blending + (motion / case["config"]).read_text())
        plan = ["-m", "hotbed", "plan", gcode, "--config", config, "--dict", motion / "mcu.dict"]
        for stream, python in ("here", [sys.executable]), ("arm", arm_python):
            subprocess.run([*python, *plan, "--out", tmp_path / stream], check=True)
        here, there = (tmp_path / "here").read_bytes(), (tmp_path / "arm").read_bytes()
        assert len(here) > 10_000
        differing += [name] * (here != there)
    assert differing == []
