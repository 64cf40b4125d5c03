"""What the commands before the first layer set up."""

import re
from dataclasses import dataclass
from itertools import islice

from hotbed_kernel.gcode import is_classic, letter_parameters, named_parameters, split_line
from hotbed_metadata.excerpt import COMMAND
from hotbed_metadata.notes import leading_number

MAX_START_COMMANDS = 5000
MAX_TEMPERATURE = 1000

FIRST_LAYER = re.compile(
    rb"\n;[; -]*+(?:LAYER_CHANGE|CHANGE_LAYER|BEGIN_LAYER|<layer>|layer[: ] ?-?\d)", re.IGNORECASE
)
TOOL = re.compile(r"T\d{1,4}")
HEATER_OF_CODE = {
    **dict.fromkeys(["M104", "M109", "M568", "G10"], "nozzle"),
    **dict.fromkeys(["M140", "M190"], "bed"),
    **dict.fromkeys(["M141", "M191"], "chamber"),
}
HEATER_OF_PARAMETER = {
    heater: re.compile(rf"(?:T_|TEMP_|TARGET_)?(?:{names})(?:_?TEMP(?:ERATURE)?)?")
    for heater, names in {
        "nozzle": "EXTRUDER|HOTEND|NOZZLE|TOOL(?=_?TEMP)|E(?=_?TEMP)",
        "bed": "BED|HOTBED|HEATER_BED|B(?=_?TEMP)",
        "chamber": "CHAMBER",
    }.items()
}
# Below this, EXTRUDER=1 names a tool.
MIN_NOZZLE_PARAMETER = 50


@dataclass
class Temperatures:
    nozzle: float | None
    bed: float | None
    chamber: float | None


def start_temperatures(head: bytes) -> Temperatures:
    """The last targets set before printing begins: earlier ones only warm up for probing."""
    first_layer = FIRST_LAYER.search(head)
    commands = COMMAND.finditer(head, 0, first_layer.start() if first_layer else len(head))
    targets: dict[tuple[str, int], float] = {}
    tool = 0

    def heat(heater: str, degrees: float, nozzle: float) -> None:
        # A zero is there to stop the slicer from adding a command of its own.
        if 0 < degrees < MAX_TEMPERATURE:
            targets[heater, int(nozzle) if heater == "nozzle" else 0] = degrees

    for command in islice(commands, MAX_START_COMMANDS):
        name, arguments = split_line(command[0][:1000].decode("latin-1"))
        if not is_classic(name):
            for heater, degrees in _macro_targets(name, arguments):
                heat(heater, degrees, tool)
            continue
        if TOOL.fullmatch(name):
            tool = int(name[1:])
        if name not in HEATER_OF_CODE and (first_layer or not targets):
            continue
        words = _numbers(letter_parameters(arguments))
        if name in HEATER_OF_CODE and (name != "G10" or "P" in words):
            named_tool = words.get("P" if name in ("G10", "M568") else "T", tool)
            heat(HEATER_OF_CODE[name], words.get("S", words.get("R", 0)), named_tool)
        elif not first_layer and targets and words.get("E", 0) > 0 and words.keys() & {"X", "Y"}:
            break
    nozzles = [degrees for (heater, _), degrees in sorted(targets.items()) if heater == "nozzle"]
    return Temperatures(
        nozzle=targets.get(("nozzle", tool), nozzles[0] if nozzles else None),
        bed=targets.get(("bed", 0)),
        chamber=targets.get(("chamber", 0)),
    )


def _macro_targets(command: str, arguments: str) -> list[tuple[str, float]]:
    try:
        parameters = named_parameters(arguments)
    except ValueError:
        return []
    if command == "SET_HEATER_TEMPERATURE":
        parameters = {parameters.get("HEATER", "").upper(): parameters.get("TARGET", "")}
    return [
        (heater, degrees)
        for name, degrees in _numbers(parameters).items()
        for heater, pattern in HEATER_OF_PARAMETER.items()
        if pattern.fullmatch(name) and (heater != "nozzle" or degrees >= MIN_NOZZLE_PARAMETER)
    ]


def _numbers(parameters: dict[str, str]) -> dict[str, float]:
    """Those whose values begin with a number of a sensible size."""
    found = ((name, leading_number(value)) for name, value in parameters.items())
    return {name: number for name, number in found if number is not None and abs(number) < 1e9}
