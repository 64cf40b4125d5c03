"""From amperes (RMS) to the fields that set them, and back. A scale of n gives (n + 1) / 32."""

import math
from collections.abc import Callable
from typing import NamedTuple


class CurrentSetting(NamedTuple):
    fields: dict[str, int]
    run: float  # the currents that the fields really give
    hold: float


Scaler = Callable[[float, float], CurrentSetting]


def by_vsense(ohms: float, fine_volts: float, coarse_volts: float) -> Scaler:
    """Choose between the two ranges.

    The finer is used unless the current is above it and the coarser gets closer.
    """

    def setting(run: float, hold: float) -> CurrentSetting:
        fine, coarse = (
            _scaled(volts / ohms / math.sqrt(2), run, hold, vsense=vsense)
            for vsense, volts in ((1, fine_volts), (0, coarse_volts))
        )
        is_beyond = fine.fields["irun"] == 31 and run - fine.run > abs(run - coarse.run)
        return coarse if is_beyond else fine

    return setting


def by_global_scaler(full_scale: float, run: float, hold: float, **fields: int) -> CurrentSetting:
    """The scaler, of 32 to 256, does most of the work, which keeps the microsteps fine."""
    scaler = min(max(_nearest(256 * run / full_scale), 32), 256)
    return _scaled(full_scale * scaler / 256, run, hold, globalscaler=scaler % 256, **fields)


def _scaled(full_scale: float, run: float, hold: float, **fields: int) -> CurrentSetting:
    irun, ihold = (
        min(max(_nearest(32 * amps / full_scale), 1), 32) for amps in (run, min(hold, run))
    )
    fields |= {"irun": irun - 1, "cs": irun - 1, "ihold": ihold - 1}
    return CurrentSetting(fields, full_scale * irun / 32, full_scale * ihold / 32)


def _nearest(value: float) -> int:
    return math.floor(value + 0.5)
