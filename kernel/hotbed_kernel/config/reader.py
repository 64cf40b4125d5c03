"""Reads printer.cfg with its includes and its SAVE_CONFIG block."""

import codecs
import posixpath
import re
from collections.abc import Iterable
from typing import Protocol

from charset_normalizer import from_bytes

from hotbed_kernel.config.problems import Problem, Where
from hotbed_kernel.config.sections import Config, Option, Section

MAX_BYTES = 8 << 20  # of all files together
MAX_FILES = 1000
MAX_INCLUDE_DEPTH = 32
MAX_ERRORS_PER_FILE = 20

SAVED_PREFIX = "#*#"
SAVED_HEADER = re.compile(r"#\*# <-+ SAVE_CONFIG -+>\s*")
_COMMENT = re.compile(r"#|(?<!\S);")
_OPTION = re.compile(r"([^:=]+)[:=](.*)")

Lines = Iterable[tuple[int, str]]
_Written = tuple[Where, str, list[tuple[str, Option]]]  # a section header, and the options under it


class Files(Protocol):
    def read(self, path: str, limit: int) -> bytes:
        """At most `limit` bytes of a file. Raises OSError."""

    def glob(self, folder: str, pattern: str) -> list[str]: ...


def read_config(path: str, files: Files) -> Config:
    """Read as much as can be read. What can't is in the result's `problems`."""
    reader = _Reader(Config(path), files)
    lines = reader.lines_of(path, Where(path, 1))
    body, saved = split_saved_block(lines)
    reader.parse(path, enumerate(body, 1), (posixpath.normpath(path),))
    reader.parse_saved(saved, len(body) + 1)
    return reader.config


def decode_lines(data: bytes) -> list[str]:
    found = from_bytes(
        data.removeprefix(codecs.BOM_UTF8),  # another editor may have added Latin-1 since
        cp_isolation=["utf_8", "utf_16", "latin_1"],
        steps=1,
        chunk_size=0,  # with no sample to judge, it takes the first encoding that fits
        preemptive_behaviour=False,
    )
    return re.split(r"\r\n|\r|\n", str(found.best()).rstrip("\x1a\0"))


def split_saved_block(lines: list[str]) -> tuple[list[str], list[str]]:
    for index, line in enumerate(lines):
        if SAVED_HEADER.fullmatch(line):
            return lines[:index], lines[index:]
    return lines, []


class _Reader:
    def __init__(self, config: Config, files: Files) -> None:
        self.config = config
        self._files = files
        self._bytes_left = MAX_BYTES
        self._files_left = MAX_FILES

    def _error(self, where: Where, message: str) -> None:
        self.config.problems.error(Problem(where, message))

    def lines_of(self, path: str, asked_at: Where) -> list[str]:
        if self._files_left < 0 or self._bytes_left < 0:
            return []
        try:
            data = self.config._sources[path] = self._files.read(path, self._bytes_left + 1)
        except OSError as error:
            self._error(asked_at, f"cannot read {path}: {error.strerror or error}")
            data = b""
        self._files_left -= 1
        self._bytes_left -= len(data)
        if self._files_left < 0 or self._bytes_left < 0:
            limits = f"{MAX_BYTES >> 20} MiB and {MAX_FILES} files"
            self._error(asked_at, f"the config is too large: the limits are {limits}")
            return []
        return decode_lines(data)

    def parse(self, path: str, lines: Lines, chain: tuple[str, ...]) -> None:
        for where, header, options in self._sections(path, lines):
            if header.startswith("include "):
                self._include(header.removeprefix("include "), where, chain)
                for _, option in options:
                    self._error(option.where, "this option follows an include: name its section")
            else:
                section = self._section(header, where)
                for name, option in options:
                    section.options[name] = option
                    section.written.setdefault(name, []).append(option)

    def parse_saved(self, block: list[str], first_line: int) -> None:
        """Read the SAVE_CONFIG block. Its options apply only where the body does not set them."""
        path, lines, has_stray_text = self.config.path, [], False
        for number, line in enumerate(block[1:], first_line + 1):
            if SAVED_HEADER.fullmatch(line):
                message = (
                    f"this is a second SAVE_CONFIG header, after the one on line {first_line}:"
                    " delete this line, and of any section that is in both blocks keep the newer"
                )
                self._error(Where(path, number), message)
            elif line.startswith(SAVED_PREFIX):
                if "DO NOT EDIT THIS BLOCK" not in line:
                    lines.append((number, line.removeprefix(SAVED_PREFIX).removeprefix(" ")))
            elif _COMMENT.split(line, 1)[0].strip() and not has_stray_text:
                has_stray_text = True  # the block is still read, or all of its values would be lost
                message = "this line is below the SAVE_CONFIG header: move it above"
                self._error(Where(path, number), message)
        for where, header, options in self._sections(path, lines, saved=True):
            section = self._section(header, where, saved=True)
            section.options = dict(options) | section.options
            texts = {name: option.text for name, option in options}
            self.config.saved.setdefault(header, {}).update(texts)

    def _section(self, name: str, where: Where, saved: bool = False) -> Section:
        new = Section(name, where, self.config.problems, saved)
        return self.config.sections.setdefault(name, new)

    def _include(self, pattern: str, where: Where, chain: tuple[str, ...]) -> None:
        folder = posixpath.dirname(where.file)
        if re.search(r"[*?[]", pattern):
            paths = sorted(self._files.glob(folder, pattern))
        else:
            paths = [posixpath.join(folder, pattern)]
        for path in paths:
            if posixpath.normpath(path) in chain:
                loop = " -> ".join(posixpath.basename(name) for name in (*chain, path))
                self._error(where, f"include loop: {loop}")
            elif len(chain) > MAX_INCLUDE_DEPTH:
                self._error(where, f"includes are nested more than {MAX_INCLUDE_DEPTH} deep")
            else:
                lines = enumerate(self.lines_of(path, where), 1)
                self.parse(path, lines, (*chain, posixpath.normpath(path)))

    def _sections(self, path: str, lines: Lines, saved: bool = False) -> list[_Written]:
        # No message quotes the line, because an include may name a secret file that is not a
        # config.
        sections: list[_Written] = []
        option, option_indent, errors = None, 0, 0
        for number, raw in lines:
            line = _COMMENT.split(raw, 1)[0]
            text, indent = line.strip(), len(line) - len(line.lstrip())
            if option and (not text or indent > option_indent):
                option.lines.append((number, text))
            elif text.startswith("[") and (header := _header(text)):
                sections.append((Where(path, number), header, []))
                option = None
            elif sections and not text.startswith("[") and (match := _OPTION.fullmatch(text)):
                option, option_indent = Option(path, [(number, match[2].strip())], saved), indent
                sections[-1][2].append((match[1].strip().lower(), option))
            elif text:
                self._error(Where(path, number), _syntax_message(text, bool(sections)))
                errors += 1
                if errors == MAX_ERRORS_PER_FILE:
                    break
        return sections


def _header(text: str) -> str:
    name = text[1:].rpartition("]")[0]
    return name.strip() if name.startswith("include ") else " ".join(name.split())


def _syntax_message(text: str, in_section: bool) -> str:
    if text.startswith("["):
        return 'a section header needs a name and a closing "]"'
    if not in_section:
        return "expected a section header, such as [printer]"
    return 'expected "option: value"; a value that goes on from the line above must be indented'
