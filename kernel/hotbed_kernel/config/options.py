"""Turns a section's text into a typed struct.

    class FanOptions(Options):
        pin: Pin
        max_power: Fraction = 1.0

A field is a number, bool, str, Literal or `Located` text, or a tuple of these. A tuple is written
with commas, and a tuple of tuples one to a line. A field with no default is required.
"""

from functools import cache
from typing import Any, Self, TypeVar

from msgspec import NODEFAULT, Struct, structs

from hotbed_kernel.config.problems import ConfigError, Problem, Where, suggestion
from hotbed_kernel.config.sections import Option, Section
from hotbed_kernel.values import converter


class Located(str):
    """Text that remembers its file and line, for errors that are found only later."""

    where: Where
    _section: str
    _lines: list[tuple[int, str]]

    @classmethod
    def of(cls, text: str, section: Section, option: Option | None = None) -> Self:
        """Wrap an option's text.

        A default has no option, so it is located at its section's header.
        """
        self = cls(text)
        self._section = section.name
        self.where = option.where if option else section.where
        self._lines = option.lines if option else []
        return self

    @property
    def origin(self) -> "Located":
        """The location as text, for code that only quotes it in messages."""
        origin = Located(f"{self.where} [{self._section}]")
        vars(origin).update(vars(self))
        return origin

    def problem(self, message: str, line: int = 1) -> Problem:
        """`line` counts from 1 within the text."""
        number = self._lines[line - 1][0] if 0 < line <= len(self._lines) else self.where.line
        return Problem(Where(self.where.file, number), f"[{self._section}] {message}")

    def error(self, message: str, line: int = 1) -> ConfigError:
        return ConfigError(self.problem(message, line))


class Pin(Located):
    """A pin as written, such as `^!toolboard:PA0`."""


class Script(Located):
    """A G-code template."""


class Options(Struct, kw_only=True, frozen=True):
    """Subclass with `kw_only=True, frozen=True`."""


OptionsT = TypeVar("OptionsT", bound=Options)


def read_options(section: Section, kind: type[OptionsT]) -> OptionsT:
    """Read a struct from a section, which other structs may also read.

    Raises ConfigError with every problem.
    """
    values: dict[str, Any] = {}
    problems: list[Problem] = []
    for field in option_fields(kind):
        name = field.encode_name.lower()
        section.known.add(name)
        if name in section.options:
            try:
                values[field.name] = read_option(section, name, field.type)
            except ConfigError as error:
                problems += error.problems
        elif field.required:
            problems.append(section.problem(f'option "{name}" is missing'))
        elif field.default not in (None, NODEFAULT):
            section.settings[name] = _plain(field.default)
            values[field.name] = _placed(field.default, section, None)
    if problems:
        raise ConfigError(*problems)
    return kind(**values)


def read_option(section: Section, name: str, kind: Any) -> Any:
    """Read one option whose name no struct can list, such as `variable_*` or `point3`."""
    section.known.add(name)
    option = section.options[name]
    try:
        value = converter(kind)(option.text)
    except ValueError as error:
        raise section.error(f"{name} {error}", name) from None
    section.settings[name] = _plain(value)
    return _placed(value, section, option)


def unknown_options(section: Section, only_misspelt: bool = False) -> list[Problem]:
    """Find the options that nothing has read. Call it after all of the section's readers."""
    problems = []
    likely = section.known - section.options.keys() if only_misspelt else section.known
    for name, option in section.options.items():
        if name not in section.known and not option.saved:
            hint = suggestion(name, likely)
            if hint or not only_misspelt:
                problems.append(section.problem(f'unknown option "{name}"{hint}', name))
    return problems


@cache
def option_fields(kind: type[Options]) -> tuple[structs.FieldInfo, ...]:
    return structs.fields(kind)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Located) else value


def _placed(value: Any, section: Section, option: Option | None) -> Any:
    if isinstance(value, tuple):
        return tuple(_placed(item, section, option) for item in value)
    return type(value).of(value, section, option) if isinstance(value, Located) else value
