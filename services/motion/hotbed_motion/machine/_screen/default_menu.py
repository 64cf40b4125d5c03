"""hotbed's own menu.

An item that does the job of one of Klipper's has the same path, because owners' configs replace,
disable and extend items by their paths. Whatever moves the printer is offered only at rest.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from hotbed_motion.machine._screen.formulas import Formula, Scope
from hotbed_motion.machine._screen.items import Item, Number, always

MATERIALS = {"pla": (205, 60), "petg": (235, 75), "abs": (245, 100)}  # nozzle and bed, in °C
JOG_SPEEDS = {"x": 50, "y": 50, "z": 5}  # mm/s


def default_menu() -> list[Item]:
    parts = (_prints(), _tuning(), _heat(), _control(), _filament(), _setup())
    return [_list("__main", "")] + [
        replace(item, path=f"__main {item.path}") for part in parts for item in part
    ]


# Conditions


def _is_printing(scope: Scope) -> bool:
    """Either a file, or lines that another program sends."""
    return bool(scope.variables["_is_printing"])


def _is_paused(scope: Scope) -> bool:
    return bool(scope["pause_resume"]["is_paused"])


def _is_in_print(scope: Scope) -> bool:
    return _is_printing(scope) or _is_paused(scope)


def _has_file(scope: Scope) -> bool:
    return scope["print_stats"]["state"] in ("printing", "paused")


def is_at_rest(scope: Scope) -> bool:
    return not _is_in_print(scope)


def _may_extrude(scope: Scope) -> bool:
    return bool(scope["extruder"]) and not _is_printing(scope)


def _at_rest_with(command: str) -> Formula[bool]:
    return lambda scope: is_at_rest(scope) and command in scope.machine.gcode.entries


def _has(*objects: str) -> Formula[bool]:
    return lambda scope: all(scope[name] for name in objects)


def _both(one: Formula[bool], other: Formula[bool]) -> Formula[bool]:
    return lambda scope: one(scope) and other(scope)


# Kinds of item


def _list(path: str, name: str, enable: Formula[bool] = always, **more: Any) -> Item:
    return Item(path, lambda _: name, enable, is_ours=True, **more)


def _command(
    path: str, name: str, gcode: str | Formula[str], enable: Formula[bool], **more: Any
) -> Item:
    script = (lambda _: gcode) if isinstance(gcode, str) else gcode
    return _list(path, name, enable, gcode=script, **more)


def _input(path: str, name: str, gcode: str, enable: Formula[bool], number: Number) -> Item:
    """`name` and `gcode` are formats for the number."""
    return Item(path, _with_number(name), enable, _with_number(gcode), number, is_ours=True)


def _with_number(text: str) -> Formula[str]:
    return lambda scope: text.format(scope.variables["menu"]["input"])


def _percent(name: str, field: str, lowest: int, highest: int) -> Number:
    return Number(
        lambda s: round(100 * s[name][field]), lambda _: lowest, lambda _: highest, 1, True
    )


def _setting(scope: Scope, section: str, option: str) -> Any:
    return scope.machine.config.or_empty(section).settings.get(option)


# The menu


def _prints() -> Iterator[Item]:
    yield _list("__sdcard", "Print", lists_files=True)
    yield from _print_controls("__sdcard", "__cancel", _has_file)
    yield _list("__octoprint", "Remote print")
    yield from _print_controls("__octoprint", "__abort", lambda scope: not _has_file(scope))


def _print_controls(parent: str, cancel: str, applies: Formula[bool]) -> Iterator[Item]:
    yield _command(f"{parent} __pause", "Pause", "PAUSE", _both(applies, _is_printing))
    yield _command(f"{parent} __resume", "Resume", "RESUME", _both(applies, _is_paused))
    may_cancel = _both(applies, _is_in_print)
    yield _command(
        f"{parent} {cancel}", "Cancel", "CANCEL_PRINT", may_cancel, question="Cancel print"
    )


def _tuning() -> Iterator[Item]:
    def offset(scope: Scope, more: float = 0.0) -> float:
        return round(float(scope["gcode_move"]["homing_origin"][2]) + more, 6)

    speed = _percent("gcode_move", "speed_factor", 10, 300)
    flow = _percent("gcode_move", "extrude_factor", 50, 150)
    height = Number(offset, partial(offset, more=-0.4), partial(offset, more=0.4), 0.01, True)
    yield _list("__tune", "Tune", _is_in_print)
    yield _input("__tune __speed", "Speed {:7.0f}%", "M220 S{:.0f}", always, speed)
    yield _input("__tune __flow", "Flow {:8.0f}%", "M221 S{:.0f}", always, flow)
    gcode = "SET_GCODE_OFFSET Z={:.3f} MOVE=1"
    yield _input("__tune __offsetz", "Z offset {:+.2f}", gcode, always, height)


def _target(path: str, name: str, heater: str) -> Item:
    number = Number(
        lambda scope: scope[heater]["target"],
        lambda _: 0,
        lambda scope: _setting(scope, heater, "max_temp") - 10,  # it may overshoot that much
        5,
    )
    return _input(
        path, f"{name:10}{{:3.0f}}~degrees~", _heat_to(heater, "{:.0f}"), _has(heater), number
    )


def _heat_to(heater: str, target: object) -> str:
    """By the commands of slicers and clients, which owners' macros may wrap."""
    start = {"extruder": "M104 T0", "extruder1": "M104 T1", "heater_bed": "M140"}[heater]
    return f"{start} S{target}\n"


