"""A config as it was written: sections of options, each with its place in a file."""

from dataclasses import dataclass, field
from typing import Any

from hotbed_kernel.config.problems import ConfigError, Problem, Problems, Where


@dataclass
class Option:
    file: str
    lines: list[tuple[int, str]]  # each line of the value, with its number in the file
    saved: bool  # it comes from the SAVE_CONFIG block

    @property
    def where(self) -> Where:
        return Where(self.file, self.lines[0][0])

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.lines).rstrip()


@dataclass
class Section:
    name: str
    where: Where
    problems: Problems
    saved: bool = False  # only the SAVE_CONFIG block has it
    options: dict[str, Option] = field(default_factory=dict)
    # options outside the SAVE_CONFIG block, including repeats
    written: dict[str, list[Option]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)  # what was read: typed, with defaults
    known: set[str] = field(default_factory=set)  # every option that some reader asked about

    @property
    def kind(self) -> str:
        """The section's type: `heater_fan` in `[heater_fan hotend]`."""
        return self.name.partition(" ")[0]

    @property
    def label(self) -> str:
        """The section's own name: `hotend` in `[heater_fan hotend]`, and `fan` in `[fan]`."""
        return self.name.partition(" ")[2] or self.name

    def problem(self, message: str, option: str = "") -> Problem:
        where = self.options[option].where if option in self.options else self.where
        return Problem(where, f"[{self.name}] {message}")

    def error(self, message: str, option: str = "") -> ConfigError:
        return ConfigError(self.problem(message, option))

    def warn(self, message: str, option: str = "") -> None:
        self.problems.warn(self.problem(message, option))


@dataclass
class Config:
    path: str
    problems: Problems = field(default_factory=Problems)
    sections: dict[str, Section] = field(default_factory=dict)
    saved: dict[str, dict[str, str]] = field(default_factory=dict)  # the whole SAVE_CONFIG block
    implied: dict[str, Section] = field(default_factory=dict, init=False)  # by `or_empty`
    _sources: dict[str, bytes] = field(default_factory=dict, init=False, repr=False)  # by path

    def of_kind(self, kind: str) -> list[Section]:
        return [section for section in self.sections.values() if section.kind == kind]

    def or_empty(self, name: str) -> Section:
        """A section that the owner may leave out, to get its defaults."""
        empty = Section(name, Where(self.path, 1), self.problems)
        return self.sections.get(name) or self.implied.setdefault(name, empty)

    def required(self, name: str) -> Section:
        if name not in self.sections:
            raise ConfigError(Problem(Where(self.path, 1), f"section [{name}] is missing"))
        return self.sections[name]
