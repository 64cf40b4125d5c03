"""A Marlin printer's printer.cfg, from OctoPrint's profile and G-code scripts."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import indent

from jinja2 import Environment, TemplateSyntaxError, meta

from hotbed.commands._migrate.plan import Plan, Table
from hotbed.commands._migrate.reading import or_leave, read_text
from hotbed_motion import offline
from hotbed_motion.clock import RealClock
from hotbed_motion.drivers.marlin.loading import DEFAULT_CONFIG, load_machine
from hotbed_proto.errors import Invalid, Unsupported

MAX_SNIPPETS = 50  # in one script, with those in its snippets
MAX_SCRIPT_LENGTH = 100_000
UNCHANGED_SIZE = [200, 200, 200]  # of a profile that nobody has filled in

PAUSED, RESUMED, CANCELLED = "afterPrintPaused", "beforePrintResumed", "afterPrintCancelled"

_SNIPPET = re.compile(r"""\{%-?\s*snippet\s+["']([\w.-]+)["']\s*-?%\}""")
# OctoPrint supplies these two itself, unless the owner has files of their names.
_SNIPPETS = {
    "disable_hotends": """\
{% for heater in printer.heaters.available_heaters if heater.startswith("extruder") %}
SET_HEATER_TEMPERATURE HEATER={{ heater }} TARGET=0
{% endfor %}""",
    "disable_bed": """{% if "heater_bed" in printer %}\nM140 S0\n{% endif %}""",
}
# What a script may read, and the field of `_NOTE_STATE`'s variable that holds it.
_STATE = {
    f"{moment}_{what}": what
    for moment in ("pause", "cancel")
    for what in ("position", "temperature", "fanspeed")
}
_NOTE_STATE = """\
[gcode_macro _NOTE_STATE]
description: Keep what OctoPrint's scripts know of a pause or a cancel
variable_state: {}
gcode:
  {% set at = printer.gcode_move.gcode_position %}
  {% set tool = printer.toolhead.extruder[8:]|int %}
  {% set heat = {} %}
  {% for name in printer.heaters.available_heaters if name != "heater_generic chamber" %}
    {% set key = "b" if name == "heater_bed" else name[8:]|int %}
    {% set now = {"actual": printer[name].temperature, "target": printer[name].target} %}
    {% set _ = heat.update({key: now}) %}
  {% endfor %}
  {% set position = {"x": at.x|round(4), "y": at.y|round(4), "z": at.z|round(4),
                     "e": at.e|round(5), "f": printer.gcode_move.speed|round(1), "t": tool} %}
  {% set fan = (printer.fan.speed * 255)|round|int %}
  {% set state = {"position": position, "temperature": heat, "fanspeed": fan} %}
  SET_GCODE_VARIABLE MACRO=_NOTE_STATE VARIABLE=state VALUE="{state}"
"""
_CALLERS = {
    "PAUSE": """\
description: Pause the print, and run the script from OctoPrint
rename_existing: BASE_PAUSE
gcode:
  {% if not printer.pause_resume.is_paused %}
    BASE_PAUSE
    # Keep the firmware's timeout from releasing the motors. [idle_timeout] takes its place.
    M84 S0
    _NOTE_STATE
    _AFTER_PRINT_PAUSED
  {% endif %}
""",
    "RESUME": """\
description: Run the script from OctoPrint, and go on with a paused print
rename_existing: BASE_RESUME
gcode:
  {% if printer.pause_resume.is_paused %}
    _BEFORE_PRINT_RESUMED
  {% endif %}
  BASE_RESUME {rawparams}
""",
    "CANCEL_PRINT": """\
description: End the print, turn the heaters and the fan off, and run the script from OctoPrint
rename_existing: BASE_CANCEL_PRINT
gcode:
  _NOTE_STATE
  TURN_OFF_HEATERS
  M107
  BASE_CANCEL_PRINT
  {% if printer.print_stats.state in ("printing", "paused") %}
    _AFTER_PRINT_CANCELLED
  {% endif %}
""",
}


def compose(profile: Table, scripts: Path, plan: Plan) -> str:
    heading, *blocks = re.split(r"(?m)^(?=\[)", DEFAULT_CONFIG.read_text())
    sections = {block[1 : block.index("]")]: block.strip() for block in blocks}
    _apply_profile(sections, profile)
    for name, text in _macros(scripts, profile, plan).items():
        sections[f"gcode_macro {name}"] = f"[gcode_macro {name}]\n{text}".strip()
    if any("_NOTE_STATE" in text for text in sections.values()):
        sections["gcode_macro _NOTE_STATE"] = _NOTE_STATE.strip()
    config = heading + "\n\n".join(sections.values()) + "\n"
    _check(config)
    return config


def _check(config: str) -> None:
    with TemporaryDirectory() as folder:
        (file := Path(folder, "printer.cfg")).write_text(config, encoding="utf-8")
        problems = load_machine(file, offline.Bystander(), RealClock()).config.problems
    if problems.errors:
        raise Invalid(problems.errors[0].message)


def _apply_profile(sections: dict[str, str], profile: Table) -> None:
    volume, extruder = profile.get("volume") or {}, profile.get("extruder") or {}
    size = [volume.get(name, 200) for name in ("width", "depth", "height")]
    if size != UNCHANGED_SIZE or volume.get("custom_box"):
        is_round = volume.get("formFactor") == "circular"
        width, depth, height = size
        depth = width if is_round else depth
        low, high = [0, 0, 0], [width, depth, height]
        if is_round or volume.get("origin") == "center":
            low, high = [-width / 2, -depth / 2, 0], [width / 2, depth / 2, height]
        if box := volume.get("custom_box"):
            low, high = ([box[f"{axis}_{end}"] for axis in "xyz"] for end in ("min", "max"))
        sections["printer"] = (
            f"[printer]\nkinematics: {'delta' if is_round else 'cartesian'}\n"
            f"axis_minimum: {', '.join(f'{mm:g}' for mm in low)}\n"
            f"axis_maximum: {', '.join(f'{mm:g}' for mm in high)}"
        )
    if nozzle := extruder.get("nozzleDiameter"):
        sections["extruder"] += f"\nnozzle_diameter: {nozzle:g}"
    if profile.get("heatedBed") is False:
        del sections["heater_bed"]


def _macros(folder: Path, profile: Table, plan: Plan) -> dict[str, str]:
    """The body of each macro's section, by the macro's name."""
    files = {file.name: file for file in sorted(folder.glob("*")) if file.is_file()}
    bodies, failed = {}, set(files)
    for name, file in files.items():
        with or_leave(plan, f"the script {name}"):
            if body := _translate(read_text(file), folder / "snippets", profile):
                _check(f"[gcode_macro SCRIPT]\n{body}")
                bodies[name] = body
            failed.remove(name)
    pair = (PAUSED, RESUMED)
    macros: dict[str, str] = {}
    if failed.intersection(pair):  # what one retracts or lifts, the other must undo
        for name in pair:
            if bodies.pop(name, None):
                plan.leave(f"the script {name}", "a pause and a resume come only together")
    elif bodies.keys() & pair:
        macros |= {name: _CALLERS[name] for name in ("PAUSE", "RESUME")}
        macros |= {f"_{_macro_name(name)}": bodies.pop(name, "gcode:") for name in pair}
    if CANCELLED in bodies:
        macros["CANCEL_PRINT"] = _CALLERS["CANCEL_PRINT"]
        macros[f"_{_macro_name(CANCELLED)}"] = bodies.pop(CANCELLED)
    for name, body in bodies.items():
        if not re.fullmatch("[a-zA-Z]+", name):
            plan.leave(f"the script {name}", "a macro cannot have such a name")
            continue
        macros[_macro_name(name)] = body
        why = f"it is now the macro {_macro_name(name)}, which runs only when G-code calls it"
        plan.leave(f"running the script {name} by itself", why)
    return macros


def _macro_name(script: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", script).upper()


def _translate(script: str, snippets: Path, profile: Table) -> str:
    """OctoPrint's templates have double braces around an expression, and macros single ones."""
    script, jinja = _with_snippets(script, snippets), Environment()
    try:
        names = meta.find_undeclared_variables(jinja.parse(script))
        pieces = [_piece(kind, text) for _, kind, text in jinja.lex(script)]
    except TemplateSyntaxError as error:
        raise Invalid(f"line {error.lineno}: {error.message}") from None
    if unknown := names - {*_STATE, "printer_profile", "printer"}:
        raise Unsupported(f"a macro does not know {', '.join(sorted(unknown))}")
    lines = [line.strip() for line in "".join(pieces).splitlines() if line.strip()]
    if not lines:
        return ""
    noted = 'printer["gcode_macro _NOTE_STATE"].state'
    given = [f"{{% set {name} = {noted}.{_STATE[name]} %}}" for name in sorted(names & {*_STATE})]
    if "printer_profile" in names:
        facts = {key: value for key, value in profile.items() if not isinstance(value, str)}
        given.append(f"{{% set printer_profile = {facts!r} %}}")
    if any(re.search(r"#|\s;", line) for line in (*given, *lines)):
        raise Unsupported("printer.cfg would take its # or ; for the start of a comment")
    return "gcode:\n" + indent("\n".join([*given, *lines]), "  ")


def _with_snippets(script: str, folder: Path) -> str:
    for _ in range(MAX_SNIPPETS):
        # A comment of G-code may hold an expression too, so it goes as a whole.
        script = re.sub(r"(?m);(?:(?!\{%|[%#]\}).)*$", "", script)
        if len(script) > MAX_SCRIPT_LENGTH:
            raise Invalid(f"it has more than {MAX_SCRIPT_LENGTH} characters")
        if not (found := _SNIPPET.search(script)):
            return script
        file = folder / found[1]
        text = _SNIPPETS.get(found[1], "") if not file.exists() else read_text(file)
        script = f"{script[: found.start()]}{text}\n{script[found.end() :]}"
    raise Invalid(f"it uses more than {MAX_SNIPPETS} snippets")


def _piece(kind: str, text: str) -> str:
    if kind.startswith("comment"):
        return ""
    if kind == "data" and "{" in text:
        raise Unsupported("a macro would take its { for the start of an expression")
    return {"variable_begin": "{ ", "variable_end": " }"}.get(kind, text)
