"""Has Klipper's host read configs, with no board: first as given, then with one option changed.

Usage, in Klipper's Python: klippy_options.py KLIPPER. Reads `[base, paragraphs]` as JSON. Writes,
for each paragraph, its settings and a list of `[section, option, value, why it is refused]`.
"""

import configparser
import json
import logging
import multiprocessing
import sys
import threading
from functools import partial

sys.path.insert(0, f"{sys.argv[1]}/klippy")
import configfile
import klippy
import reactor

logging.disable()
asked = {}  # by section and option: its bounds
read_option = configfile.ConfigWrapper._get_wrapper


def spy(wrapper, parser, option, default, *bounds, **others):
    kind = parser.__name__.removeprefix("get")
    asked.setdefault((wrapper.section, option.lower()), (kind, bounds, default))
    return read_option(wrapper, parser, option, default, *bounds, **others)


def load(text, change=None):
    """The settings, or why there are none."""
    reader = configfile.ConfigFileReader()
    parsed = reader.build_fileconfig(text, "printer.cfg")
    if change:
        section, option, value = change
        parsed.remove_option(section, option) if value is None else parsed.set(*change)
    configfile.ConfigAutoSave.load_main_config = lambda _: (parsed, reader.build_fileconfig("", ""))
    arguments = {"debuginput": "-", "debugoutput": "-", "start_reason": "startup"}
    printer = klippy.Printer(reactor.SelectReactor(), None, arguments)
    try:
        printer._read_config()
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return printer.lookup_object("configfile").get_status(0)["settings"]


def values_to_try(option, kind, bounds, usual):
    if kind in ("int", "float"):
        step = 1 if kind == "int" else 0.0001
        edges = [edge + side * step for edge in bounds if edge is not None for side in (-1, 0, 1)]
        numbers = {-1, 0, 1.5, 1000, *edges} if not option.startswith("driver_") else edges
        return [str(round(number, 6)) for number in sorted(numbers)]
    if kind == "boolean":
        return ["yes", "2"]
    if option.endswith("pin"):
        return ["PF9", "!PF9", "^PF9", "~!PF9", "!^PF9"]
    if isinstance(usual, str):
        return ["", usual.swapcase(), "other"]
    return ["", "1", "1, 2", "1, 2,", "1, 2, 3"]


def try_paragraph(base, paragraph):
    threading._shutdown = lambda: None  # or the process would wait for those threads
    asked.clear()
    text, own = f"{base}\n{paragraph}", configparser.RawConfigParser()
    own.read_string(paragraph)
    if isinstance(settings := load(text), str):
        return settings, []
    trials = []
    for (section, option), (kind, bounds, default) in list(asked.items()):
        if own.has_section(section):
            usual = settings.get(section.lower(), {}).get(option, default)
            for value in (None, *values_to_try(option, kind, bounds, usual)):
                outcome = load(text, (section, option, value))
                trials.append([section, option, value, outcome if isinstance(outcome, str) else ""])
    return {name.lower(): settings.get(name.lower(), {}) for name in own.sections()}, trials


if __name__ == "__main__":
    configfile.ConfigWrapper._get_wrapper = spy
    base, paragraphs = json.load(sys.stdin)
    # Each printer leaves threads and files open, so each paragraph gets a process of its own.
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(partial(try_paragraph, base), paragraphs, chunksize=1)
        json.dump(results, sys.stdout)
