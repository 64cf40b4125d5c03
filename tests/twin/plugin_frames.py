"""Runs in Klipper's Python: asks the led_effect plugin for the frames of effects.

Standard input has a list of [layers, LEDs, frame rate, readings]. For each, the output has a frame
for each reading, or null if the plugin fails on it. The printer around the plugin is a mock.
"""

import json
import sys
from unittest.mock import MagicMock

sys.path.insert(0, f"{sys.argv[1]}/klippy")
from extras import led_effect


def frames(layers, leds, frame_rate, readings):
    options = {"leds": f"chain (1-{leds})", "heater": "extruder", "stepper": "x", "endstops": "x"}
    config, printer = MagicMock(), MagicMock()
    config.get = lambda name, default=None: options.get(name, default)
    config.getfloat.return_value, config.getlist.return_value = frame_rate, None
    printer.load_template().render.return_value = layers
    config.get_printer().load_object.return_value = printer
    printer.homing_end_flag = {}
    effect = led_effect.ledEffect(config)
    printer.parse_chain.return_value = "chain", range(leds)
    effect._handle_ready()
    for step, reading in enumerate(readings):
        printer.heaterCurrent = {"extruder": reading["temperature"]}
        printer.heaterTarget = {"extruder": reading["target"]}
        printer.heaterLast = {"extruder": reading["last_target"]}
        printer.stepperPositions = [reading["axis_percent"]] * 3
        printer.printProgress = reading["progress_percent"]
        printer.homing_end_flag["x"] = reading["touches"]
        effect.analogValue, effect.button_state = reading["analog_percent"], reading["buttons"]
        frame = effect.getFrame(2.0 * step)[0]
        yield [min(max(level, 0.0), 1.0) for level in frame]


def answer(case):
    try:
        return list(frames(*case))
    except (ArithmeticError, LookupError, ValueError):
        return None


json.dump([answer(case) for case in json.load(sys.stdin)], sys.stdout)
