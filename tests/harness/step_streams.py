"""For tests that have the motion judge compare our steps with those of another host."""

import re
from pathlib import Path

PRINTERS = Path(__file__).parents[1] / "twin/printers"


def config(printer, extra):
    text = (PRINTERS / f"{printer}.cfg").read_text()
    if "[extruder]" not in text:
        text += re.search(r"(?s)\[extruder\].*?\n\n", (PRINTERS / "cartesian.cfg").read_text())[0]
    extra += "[extruder]\npressure_advance: 0.04\n[force_move]\nenable_force_move: True\n"
    return f"{text}\n{extra}".replace("@SERIAL@", "/dev/null").replace("@FOLDER@", "/nowhere")


def as_case(stream):
    """What the judge is to expect: the totals, and 50 windows of 8 samples, 11 ms apart."""
    summary = stream.summary()
    times = [start + 0.011 * n for start in stream.even_times(50) for n in range(8)]
    steppers = {pin: {**each, "section": pin} for pin, each in summary["steppers"].items()}
    return {**summary, "steppers": steppers, "samples": {**stream.sample(times), "window": 8}}
