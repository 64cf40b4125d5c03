"""Kalico's `${section.option}` and `${option}`, which stand for another option's text."""

import re

from hotbed_kernel.config.problems import ConfigError, suggestion
from hotbed_kernel.config.reader import MAX_BYTES
from hotbed_kernel.config.sections import Config, Section

MAX_DEPTH = 10
_REFERENCE = re.compile(r"\\\$\{|\$\{([^${}]+)\}")


def resolve_references(config: Config) -> None:
    """Replace each in place. An option that can't be resolved gets an error, and stays as it is."""
    resolver = _Resolver(config)
    for section in config.sections.values():
        for name in section.options:
            with config.problems.gather():
                resolver.text_of(section, name, ())


class _Resolver:
    def __init__(self, config: Config) -> None:
        self._sections = config.sections
        self._done: set[tuple[str, str]] = set()
        self._room = MAX_BYTES

    def text_of(self, section: Section, name: str, chain: tuple[tuple[str, str], ...]) -> str:
        option, key = section.options[name], (section.name, name)
        if key in chain:
            raise section.error(f"{name} refers to itself, directly or through others", name)
        if key in self._done or "${" not in option.text:
            return option.text
        if len(chain) >= MAX_DEPTH:
            raise section.error(f"references are nested more than {MAX_DEPTH} deep", name)

        def replace(match: re.Match[str]) -> str:
            if match[1] is None:
                return "${"
            target = self._target(section, name, match[1])
            text = self.text_of(*target, (*chain, key)) if target else match[0]
            self._room -= len(text)
            if self._room < 0:
                raise section.error(f"references add more than {MAX_BYTES >> 20} MiB", name)
            return text

        try:
            option.lines = [(n, _REFERENCE.sub(replace, line)) for n, line in option.lines]
        except ConfigError:
            self._done.add(key)  # so that it is reported once
            raise
        self._done.add(key)
        return option.text

    def _target(self, section: Section, name: str, path: str) -> tuple[Section, str] | None:
        *title, wanted = re.split(r"[.:]", path, maxsplit=1)
        home = self._sections.get(title[0]) if title else section
        if home and wanted.lower() in home.options:
            home.known.add(wanted.lower())  # an option may exist only to be referred to
            return home, wanted.lower()
        if name.endswith("gcode") and not (title and home):
            return None  # a dollar sign, and then an expression of the template
        if home is None:
            reason = f"there is no section [{title[0]}]{suggestion(title[0], self._sections)}"
        else:
            reason = f'[{home.name}] has no option "{wanted}"{suggestion(wanted, home.options)}'
        raise section.error(f"{name} refers to ${{{path}}}, but {reason}", name)
