"""`temperature_host`: a file of the host that holds thousandths of a degree."""

import asyncio
import math
import os

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.heat.guard import Guard
from hotbed_motion.machine.heat.watch import Watch
from hotbed_motion.machine.wiring.boards import Wiring

PERIOD_S = 1.0
MAX_BYTES = 32


class HostOptions(Options, kw_only=True, frozen=True):
    sensor_path: str = "/sys/class/thermal/thermal_zone0/temp"


def attach_host(section: Section, machine: Machine, watch: Watch) -> None:
    path = read_options(section, HostOptions).sensor_path
    guard, wiring = Guard(section, machine, watch), machine.part(Wiring)
    status = {"temperature": 0.0}

    async def poll() -> None:
        while True:
            try:
                celsius = await asyncio.to_thread(_read, path)  # a one-wire sensor takes a second
            except OSError as error:
                guard.lose(f"{path}: {error.strerror}")
            except ValueError:
                guard.lose(f"{path} holds no number")
            else:
                status["temperature"] = round(celsius, 2)
                guard.report(wiring.now(), celsius)
            await machine.clock.sleep(PERIOD_S)

    guard.run_with(wiring.boards["mcu"], poll)
    machine.add_object(f"temperature_host {section.name.split()[-1]}", status.copy)


def _read(path: str) -> float:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        thousandths = float(os.read(descriptor, MAX_BYTES))
    finally:
        os.close(descriptor)
    if not math.isfinite(thousandths):
        raise ValueError
    return thousandths / 1000
