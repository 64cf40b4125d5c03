"""Commands that slicers write, and that a printer may pass over without spoiling the part.

Any other unknown command might have homed, levelled, heated, paused or changed the filament.
"""

_TUNING = (
    *("M92", "M201", "M202", "M203", "M204", "M205", "M207", "M208", "M217", "M413", "M493"),
    *("M566", "M569", "M572", "M592", "M593", "M900", "M906", "M907", "M74", "M142", "M214"),
    *("SET_PRESSURE_ADVANCE", "SET_VELOCITY_LIMIT", "SET_INPUT_SHAPER", "SET_RETRACTION"),
)
_SHOWING = (
    *("M31", "M73", "M75", "M76", "M77", "M78", "M105", "M114", "M115", "M117", "M118", "M119"),
    *("M150", "M155", "M240", "M300", "M355", "M503", "M530", "M531", "M532"),
    *("RESPOND", "SET_DISPLAY_TEXT", "SET_PRINT_STATS_INFO", "TIMELAPSE_TAKE_FRAME"),
)
_LABELLING = (
    *("M486", "M555", "M862", "M862.1", "M862.2", "M862.3", "M862.4", "M862.5", "M862.6"),
    *("M1001", "M1002"),  # ideaMaker's marks around the print
    *("EXCLUDE_OBJECT_DEFINE", "EXCLUDE_OBJECT_START", "EXCLUDE_OBJECT_END", "DEFINE_OBJECT"),
)
# Commands for power, the first tool, fans and sensors, which a print does not depend on.
_NEEDLESS = (
    *("G21", "T0", "M17", "M80", "M81", "M85", "M86", "M106", "M107", "M108", "M110", "M113"),
    *("M211", "M302", "M412", "M500", "M501", "M591"),
)
HARMLESS_COMMANDS = frozenset((*_TUNING, *_SHOWING, *_LABELLING, *_NEEDLESS))
