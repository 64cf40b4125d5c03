"""A driver's fields, worked out from its motor and its supply.

The formulas are those of Trinamic's data sheets and calculation sheets. Where they leave a choice,
it is made so that the registers equal those that klipper_tmc_autotune sets.
"""

import math
from typing import Literal, NamedTuple

from hotbed_motion.devices._autotune.catalogue import MotorConstants

Goal = Literal["auto", "silent", "performance", "autoswitch"]
ADC_VOLTS = 0.009732  # for each count of a TMC2240's reading of its supply
_PWM_CLOCKS = (1024, 683, 512, 410)  # for two periods, by PWM_FREQ
_FULL_PWM = 255
_MOST_HYSTERESIS = 14  # HSTRT and HEND together


class Drive(NamedTuple):
    """A motor on its driver."""

    motor: MotorConstants
    clock_hz: float
    volts: float
    amperes: float


def slow_decay_clocks(toff: int) -> int:
    return 24 + 32 * toff


def blank_clocks(chip: str, tbl: int) -> int:
    return 16 + 8 * tbl if chip in ("tmc2208", "tmc2209") else (16, 24, 36, 54)[tbl]


def off_time(period_clocks: int) -> int:
    """The least TOFF at which the two slow decays fill half of a chopper period."""
    return next((n for n in range(1, 15) if 4 * slow_decay_clocks(n) >= period_clocks), 15)


def passive_decay(period_clocks: int, toff: int, blank: int) -> int:
    """TPFD, in units of 128 clocks, takes the rest of the period."""
    spare = period_clocks - 2 * slow_decay_clocks(toff) - blank
    return min(max(math.ceil(spare / 128), 0), 15)


def pwm_frequency(clock_hz: float, target_hz: float) -> int:
    """The fastest setting that is not above the target, or else the slowest."""
    return max(sum(2 * clock_hz / clocks <= target_hz for clocks in _PWM_CLOCKS) - 1, 0)


def hysteresis(drive: Drive, toff: int, blank: int, extra: int) -> dict[str, int]:
    """Enough to cover the current's ripple: its rise while blanked, and its fall in slow decay."""
    motor = drive.motor
    volt_clocks = drive.volts * blank
    volt_clocks += motor.resistance * drive.amperes * 2 * slow_decay_clocks(toff)
    ripple = volt_clocks / drive.clock_hz / motor.inductance / drive.amperes
    needed = math.ceil(max(2 * 248 * ripple - 7.5, -2))  # a full sine wave is ±248 counts
    total = min(needed + extra, _MOST_HYSTERESIS)
    start = min(max(total, 1), 8)
    return {"hstrt": start - 1, "hend": total - start + 3}  # stored with offsets of 1 and -3


def pwm_offset(drive: Drive) -> int:
    """The amplitude that drives the current through the coil at rest."""
    return math.ceil(374 * drive.motor.resistance * drive.amperes / drive.volts)


def pwm_gradient(drive: Drive) -> int:
    """The amplitude that is added with speed, against the back EMF."""
    motor = drive.motor
    volts_per_turn_per_s = math.tau * motor.holding_torque / (2 * motor.max_current)
    microsteps = 256 * motor.steps_per_revolution
    return math.ceil(1.46 * volts_per_turn_per_s * drive.clock_hz / (drive.volts * microsteps))


def top_turns_per_second(drive: Drive) -> float:
    """About where StealthChop runs out of voltage. The plugin takes the gradient at 24 V here."""
    headroom = max(_FULL_PWM - pwm_offset(drive), 0)
    return headroom / math.pi / pwm_gradient(drive._replace(volts=24.0))
