"""The syntax of moonraker.conf, with its includes and its secrets."""

import configparser
import glob
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, TemplateError
from jinja2.sandbox import SandboxedEnvironment

from hotbed.commands._migrate.plan import Plan
from hotbed.commands._migrate.reading import or_leave, read_text
from hotbed_proto.errors import Invalid, TooLarge

MAX_FILES = 200

Options = dict[str, str]

_COMMENT = re.compile(r"(^|\s)[#;].*")
_HEADER = re.compile(r"\[([^]]+)\]")
_OPTION = re.compile(r"([^:=]+?)\s*[:=]\s*(.*)")
_SECRET = re.compile(r"""\bsecrets\b(?:\.\w+\b(?!\()|\[\s*(?:"[^"]*"|'[^']*')\s*\])*""")
_TAG = re.compile(r"\{[^{}]*\}")


def read_sections(file: Path, plan: Plan) -> dict[str, Options]:
    """A section that appears again is merged, and the later value of an option wins."""
    sections: dict[str, Options] = {}
    seen: set[Path] = set()

    def read(file: Path) -> None:
        if file.resolve() in seen:
            raise Invalid("it is included twice")
        if len(seen) >= MAX_FILES:
            raise TooLarge(f"moonraker.conf may include {MAX_FILES} files")
        seen.add(file.resolve())
        options = None
        for number, statement in _statements(read_text(file)):
            first, *more = statement
            if (header := _HEADER.match(first)) and header[1].startswith("include "):
                include(file, header[1].removeprefix("include ").strip())
            elif header:
                options = sections.setdefault(" ".join(header[1].split()), {})
            elif (option := _OPTION.fullmatch(first)) and options is not None:
                options[option[1].lower()] = "\n".join([option[2], *more]).strip()
            else:
                plan.leave(f"{file.name}:{number}", "it is neither a section nor an option of one")

    def include(parent: Path, pattern: str) -> None:
        if not (names := sorted(glob.glob(pattern, root_dir=parent.parent, recursive=True))):
            plan.leave(f"[include {pattern}]", "there is no such file")
        for name in names:
            with or_leave(plan, f"[include {name}]"):
                read(parent.parent / name)

    read(file)
    return sections


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each header or option with its line's number. Deeper lines continue an option."""
    statement: list[str] = []
    start = depth = 0
    for number, raw in enumerate(text.expandtabs(4).split("\n"), 1):
        line = re.sub(r"(?<= )\\(?=[#;])", "", _COMMENT.sub("", raw)).rstrip()
        if not line:
            continue
        indent = len(line) - len(line.lstrip())
        if statement and indent > depth and not _HEADER.match(statement[0]):
            statement.append(line.lstrip())
            continue
        if statement:
            yield start, statement
        statement, start, depth = [line.lstrip()], number, indent
    if statement:
        yield start, statement


class Secrets:
    """hotbed.toml has no secrets file, so each secret is put where it is used."""

    def __init__(self, text: str = "") -> None:
        self._jinja = SandboxedEnvironment("{%", "%}", "{", "}", undefined=StrictUndefined)
        self._jinja.globals["secrets"] = _parse_secrets(text)

    def render(self, option: str, template: str) -> str:
        """For an option that Moonraker evaluates once, as it starts."""
        try:
            return self._jinja.from_string(template).render().strip()
        except TemplateError:  # its message may quote the secret
            raise Invalid(f"`{option}` is no valid template, or names a missing secret") from None

    def fill_in(self, option: str, template: str) -> str:
        """For an option that stays a template."""

        def literal(found: re.Match[str]) -> str:
            if found[0] == "secrets":
                raise Invalid(f"`{option}` uses `secrets` without naming one")
            self.render(option, f"{{{found[0]}}}")  # raises if it is missing
            return repr(self._jinja.compile_expression(found[0])())

        return _TAG.sub(lambda tag: _SECRET.sub(literal, tag[0]), template)


def _parse_secrets(text: str) -> dict[str, Any]:
    try:
        if text.lstrip().startswith("{"):
            return dict(json.loads(text))
        parser = configparser.ConfigParser(interpolation=None)
        parser.read_string(text)
    except (ValueError, configparser.Error):  # their messages quote the file
        raise Invalid("it is neither JSON nor an INI file") from None
    return {name: dict(parser[name]) for name in parser.sections()}
