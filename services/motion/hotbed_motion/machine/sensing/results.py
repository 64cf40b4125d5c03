"""Measurements as files in the config root, where the owner's client can fetch them."""

import asyncio
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from hotbed_kernel.resonance.spectrum import Spectrum
from hotbed_kernel.resonance.tuning import Fit
from hotbed_motion.core.machine import Machine
from hotbed_motion.disk import replacing
from hotbed_motion.driver import CommandError

FOLDER = "measurements"
MAX_NAME = 64


def run_name(name: str | None) -> str:
    """A command's NAME. Check it before measuring, so that nothing is lost to a bad one."""
    if name is None:
        return time.strftime("%Y%m%d_%H%M%S")
    if not re.fullmatch(r"[\w-]+", name) or len(name.encode()) > MAX_NAME:
        raise CommandError(f"NAME must be 1 to {MAX_NAME} letters, digits, - and _")
    return name


async def save_result(machine: Machine, what: str, name: str, lines: Iterable[str]) -> None:
    """`lines` is consumed in another thread."""
    name = re.sub(r"[^\w.,=-]", "_", name)  # it may hold the name of a section
    path = Path(machine.config.path).parent / FOLDER / name

    def write() -> None:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as file:
            file.writelines(f"{line}\n".encode() for line in lines)

    try:
        await asyncio.to_thread(write)
    except OSError as error:
        raise CommandError(f"Can't write {FOLDER}/{name}: {error.strerror}") from None
    machine.gcode.respond(f"{what} written to config/{FOLDER}/{name}")


def spectrum_csv(spectrum: Spectrum, fits: list[Fit]) -> Iterator[str]:
    shapers = [f"{fit.shaper.kind}({fit.shaper.frequency:.1f})" for fit in fits]
    yield ",".join(["freq,psd_x,psd_y,psd_z,psd_xyz", *shapers])
    columns = [*spectrum.axes, spectrum.total]
    for n, hz in enumerate(spectrum.frequencies):
        powers = (f"{column[n]:.3e}" for column in columns)
        yield ",".join([f"{hz:.1f}", *powers, *(f"{fit.gains[n]:.3f}" for fit in fits)])
