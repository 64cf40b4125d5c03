"""Compiles each module that asks for it: a .pyx file, or one whose first line is `# cython:`."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

ROOTS = [Path("kernel"), Path("services/metadata"), Path("services/motion")]
if os.environ.get("HOTBED_SKIP_COMPILE"):  # scripts/setup compiles in a step of its own
    ROOTS = []
FLAGS = [
    "-O3",
    "-g0",
    "-fno-math-errno",  # lets square roots be vectorised
    "-fopenmp-simd",  # only the loop hints: no threads, no library
    "-fwrapv",  # step clocks wrap, as on the board
    "-ffp-contract=off",  # the look-ahead compares sums exactly, so ARM must round as x86 does
]


def is_compiled(source: Path) -> bool:
    if source.suffix == ".py":
        return source.read_bytes().startswith(b"# cython:")
    return source.suffix == ".pyx"


extensions = [
    Extension(
        ".".join(source.relative_to(root).with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent)],
        extra_compile_args=FLAGS,
    )
    for root in ROOTS
    for source in sorted(root.glob("hotbed_*/**/*.py*"))
    if is_compiled(source)
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=[str(root) for root in ROOTS],
        language_level=3,
    )
)
