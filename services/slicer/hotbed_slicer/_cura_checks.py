"""Checks of CuraEngine's own settings. It reads a word that it does not know as 0, or as none."""

import math
from collections.abc import Mapping

from hotbed_proto.errors import Invalid

# How many lines of an infill pattern cross each other, in one layer.
CROSSING = {"grid": 2, "tetrahedral": 2, "quarter_cubic": 2}
CROSSING |= {"triangles": 3, "trihexagon": 3, "cubic": 3}
_SKINS = ("lines", "concentric", "zigzag")
_FILLS = (*_SKINS, *CROSSING, "gyroid")
_WORDS = {
    **dict.fromkeys(("infill_pattern", "support_pattern"), _FILLS),
    **dict.fromkeys(("support_roof_pattern", "support_bottom_pattern"), _FILLS),
    **dict.fromkeys(("top_bottom_pattern", "top_bottom_pattern_0"), _SKINS),
    **dict.fromkeys(("roofing_pattern", "ironing_pattern"), _SKINS),
    "adhesion_type": ("none", "skirt", "brim", "raft"),
    "fill_perimeter_gaps": ("nowhere", "everywhere"),
    "inset_direction": ("inside_out", "outside_in"),
    "magic_mesh_surface_mode": ("normal", "surface", "both"),
    "retraction_combing": ("off", "all", "noskin", "infill", "no_outer_surfaces"),
    "slicing_tolerance": ("middle", "exclusive", "inclusive"),
    "support_structure": ("normal",),
    "support_type": ("buildplate", "everywhere"),
    "support_xy_overrides_z": ("xy_overrides_z", "z_overrides_xy"),
    "z_seam_corner": tuple(
        f"z_seam_corner_{kind}" for kind in ("none", "inner", "outer", "any", "weighted")
    ),
    "z_seam_type": ("back", "shortest", "random", "sharpest_corner"),
}
# Each feature, and the settings without which it does nothing, or never ends.
_NEEDS = {
    "clean_between_layers": ("wipe_move_distance", "wipe_repeat_count"),
    "gradual_infill_steps": ("gradual_infill_step_height",),
    "gradual_support_infill_steps": ("gradual_support_infill_step_height",),
    "retraction_hop_enabled": ("retraction_hop",),
    "support_bottom_enable": ("support_bottom_height",),
    "support_brim_enable": ("support_brim_line_count",),
    "support_conical_enabled": ("support_conical_angle",),
    "support_roof_enable": ("support_roof_height",),
    "travel_avoid_other_parts": ("travel_avoid_distance",),
    "wipe_hop_enable": ("wipe_hop_amount", "wipe_hop_speed"),
    "wipe_retraction_enable": ("wipe_retraction_retract_speed", "wipe_retraction_prime_speed"),
}
_SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


def understood(own: Mapping[str, str], plain: Mapping[str, str]) -> dict[str, str]:
    """`own` in the form that the engine reads rightly. `plain` has what they replace."""
    given = dict(own)
    for key, text in own.items():
        if key in _WORDS and text not in _WORDS[key]:
            raise Invalid(f'the setting {key} is "{text}", and takes {", ".join(_WORDS[key])}')
        if key in _WORDS or _number(plain[key]) is None:
            continue
        if (number := _number(text)) is None:
            raise Invalid(f'the setting {key} is "{text}", and takes a number, true or false')
        if "extruder_nr" in key and number > 0:
            raise Invalid(f"the setting {key} must be 0: hotbed slices for one extruder")
        if text.lower() in _SWITCHES:
            given[key] = f"{number:.0f}"
    settings = {**plain, **given}
    for feature, needs in _NEEDS.items():
        unset = [key for key in needs if not _number(settings[key])]
        if unset and _number(settings[feature]):
            raise Invalid(f"the setting {feature} also needs {' and '.join(unset)}, other than 0")
    return given


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return _SWITCHES.get(text.lower())
    return number if math.isfinite(number) else None