def _heat() -> Iterator[Item]:
    yield _list("__temp", "Heat")
    yield _target("__temp __hotend0_target", "Nozzle", "extruder")
    yield _target("__temp __hotend1_target", "Nozzle 2", "extruder1")
    yield _target("__temp __hotbed_target", "Bed", "heater_bed")
    for material, (nozzle, bed) in MATERIALS.items():
        yield from _presets(
            f"__temp __preheat_{material}", f"Heat for {material.upper()}", nozzle, bed
        )
    yield from _presets("__temp __cooldown", "Turn off", 0, 0)


def _presets(parent: str, name: str, nozzle_c: int, bed_c: int) -> Iterator[Item]:
    nozzle, bed = _heat_to("extruder", nozzle_c), _heat_to("heater_bed", bed_c)
    yield _list(parent, name, lambda scope: not _is_printing(scope))
    for word, label, gcode, heaters in (
        ("__all", "Nozzle and bed", nozzle + bed, ("extruder", "heater_bed")),
        ("__hotend", "Nozzle only", nozzle, ("extruder",)),
        ("__hotbed", "Bed only", bed, ("heater_bed",)),
    ):
        enable = _both(_has(*heaters), lambda scope: not _is_printing(scope))
        yield _command(f"{parent} {word}", label, gcode, enable)


def _homed_first(command: str) -> Formula[str]:
    return lambda scope: command if scope["toolhead"]["homed_axes"] == "xyz" else f"G28\n{command}"


def _control() -> Iterator[Item]:
    yield _list("__control", "Control")
    for word, axes in (("__home", ""), ("__homexy", "X Y"), ("__homez", "Z")):
        yield _command(f"__control {word}", f"Home {axes or 'all'}", f"G28 {axes}", is_at_rest)
    yield _command("__control __disable", "Motors off", "M84", is_at_rest)
    for word, step in (("10mm", 10), ("1mm", 1), ("01mm", 0.1)):
        yield from _jogs(f"__control __move_{word}", step)
    for word, name, command in (
        ("__z_tilt", "Level Z", "Z_TILT_ADJUST"),
        ("__quad_gantry_level", "Level gantry", "QUAD_GANTRY_LEVEL"),
        ("__bed_mesh", "Probe a mesh", "BED_MESH_CALIBRATE"),
    ):
        yield _command(f"__control {word}", name, _homed_first(command), _at_rest_with(command))
    fan = _input(
        "__control __fanspeed", "Fan {:9.0f}%", "", _has("fan"), _percent("fan", "speed", 0, 100)
    )
    yield replace(fan, gcode=lambda scope: f"M106 S{2.55 * scope.variables['menu']['input']:.1f}")
    yield from _light("output_pin caselight")


def _light(section: str) -> Iterator[Item]:
    def set_to(scope: Scope, share: float) -> str:
        return f"SET_PIN PIN=caselight VALUE={share * (_setting(scope, section, 'scale') or 1):g}"

    def switch(scope: Scope) -> str:
        return set_to(scope, not scope[section]["value"])

    def can_dim(scope: Scope) -> bool:
        return bool(_setting(scope, section, "pwm"))

    yield _command("__control __caselightonoff", "Light on/off", switch, _has(section))
    level = _percent(section, "value", 0, 100)
    dimmer = _input("__control __caselightpwm", "Light {:7.0f}%", "", can_dim, level)
    yield replace(dimmer, gcode=lambda scope: set_to(scope, scope.variables["menu"]["input"] / 100))


