"""Reads as much of a printer.cfg as it takes to build the machine that it describes."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path

MAX_FILE_BYTES = 8 << 20
MAX_FILES = 1000
MAX_INCLUDE_DEPTH = 32

_LARGEST_NUMBER = 1e12
_MAX_REFERENCE_DEPTH = 10
_MAX_REFERRING_CHARACTERS = 1000
_REFERENCE = re.compile(r"\$\{(?:([^${}.:]+)[.:])?([^${}]+)\}")
_SAVED = "#*#"
_LINE_END = re.compile(r"\r\n?|\n")
_COMMENT = re.compile(r"#.*|(?:^|\s);.*")
_HEADER = re.compile(r"\[([^]]+)\]")
_OPTION = re.compile(r"([^:=]+)[:=](.*)")


class ConfigError(Exception):
    """The config does not describe a machine that can be built."""


class Section:
    def __init__(self, title: str) -> None:
        self.title = title
        self.kind, _, label = title.partition(" ")
        self.name = label or title
        self.options: dict[str, str] = {}

    def __contains__(self, option: str) -> bool:
        return bool(self.options.get(option))

    def text(self, option: str, default: str = "") -> str:
        return self.options.get(option) or default

    def flag(self, option: str, default: bool) -> bool:
        return self.text(option, str(default)).lower() in ("1", "true", "yes", "on")

    def number(self, option: str, default: float | None = None) -> float:
        if option in self:
            return self._parse(option, self.options[option])
        if default is None:
            raise ConfigError(f'[{self.title}] needs the option "{option}"')
        return default

    def positive(self, option: str, default: float | None = None) -> float:
        value = self.number(option, default)
        if value <= 0:
            raise ConfigError(f"[{self.title}] {option} must be above 0")
        return value

    def pairs(self, option: str, within: str = ",", between: str = "\n") -> list[complex]:
        """A list of pairs of numbers, each held as first + second·j."""
        rows = [row.split(within) for row in self.text(option).split(between) if row.strip()]
        if any(len(row) != 2 for row in rows):
            raise ConfigError(f"[{self.title}] {option} must hold pairs of numbers")
        return [complex(self._parse(option, a), self._parse(option, b)) for a, b in rows]

    def _parse(self, option: str, text: str) -> float:
        try:
            if abs(value := float(text)) < _LARGEST_NUMBER:
                return value
        except ValueError:
            pass
        raise ConfigError(f'[{self.title}] {option}: "{text.strip()}" is not a number below 1e12')


class Config:
    def __init__(self, text: str, folder: Path = Path()) -> None:
        self._sections: dict[str, Section] = {}
        self._files_read = 0
        # Read the SAVE_CONFIG block first, because the body overrides it.
        lines = _LINE_END.split(text)
        saved = [line[4:] for line in lines if line.startswith(_SAVED)]
        self._parse(saved, folder, 0)
        self._parse(lines, folder, 0)
        for _ in range(_MAX_REFERENCE_DEPTH):
            self._follow_references()

    @classmethod
    def load(cls, path: Path) -> "Config":
        return cls(_read(path), path.parent)

    def __iter__(self) -> Iterator[Section]:
        return iter(self._sections.values())

    def __contains__(self, title: str) -> bool:
        return title in self._sections

    def __getitem__(self, title: str) -> Section:
        """The section with this title, or an empty one."""
        return self._sections.get(title) or Section(title)

    def of_kind(self, *kinds: str) -> list[Section]:
        return [section for section in self if section.kind in kinds]

    def _parse(self, lines: list[str], folder: Path, depth: int) -> None:
        section, option, option_indent = Section(""), "", 0
        for raw in lines:
            line = _COMMENT.sub("", raw).strip()
            indent = len(raw) - len(raw.lstrip())
            if not line:
                continue
            if option and indent > option_indent:
                section.options[option] = f"{section.options[option]}\n{line}".lstrip()
            elif header := _HEADER.match(line):
                title, option = " ".join(header[1].split()), ""
                if title.startswith("include "):
                    self._include(folder, header[1].split(None, 1)[1].strip(), depth + 1)
                else:
                    section = self._sections.setdefault(title, Section(title))
            elif assignment := _OPTION.match(line):
                option, option_indent = assignment[1].strip().lower(), indent
                section.options[option] = assignment[2].strip()

    def _follow_references(self) -> None:
        """Kalico's `${section.option}`. One that leads nowhere stays as it is."""
        for section in self:

            def value_of(match: re.Match[str], section: Section = section) -> str:
                home = self[match[1]] if match[1] else section
                value = home.text(match[2].lower(), match[0])
                is_ready = "${" not in value and len(value) < _MAX_REFERRING_CHARACTERS
                return value if is_ready else match[0]

            for option, text in section.options.items():
                if "${" in text and len(text) < _MAX_REFERRING_CHARACTERS:
                    section.options[option] = _REFERENCE.sub(value_of, text)

    def _include(self, folder: Path, pattern: str, depth: int) -> None:
        if depth > MAX_INCLUDE_DEPTH:
            raise ConfigError(f"[include {pattern}] includes itself, or is nested too deeply")
        is_glob = any(character in pattern for character in "*?[")
        for name in sorted(glob.glob(pattern, root_dir=folder)) if is_glob else [pattern]:
            self._files_read += 1
            if self._files_read > MAX_FILES:
                raise ConfigError(f"the config includes more than {MAX_FILES} files")
            path = folder / name
            self._parse(_LINE_END.split(_read(path)), path.parent, depth)


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot read {path}: {error}") from error
    if len(data) > MAX_FILE_BYTES:
        raise ConfigError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB")
    has_utf16_mark = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if has_utf16_mark else "utf-8-sig", errors="replace")
