"""Tracks which axes are homed, and manages the firmware's motor timeout.

The firmware releases idle motors without telling us. Its own waits for heat suspend that timeout,
but the host's waits do not. So we switch the timeout off from homing until the motors are released,
and [idle_timeout] takes its place.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.machine import Machine
from hotbed_motion.drivers.marlin._reading import Words
from hotbed_motion.drivers.marlin.firmware import Firmware
from hotbed_motion.drivers.marlin.text import number

STOCK_TIMEOUT_S = 120  # Marlin's default; no command reports the firmware's own value
KEEP_AWAKE_S = 5.0


def axes_named(words: Words, letters: str = "XYZ") -> set[str]:
    return {axis.lower() for axis in letters if axis in words} or set("xyz")


class Motors(Device):
    SECTION = "marlin_motors"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._firmware = machine.part(Firmware)
        self.homed_axes = ""
        self._timeout_s: float | None = None  # None while it is the firmware's own
        self._is_our_timeout = False
        self._used_at = 0.0

    def stop(self) -> None:
        self.homed_axes = ""

    def hold(self) -> None:
        if self._timeout_s is None:
            self._firmware.send("M84 S0")
            self._timeout_s, self._is_our_timeout = 0.0, True

    def hand_back(self) -> None:
        if self._is_our_timeout:
            self._firmware.send(f"M84 S{STOCK_TIMEOUT_S}")
            self._timeout_s, self._is_our_timeout = None, False

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Keep the motors on while the host waits. Each M84 S also restarts M85's kill timer."""
        self.hold()
        if self._timeout_s:
            self._firmware.send("M84 S0")
        stop = self.machine.every(KEEP_AWAKE_S, lambda: self._firmware.send("M84 S0"))
        try:
            yield
        finally:
            stop()
            if self._timeout_s:
                self._firmware.send(f"M84 S{number(self._timeout_s)}")

    def homed(self, axes: set[str]) -> None:
        self.homed_axes = "".join(sorted(axes.union(self.homed_axes)))
        self.used()

    def released(self, axes: set[str]) -> None:
        self.homed_axes = "".join(axis for axis in self.homed_axes if axis not in axes)
        if axes >= set("xyz"):
            self.hand_back()

    def timeout_set(self, seconds: float) -> None:
        """A line of G-code has set the timeout. We treat 0 like our own M84 S0."""
        self._timeout_s, self._is_our_timeout = max(seconds, 0.0), seconds <= 0
        self.used()

    def used(self) -> None:
        self._used_at = time.monotonic()

    def follow_timeout(self) -> None:
        """Call while idle. Firmwares differ on what restarts the timeout, so we send M84 too."""
        timeout_s = self._timeout_s
        if timeout_s and self.homed_axes and time.monotonic() - self._used_at > timeout_s:
            self._firmware.send("M84")
            self.homed_axes = ""
