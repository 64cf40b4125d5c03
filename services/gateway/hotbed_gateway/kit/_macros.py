"""A printer's macros with the parameters that they read, and G-code that calls one. No I/O."""

import re
from collections.abc import Mapping

from msgspec import Struct

from hotbed_proto.errors import Invalid
from hotbed_proto.printer import Status
from hotbed_proto.status_objects import ConfigFile

MAX_PARAMETERS = 50

_READS = re.compile(
    r"""(?x)\bparams(?:\.get\(\s*["'](?P<got>\w+)["']\s*(?:,\s*(?P<given>[^()]*?)\s*\))?
    | \[\s*["'](?P<indexed>\w+)["']\s*\] | \.(?P<dotted>[A-Z_][A-Z\d_]*)\b)
    (?:(?:\s*\|\s*\w+)*?\s*\|\s*d(?:efault)?\(\s*(?P<default>[^()]*?)\s*(?:,\s*\w+\s*)?\))?
    | ["'](?P<tested>\w+)["']\s+(?:not\s+)?in\s+params\b"""
)
_READS_ANY = re.compile(r"\b(raw)?params\b")
_LITERAL = re.compile(r"""-?\d*\.?\d+|"[^"]*"|'[^']*'|[Tt]rue|[Ff]alse""")
_CLASSIC = re.compile(r"[A-Z]\d+(\.\d+)?")
_PLAIN = re.compile(r"[\w.,+/:-]+", re.ASCII)
_NUMBER = re.compile(r"[-+]?\d*\.?\d+", re.ASCII)


class Parameter(Struct):
    name: str
    default: str = ""  # if the macro states a constant one


class Macro(Struct):
    name: str
    description: str
    parameters: list[Parameter]
    reads_others: bool  # it also passes its parameters on, or works out their names


def macros(status: Status) -> list[Macro]:
    """Those for people: a name that begins with `_` is for other macros."""
    found = []
    for section, options in ConfigFile(status).config.items():
        kind, _, name = section.partition(" ")
        if kind == "gcode_macro" and (name := name.strip().upper()) and name[0] != "_":
            description = " ".join(str(options.get("description", "")).split())
            template = str(options.get("gcode", ""))
            reads_others = bool(_READS_ANY.search(_READS.sub("", template)))
            found.append(Macro(name, description, parameters_of(template), reads_others))
    return sorted(found, key=lambda macro: macro.name)


def parameters_of(template: str) -> list[Parameter]:
    defaults: dict[str, str] = {}
    for found in _READS.finditer(template):
        name = (found["got"] or found["indexed"] or found["dotted"] or found["tested"]).upper()
        default = found["default"] or found["given"] or ""
        is_constant = _LITERAL.fullmatch(default)
        defaults[name] = defaults.get(name) or (default.strip("\"'") if is_constant else "")
    return [Parameter(*each) for each in defaults.items()][:MAX_PARAMETERS]


def call_of(name: str, parameters: Mapping[str, str]) -> str:
    """One line, in which each value stays one value."""
    words, is_classic = [name], _CLASSIC.fullmatch(name)
    for key, value in parameters.items():
        if not re.fullmatch(r"[A-Za-z]" if is_classic else r"\w+", key, re.ASCII):
            raise Invalid(f'{name} can have no parameter "{key[:80]}"')
        if is_classic and not _NUMBER.fullmatch(value):
            raise Invalid(f"{key} of {name} must be a number")
        words.append(f"{key.upper()}{value}" if is_classic else f"{key.upper()}={quoted(value)}")
    return " ".join(words)


def quoted(text: str) -> str:
    """A parameter's value, as Klipper reads it back."""
    if not text.isprintable():
        raise Invalid("A value must be on one line, with no control characters")
    return text if _PLAIN.fullmatch(text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