def _jogs(parent: str, step: float) -> Iterator[Item]:
    yield _list(parent, f"Move by {step:g} mm", is_at_rest)
    for index, (axis, speed) in enumerate(JOG_SPEEDS.items()):
        number = Number(
            partial(_coordinate, "gcode_move", "position", index),
            partial(_coordinate, "toolhead", "axis_minimum", index),
            partial(_coordinate, "toolhead", "axis_maximum", index),
            step,
        )
        jog = _input(
            f"{parent} __axis_{axis}", f"{axis.upper()} {{:12.1f}}", "", is_at_rest, number
        )
        yield replace(jog, gcode=partial(_go_to, index, speed), keeps_state=True)
    yield _feed(f"{parent} __axis_e", "E", step, _both(is_at_rest, _may_extrude))


def _coordinate(name: str, field: str, index: int, scope: Scope) -> float:
    return float(scope[name][field][index])


def _go_to(index: int, speed: float, scope: Scope) -> str:
    """To a place in the machine's coordinates, whatever offsets the G-code has."""
    moves = scope["gcode_move"]
    offset = moves["position"][index] - moves["gcode_position"][index]
    return f"G90\nG1 {'XYZ'[index]}{scope.variables['menu']['input'] - offset:.6f} F{60 * speed}"


def _feed(path: str, name: str, step: float, enable: Formula[bool]) -> Item:
    number = Number(lambda _: 0, lambda _: -50, lambda _: 50, step)
    feed = _input(path, f"{name:6}{{:+5.1f}} mm", "M83\nG1 E{:.1f} F180", enable, number)
    return replace(feed, keeps_state=True)


def _filament() -> Iterator[Item]:
    yield _list("__filament", "Filament")
    yield _target("__filament __hotend0_target", "Nozzle", "extruder")
    for word, name, move in (
        ("__loads", "Load slowly", "E25 F180"),
        ("__loadf", "Load quickly", "E50 F900"),
        ("__unloads", "Unload slowly", "E-25 F180"),
        ("__unloadf", "Unload quickly", "E-50 F900"),
    ):
        yield _command(
            f"__filament {word}", name, f"M83\nG1 {move}", _may_extrude, keeps_state=True
        )
    yield _feed("__filament __feed", "Feed", 1, _may_extrude)


def _setup() -> Iterator[Item]:
    def asking(path: str, name: str, gcode: str, enable: Formula[bool] = is_at_rest) -> Item:
        return _command(f"__setup {path}", name, gcode, enable, question=name)

    yield _list("__setup", "Setup", is_at_rest)
    yield _list("__setup __calib", "Calibrate")
    for word, name, command in (
        ("__bedprobe", "Probe here", "PROBE"),
        ("__delta_calib_auto", "Probe the delta", "DELTA_CALIBRATE"),
    ):
        enable = _both(_at_rest_with(command), _at_rest_with("PROBE"))
        yield _command(f"__setup __calib {word}", name, _homed_first(command), enable)
    yield from _paper_test("__probe_offset", "Probe's offset", "PROBE_CALIBRATE")
    yield from _paper_test("__delta_calib_man", "Delta by hand", "DELTA_CALIBRATE METHOD=manual")
    yield _list("__setup __tuning", "Tune heaters")
    for word, name, heater, target in zip(
        ("hotend", "hotbed"),
        ("nozzle", "bed"),
        ("extruder", "heater_bed"),
        MATERIALS["pla"],
        strict=True,
    ):
        gcode = f"PID_CALIBRATE HEATER={heater} TARGET={target}"
        yield asking(
            f"__tuning __{word}_pid_tuning", f"Tune {name}", gcode, _both(is_at_rest, _has(heater))
        )
    yield asking("__save_config", "Save config", "SAVE_CONFIG")
    yield _list("__setup __restart", "Restart")
    yield asking("__restart __host_restart", "Reload config", "RESTART")
    yield asking("__restart __firmware_restart", "Reset boards", "FIRMWARE_RESTART")


def _paper_test(word: str, name: str, start: str) -> Iterator[Item]:
    def is_testing(scope: Scope) -> bool:
        return is_at_rest(scope) and bool(scope["manual_probe"]["is_active"])

    def may_start(scope: Scope) -> bool:
        return is_at_rest(scope) and not is_testing(scope)

    parent = f"__setup __calib {word}"
    yield _list(parent, name, _at_rest_with(start.split()[0]))
    yield _command(f"{parent} __start", "Start", _homed_first(start), may_start)
    for mm in (-1, -0.1, -0.02, 0.1):
        label = f"{'Up' if mm > 0 else 'Down'} {abs(mm):g} mm"
        yield _command(f"{parent} __by{mm:+g}", label, f"TESTZ Z={mm}", is_testing)
    yield _command(f"{parent} __accept", "Accept", "ACCEPT", is_testing)
    yield _command(f"{parent} __abort", "Give up", "ABORT", is_testing)
