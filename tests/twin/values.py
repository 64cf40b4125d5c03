"""Which values are kept of what a host shows, and how near two of them must be."""

import re
from fnmatch import translate
from functools import cache

# Of these only the type is kept: they are a host's own sentences, or follow its own clock.
TYPE_ONLY = (
    "status/configfile/settings/idle_timeout/gcode",
    "status/configfile/settings/virtual_sdcard/on_error_gcode",
    "status/configfile/warnings",
    "status/gcode/commands/*",
    "status/idle_timeout/printing_time",
    "status/print_stats/message",
    "status/print_stats/*_duration",
    "status/system_stats/*",
    "status/toolhead/*print_time",
    "status/webhooks/state_message",
)
# These depend on the moment of the look, or the host's computer.
DROPPED = (
    "true/drivers/*/registers/0x02",
    "status/mcu*/last_stats*",
    "true/heaters/*/last_on_s",
    "true/heaters/*/peak_temp",
)
# A switch is read once a step, so either host may stop a step later than the other.
STEP_MM, Z_STEP_MM = 0.013, 0.003
NUMBERS_AS_TEXT = (
    "status/configfile/config/bed_mesh */*",
    "status/configfile/save_config_pending_items/*",
)
_NUMBERS = re.compile(r"(?!.*\.\d+\.)[-\d.,:e\s]+")  # and not a version, such as 1.3.3
TOLERANCES = {
    "status/configfile/settings/*": 1e-6,
    "status/bed_mesh/*": Z_STEP_MM,
    **dict.fromkeys(NUMBERS_AS_TEXT, Z_STEP_MM),
    "status/gcode_move/*position": Z_STEP_MM,
    "status/toolhead/position": Z_STEP_MM,
    "status/manual_probe/*": Z_STEP_MM,
    "status/probe/*": Z_STEP_MM,
    "status/*temp": 4,
    "status/*/temperature": 4,
    "status/*/power": 0.2,
    "status/motion_report/live_position": STEP_MM,
    "true/heaters/*/duty": 0.2,
    "true/heaters/*/temp": 4,
    "true/lowest_gap": 0.1,  # sampled every 50 ms
    "true/moving_s": 0.15,
    "true/motors/*/abs_steps": 12,
    "true/motors/*/net_steps": 1,
    "true/position/*": STEP_MM,
    "true/fans/*": 0.005,  # a step of hardware PWM
    "true/outputs/*": 0.005,
    "*": 1e-6,
}


@cache
def _pattern(patterns):
    return re.compile("|".join(map(translate, patterns)) or "$^")


def matches(path, patterns):
    return bool(_pattern(tuple(patterns)).match(path))


def flatten(tree, prefix=""):
    """Nested objects as one, with paths such as "status/toolhead/homed_axes" for keys."""
    flat = {}
    for key, value in tree.items():
        path = f"{prefix}{key}"
        if matches(path, DROPPED):
            continue
        if matches(path, TYPE_ONLY):
            flat[path] = f"<{type(value).__name__}>"
        elif matches(path, NUMBERS_AS_TEXT) and _NUMBERS.fullmatch(str(value)):
            flat[path] = [float(number) for number in re.findall(r"[^,:\s]+", value)]
        elif isinstance(value, dict) and value:
            flat |= flatten(value, f"{path}/")
        else:
            flat[path] = _rounded(value, 1 if tolerance(path, {}) > 0.1 else 7)
    return flat


def _rounded(value, places):
    if isinstance(value, list):
        return [_rounded(each, places) for each in value]
    return round(value, places) if isinstance(value, float) else value


def tolerance(path, loose):
    widened = [wide for pattern, wide in loose.items() if matches(path, [pattern])]
    return max([_usual_tolerance(path), *widened])


@cache
def _usual_tolerance(path):
    return next(near for pattern, near in TOLERANCES.items() if matches(path, [pattern]))


def agree(one, other, near):
    """Types count: a macro prints 0 and 0.0 differently."""
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(agree(one[k], other[k], near) for k in one)
    if isinstance(one, list):
        return len(one) == len(other) and all(map(agree, one, other, [near] * len(one)))
    return abs(one - other) <= near if type(one) in (int, float) else one == other
