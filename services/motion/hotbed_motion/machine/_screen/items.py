"""The items of a menu, and [menu PATH], which adds one or replaces one of ours."""

from dataclasses import dataclass
from typing import Literal

from hotbed_kernel.config.options import Options, Script, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive, converter
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.literals import parse_literal
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine._screen.formulas import Formula, Scope, from_template


def always(_: Scope) -> bool:
    return True


@dataclass(frozen=True)
class Number:
    """What the knob sets in an item of the type `input`."""

    initial: Formula[float]
    lowest: Formula[float]
    highest: Formula[float]
    step: float
    is_realtime: bool = False


@dataclass(frozen=True, eq=False)
class Item:
    path: str  # its parent's, a space, and a word of its own
    name: Formula[str]
    enable: Formula[bool] = always
    gcode: Formula[str] | None = None  # a list has none
    number: Number | None = None
    lists_files: bool = False
    # Only hotbed's own items have the rest.
    is_ours: bool = False  # so `enable` is cheap, and is asked again just before the G-code runs
    question: str = ""  # a second click must answer it
    keeps_state: bool = False  # of the G-code, even if a move is refused
    file: str = ""  # that it prints


class TypeOptions(Options, kw_only=True, frozen=True):
    type: Literal["list", "vsdlist", "command", "input", "disabled"]
    index: int | None = None


class NameOptions(Options, kw_only=True, frozen=True):
    """For every type but `disabled`."""

    name: Script
    enable: Script | None = None


class CommandOptions(Options, kw_only=True, frozen=True):
    """For `command` and `input`."""

    gcode: Script = Script("")


class InputOptions(Options, kw_only=True, frozen=True):
    """For `input`."""

    input: Script
    input_min: Script = Script("-999999.0")
    input_max: Script = Script("999999.0")
    input_step: Positive = 1.0
    realtime: bool = False


class _MenuSection(Device):
    OPTIONS = (TypeOptions, NameOptions, CommandOptions, InputOptions)

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        options = read_options(section, TypeOptions)
        self.index = options.index
        self.item: Item | None = None
        if options.type == "disabled":
            section.known.update(section.options)
            section.settings |= {"name": "", "enable": True}
            return
        naming, gcode = read_options(section, NameOptions), None
        if options.type in ("command", "input"):
            gcode = from_template(read_options(section, CommandOptions).gcode, machine, str)
        self.item = Item(
            section.label,
            from_template(naming.name, machine, _one_line),
            self._condition(naming.enable),
            gcode,
            self._number() if options.type == "input" else None,
            lists_files=options.type == "vsdlist",
        )

    def _condition(self, script: Script | None) -> Formula[bool]:
        try:
            fixed: bool = converter(bool)("True" if script is None else script)
        except ValueError:
            assert script is not None
            return from_template(script, self.machine, _truth)
        self.section.settings["enable"] = fixed
        return lambda _: fixed

    def _number(self) -> Number:
        options = read_options(self.section, InputOptions)
        initial, lowest, highest = (
            from_template(script, self.machine, _figure)
            for script in (options.input, options.input_min, options.input_max)
        )
        return Number(initial, lowest, highest, options.input_step, options.realtime)


def _one_line(text: str) -> str:
    """Quotes keep a name's outer spaces."""
    text = text.replace("\n", "")
    return text[1:-1] if text[:1] == text[-1:] and text[:1] in ("'", '"') else text


def _truth(text: str) -> bool:
    return bool(text.strip() and parse_literal(text))


def _figure(text: str) -> float:
    return float(converter(float)({"True": "1", "False": "0"}.get(text.strip(), text)))


class Tree:
    """An item that replaces another keeps its place, and the items below it."""

    def __init__(self, ours: list[Item], machine: Machine) -> None:
        self.items: dict[str, Item | None] = {}  # None is disabled
        self._below: dict[str, list[str]] = {}
        for item in ours:
            self._add(item.path, item, None)
        for section in machine.config.of_kind("menu"):
            device = machine.devices.get(section.name)
            if isinstance(device, _MenuSection):
                self._add(section.label, device.item, device.index)
            elif section.name in machine.failed:  # which has its own error
                self._add(section.label, None, None)

    def _add(self, path: str, item: Item | None, index: int | None) -> None:
        if path not in self.items:
            siblings = self._below.setdefault(path.rpartition(" ")[0], [])
            last = len(siblings)
            siblings.insert(last if index is None else min(max(index, -last), last), path)
        self.items[path] = item

    def below(self, parent: Item) -> list[Item]:
        return [item for path in self._below.get(parent.path, ()) if (item := self.items[path])]
