"""Run by klippy's Python: gives lines to Klipper's own G-code modules, with no board under them.

Reads `[reset script, lines]` as JSON, and writes what each line did.
"""

import json
import logging
import sys
from collections import defaultdict
from types import SimpleNamespace
from unittest.mock import MagicMock

from jinja2 import Template

sys.path.insert(0, f"{sys.argv[1]}/klippy")
import gcode
import toolhead
from extras import display_status, gcode_move, respond

AS_JSON = Template("{{ seen|tojson }}")
logging.disable()
printer, config = MagicMock(), MagicMock()
config.get_printer = lambda: printer
config.get = lambda name, default: default
config.getchoice = lambda name, choices, default: choices[default]
printer.get_start_args = dict
printer.get_reactor = lambda: SimpleNamespace(mutex=list)
events = defaultdict(list)
printer.register_event_handler = lambda name, handler: events[name].append(handler)
printer.send_event = lambda name: [handler() for handler in events[name]]


class Head:
    position = (0.0, 0.0, 0.0, 0.0)
    accel = 0.0

    def get_position(self):
        return list(self.position)

    def move(self, position, speed):
        """The standard printer's limits."""
        if not all(0 <= value <= 350 for value in position[:3]):
            raise gcode.CommandError("out of range")
        self.position = tuple(position)

    def set_max_velocities(self, velocity, accel, *others):
        self.accel = accel


head, dispatch, console = Head(), gcode.GCodeDispatch(printer), []
printer.lookup_object = {"gcode": dispatch, "toolhead": head}.get
moves, display = gcode_move.GCodeMove(config), display_status.DisplayStatus(config)
respond.HostResponder(config)
limits = toolhead.ToolHeadCommandHelper.cmd_M204
dispatch.register_command("M204", lambda line: limits(SimpleNamespace(toolhead=head), line))
dispatch.register_output_handler(console.append)


def show(line):
    seen = [line.get_command_parameters(), line.get_raw_command_parameters()]
    line.respond_info(AS_JSON.render(seen=seen))


def play(reset, line):
    dispatch.run_script_from_command(reset)
    console.clear()
    try:
        dispatch.run_script_from_command(line)
    except gcode.CommandError:
        return "refused"
    status = moves.get_status()
    numbers = [*status["position"][:3], *status["gcode_position"], status["speed"]]
    numbers += [status["speed_factor"], status["extrude_factor"], status["absolute_extrude"]]
    return {
        "numbers": [round(number, 6) for number in numbers],
        "accel": head.accel,
        "message": display.message,
        "said": [text for text in console if text.startswith(("// [", "echo:"))],
        "unknown": any("Unknown command" in text for text in console),
    }


dispatch.register_command("SHOW", show)
dispatch.register_command("M900", show)
printer.send_event("klippy:ready")
dispatch.run_script_from_command("G1 X50 Y50 Z50 F6000\nSAVE_GCODE_STATE")
reset, lines = json.load(sys.stdin)
json.dump([play(reset, line) for line in lines], sys.stdout)
