"""The sections that describe carriages. The kinematics reads them."""

from typing import Literal

from hotbed_kernel.config.options import Located, Options, Pin
from hotbed_kernel.values import NonNegative
from hotbed_motion.core.device import Device


class _AxisOptions(Options, kw_only=True, frozen=True):
    """`axis` may be left out where the carriage's name, its primary or the kinematics tells it."""

    axis: Literal["x", "y", "z"] | None = None


class _DistanceOptions(Options, kw_only=True, frozen=True):
    safe_distance: NonNegative | None = None


class _PrimaryOptions(Options, kw_only=True, frozen=True):
    """Only with `generic_cartesian`."""

    primary_carriage: Located | None = None


class _ExtraOptions(Options, kw_only=True, frozen=True):
    primary_carriage: Located
    endstop_pin: Pin


class _CarriageSection(Device):
    def wire(self) -> None:
        section = self.section
        if not section.known and "printer" not in self.machine.failed:
            section.known |= section.options.keys()
            raise section.error('needs "kinematics: generic_cartesian" in [printer]')
