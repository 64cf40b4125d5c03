"""What is wrong with a config, and where."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Where(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class Problem(NamedTuple):
    where: Where
    message: str

    def __str__(self) -> str:
        return f"{self.where} {self.message}"


class ConfigError(Exception):
    """Problems that keep a section from loading.

    The list is empty if they were already reported.
    """

    def __init__(self, *problems: Problem) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = problems


class Problems:
    """Gathers problems, so that the owner sees them all at once."""

    def __init__(self) -> None:
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def error(self, problem: Problem) -> None:
        if problem not in self.errors:
            self.errors.append(problem)

    def warn(self, problem: Problem) -> None:
        if problem not in self.warnings:
            self.warnings.append(problem)

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except ConfigError as error:
            for problem in error.problems:
                self.error(problem)


def closest(word: str, known: Iterable[str]) -> str | None:
    from difflib import get_close_matches  # slow to import, and only mistakes need it

    spellings = {name.lower(): name for name in known}
    matches = get_close_matches(word.lower(), spellings, n=1, cutoff=0.75)
    return spellings[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" ending for a message about an unknown word, or nothing."""
    match = closest(word, known)
    return f'; did you mean "{match}"?' if match else ""
