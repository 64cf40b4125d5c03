"""hotbed's own status screens.

The names and places of the fields and templates are Klipper's, because owners' configs replace
some of them, and put their own in the gaps.
"""

from collections.abc import Callable
from typing import NamedTuple

from hotbed_motion.machine._screen.formulas import Formula, Scope

NEAR_C = 3  # a target that has been reached is not shown


class Field(NamedTuple):
    row: int
    column: int
    text: Formula[str]


def _has_pixels(scope: Scope) -> bool:
    return bool(scope.variables["_has_pixels"])


def _beat(scope: Scope) -> int:
    """1 and 2 in turn, for glyphs that move."""
    return int(scope.machine.clock.now()) % 2 + 1


def _heater(scope: Scope, param_heater_name: str = "extruder") -> str:
    if not (heater := scope[param_heater_name]):
        return ""
    now, target = heater["temperature"], heater.get("target")
    glyph = "extruder"
    if param_heater_name == "heater_bed":
        glyph = f"bed_heat{_beat(scope)}" if target else "bed"
    aim = f"/{target:.0f}" if target and abs(target - now) > NEAR_C else ""
    return f"~{glyph}~{now:3.0f}{aim}~degrees~"


def _fan(scope: Scope) -> str:
    if not (fan := scope["fan"]):
        return ""
    glyph = f"fan{_beat(scope) if fan['speed'] else 1}" if _has_pixels(scope) else "fan"
    return f"~{glyph}~{fan['speed']:4.0%}"


def _speed(scope: Scope) -> str:
    return f"~feedrate~{scope['gcode_move']['speed_factor']:4.0%}"


def _progress(scope: Scope) -> str:
    return f"{int(100 * scope['display_status']['progress'])}%"


def _time(scope: Scope) -> str:
    seconds = scope["print_stats"]["total_duration"] or scope["idle_timeout"]["printing_time"]
    hours, minutes = divmod(int(seconds) // 60, 60)
    return f"{hours:2}h{minutes:02}"


def _status(scope: Scope) -> str:
    state = scope["print_stats"]["state"]
    if state == "error":
        return "Print failed"
    if message := scope["display_status"]["message"]:
        return str(message)
    if scope["pause_resume"]["is_paused"]:
        return "Paused"
    if scope["idle_timeout"]["state"] == "Printing":
        doing = "Printing" if state == "printing" else "Busy"
        return f"{doing:9}Z{scope['gcode_move']['gcode_position'][2]:6.2f}"
    return {"complete": "Print done", "cancelled": "Print cancelled"}.get(state, "Ready")


def _shows(template: str, before: str = "", **parameters: str) -> Formula[str]:
    """It goes through `render`, since the owner may have replaced the template."""
    return lambda scope: before + str(scope.variables["render"](template, **parameters))


def _shows_heater(name: str) -> Formula[str]:
    return _shows("_heater_temperature", param_heater_name=name)


def _progress_bar(row: int, column: int, width: int) -> dict[str, Field]:
    def draw(scope: Scope) -> str:
        share = scope["display_status"]["progress"]
        return str(scope.variables["draw_progress_bar"](row, column, width, share))

    return {
        "print_progress": Field(row, column, lambda scope: f"{_progress(scope):^{width}}"),
        "progress_bar": Field(row, column + 1, draw),  # so that it comes after the text
    }


TEMPLATES: dict[str, Callable[..., str]] = {
    "_heater_temperature": _heater,
    "_fan_speed": _fan,
    "_printing_time": _time,
    "_print_status": _status,
}
_EVERYWHERE = {
    "extruder": Field(0, 0, _shows_heater("extruder")),
    "print_status": Field(3, 0, _shows("_print_status")),
}
_GRAPHIC = _EVERYWHERE | {
    "fan": Field(0, 10, _shows("_fan_speed")),
    "printing_time": Field(2, 10, _shows("_printing_time", " ")),
}
GROUPS = {
    "_default_16x4": {
        **_GRAPHIC,
        "heater_bed": Field(1, 0, _shows_heater("heater_bed")),
        "speed_factor": Field(1, 10, _speed),
        **_progress_bar(2, 0, 10),
    },
    "_multiextruder_16x4": {
        **_GRAPHIC,
        "extruder1": Field(1, 0, _shows_heater("extruder1")),
        "heater_bed": Field(2, 0, _shows_heater("heater_bed")),
        **_progress_bar(1, 10, 6),
    },
    "_default_20x4": {
        **_EVERYWHERE,
        "heater_bed": Field(0, 10, _shows_heater("heater_bed")),
        "extruder1": Field(1, 0, _shows_heater("extruder1")),
        "fan": Field(1, 10, _shows("_fan_speed")),
        "speed_factor": Field(2, 0, _speed),
        "print_progress": Field(2, 8, lambda scope: f"~sd~{_progress(scope):>4}"),
        "printing_time": Field(2, 14, _shows("_printing_time", "~clock~")),
    },
}
