"""Named calibrations, each in a section of the SAVE_CONFIG block."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError
from hotbed_motion.machine.printing.config_file import ConfigFile, check_section_name

T = TypeVar("T")
MOST_MODELS = 100


class Model(NamedTuple, Generic[T]):
    name: str
    value: T
    options: dict[str, str]  # as they are saved


class Shelf(Generic[T]):
    """The models whose sections begin with `stem`, of which one may be in use."""

    def __init__(
        self,
        machine: Machine,
        stem: str,
        read: Callable[[Section], T],
        on_use: Callable[[T | None], None] = lambda _: None,
    ) -> None:
        self._stem, self._on_use = stem, on_use
        self._config = machine.part(ConfigFile)
        self.by_name: dict[str, Model[T]] = {}
        self.active: Model[T] | None = None
        for title, section in machine.config.sections.items():
            if title.startswith(f"{stem} "):
                name = title.removeprefix(f"{stem} ")
                options = {key: option.text for key, option in section.options.items()}
                with machine.gather():
                    self.by_name[name] = Model(name, read(section), options)

    def use(self, model: Model[T] | None) -> None:
        self.active = model
        self._on_use(model.value if model else None)

    def get(self, name: str) -> Model[T]:
        if name not in self.by_name:
            raise CommandError(f'There is no model "{name}"{suggestion(name, self.by_name)}')
        return self.by_name[name]

    def check_name(self, name: str) -> str:
        check_section_name(f"{self._stem} {name}")
        if " " in name or (name not in self.by_name and len(self.by_name) >= MOST_MODELS):
            raise CommandError(f"A model's name is one word, and there may be {MOST_MODELS} models")
        return name

    def keep(self, model: Model[T]) -> None:
        self.by_name[self.check_name(model.name)] = model
        self._config.propose({f"{self._stem} {model.name}": model.options}, quote=False)

    def amend(self, model: Model[T], option: str, text: str) -> None:
        """It counts from the next start, since the G-code's offset holds until then."""
        self._config.propose({f"{self._stem} {model.name}": {option: text}})

    def remove(self, name: str) -> None:
        del self.by_name[self.get(name).name]
        self._config.propose({f"{self._stem} {name}": None})
        if self.active and self.active.name == name:
            self.use(None)
