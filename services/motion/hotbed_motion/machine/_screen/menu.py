"""Where the user is in the menu, what each key does there, and how that looks."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from hotbed_kernel.config.options import Located, Options, read_options
from hotbed_kernel.config.problems import suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, _HostThatPrints
from hotbed_motion.machine._screen.actions import Actions
from hotbed_motion.machine._screen.default_menu import default_menu, is_at_rest
from hotbed_motion.machine._screen.formulas import Evaluator, Formula
from hotbed_motion.machine._screen.frame import ROWS, Frame, pieces
from hotbed_motion.machine._screen.items import Item, Number, Tree
from hotbed_motion.machine._screen.keys import Key

T = TypeVar("T")
MAX_KEYS = 64  # that wait for the screen
MAX_FILES = 200
NOTICE_S = 5.0
REALTIME_S = 0.25  # the knob must rest so long before its number is sent
SCROLL_AFTER_S, SCROLL_CELLS_PER_S = 1.5, 2
FAST_STEPS, STEPS_FOR_FAST = 10, 100
BACK = Item("", lambda _: "..", gcode=lambda _: "")


class MenuOptions(Options, kw_only=True, frozen=True):
    """Not for a `[display NAME]`."""

    menu_root: Located = Located("__main")
    menu_timeout: int = 0
    menu_reverse_navigation: bool = False


@dataclass
class _Page:
    item: Item
    added: list[Item] = field(default_factory=list)  # files, or the answer to a question
    rows: list[Item] = field(default_factory=lambda: [BACK])
    selected: int = 0
    top: int = 0


@dataclass
class _Edit:
    number: Number
    value: float
    lowest: float
    highest: float
    is_unsent: bool = False

    def turn(self, way: int, is_fast: bool) -> None:
        step = self.number.step
        if is_fast and (self.highest - self.lowest) / step > STEPS_FOR_FAST:
            step *= FAST_STEPS
        value = min(max(round(self.value + way * step, 9), self.lowest), self.highest)
        self.is_unsent |= self.number.is_realtime and value != self.value
        self.value = value


class Menu:
    """Keys only join a queue. `update` does all the work, in the screen's own task."""

    def __init__(
        self, section: Section, machine: Machine, evaluator: Evaluator, wake: Callable[[], None]
    ) -> None:
        self.options = read_options(section, MenuOptions)
        self._machine, self._evaluator, self._wake = machine, evaluator, wake
        self._keys: list[Key] = []
        self._pages: list[_Page] = []
        self._edit: _Edit | None = None
        self._wishes: list[tuple[bool, bool]] = []  # of a template: to exit or go back, by force
        self._situation: object = None
        self._used_at = self._notice_until = 0.0
        self._notice = ""
        self._columns = 0

    def wire(self) -> None:
        self._actions = Actions(self._machine, self._tell)
        self._tree = Tree(default_menu(), self._machine)
        if (root := self.options.menu_root) not in self._tree.items:
            raise root.error(f'there is no menu "{root}"{suggestion(root, self._tree.items)}')

    @property
    def is_open(self) -> bool:
        return bool(self._pages)

    def press(self, key: Key) -> None:
        if len(self._keys) < MAX_KEYS and self._machine.gcode.refusal is None:
            self._keys.append(key)
            self._wake()

    async def update(self, frame: Frame) -> bool:
        """Acts on the keys. Returns whether it has drawn on the frame."""
        now, self._columns = self._machine.clock.now(), frame.columns
        await self._follow_printer()
        while self._keys:
            self._used_at = now
            await self._obey(self._keys.pop(0))
            await self._follow_printer()
        if self._edit and self._edit.is_unsent and now >= self._used_at + REALTIME_S:
            self._edit.is_unsent = False
            await self._run(self._selected, "change")
        if not self._edit and 0 < self.options.menu_timeout < now - self._used_at:
            self._pages.clear()
        if now < self._notice_until:
            for row, line in enumerate(textwrap.wrap(self._notice, frame.columns)[:ROWS]):
                frame.write(row, 0, line)
            return True
        if self._pages:
            await self._draw(self._pages[-1], frame, now - self._used_at)
        return self.is_open

    def _tell(self, message: str) -> None:
        self._notice, self._notice_until = message[:200], self._machine.clock.now() + NOTICE_S
        self._wake()

    # Templates

    async def _value(self, item: Item, formula: Formula[T], fallback: T, **menu: Any) -> T:
        menu |= {"ns": item.path, "width": self._columns, "eventtime": self._machine.clock.now()}
        menu |= {"back": self._wish_back, "exit": self._wish_exit}
        scope = self._evaluator.scope(menu=menu, _is_printing=self._actions.is_printing)
        return await self._evaluator.value(f"menu {item.path}", formula, scope, fallback)

    def _wish_back(self, force: bool = False, update: bool = True) -> str:
        self._wishes = [*self._wishes[:MAX_KEYS], (False, force)]
        return ""

    def _wish_exit(self, force: bool = False) -> str:
        self._wishes = [*self._wishes[:MAX_KEYS], (True, force)]
        return ""

    async def _with_input(self, item: Item, formula: Formula[str], **menu: Any) -> str | None:
        """None if it fails."""
        if self._edit and item is self._selected:
            menu["input"] = self._edit.value
        elif item.number:
            menu["input"] = await self._value(item, item.number.initial, 0.0)
        return await self._value(item, formula, None, **menu)

    # What is offered

    @property
    def _selected(self) -> Item:
        return self._pages[-1].rows[self._pages[-1].selected]

    async def _follow_printer(self) -> None:
        """Closes the lists that no longer apply, such as those of moves once a print has begun."""
        before, self._situation = self._situation, self._actions.situation()
        if before == self._situation:
            return
        if before is not None and self._actions.is_printing:
            self._notice_until = 0.0
        for depth, page in enumerate(self._pages[1:], 1):
            if not await self._value(page.item, page.item.enable, False):
                del self._pages[depth:]
                self._edit = None
                break
        await self._fill()

    async def _fill(self) -> None:
        if not self._pages:
            return
        page, selected = self._pages[-1], self._selected
        items = [] if page.item.question else self._tree.below(page.item)
        page.rows = [BACK, *[each for each in items + page.added if await self._is_offered(each)]]
        page.selected = page.rows.index(selected) if selected in page.rows else 0
        if self._selected is not selected:
            self._edit = None

    async def _is_offered(self, item: Item) -> bool:
        if not await self._value(item, item.enable, False):
            return False
        if item.gcode or not item.is_ours or await self._has_files(item):
            return True
        for child in self._tree.below(item):  # our lists hide while they are empty
            if await self._is_offered(child):
                return True
        return False

    async def _has_files(self, item: Item) -> bool:
        can_print = item.lists_files and isinstance(self._machine.host, _HostThatPrints)
        return can_print and await self._value(item, is_at_rest, False)

    async def _open(self, item: Item, *added: Item) -> None:
        self._pages.append(page := _Page(item, list(added)))
        if item.lists_files and isinstance(host := self._machine.host, _HostThatPrints):
            self._machine.spawn(self._list_files(page, host))
        await self._fill()

    async def _list_files(self, page: _Page, host: _HostThatPrints) -> None:
        try:
            page.added = [_file_item(name) for name in (await host._printable_files())[:MAX_FILES]]
        except CommandError as error:
            if not self._actions.is_printing:  # it must not cover "Pause"
                self._tell(str(error))
        self._situation = None
        self._wake()

    async def _back(self) -> None:
        self._edit = None
        del self._pages[-1:]
        await self._fill()

    # Keys

    async def _obey(self, key: Key) -> None:
        is_click = key in (Key.CLICK, Key.LONG_CLICK)
        if self._machine.clock.now() < self._notice_until:
            self._notice_until = 0.0
        elif not self._pages:
            root = self._tree.items[self.options.menu_root]
            if is_click and root and not root.gcode:
                await self._open(root)
        elif is_click:
            await self._click(self._selected, key)
        elif key is not Key.BACK:
            self._turn(1 if key in (Key.DOWN, Key.FAST_DOWN) else -1, key.startswith("fast"))
        elif not self._edit:
            await self._back()

    def _turn(self, way: int, is_fast: bool) -> None:
        if self._edit:
            self._edit.turn(way, is_fast)
        else:
            page, way = self._pages[-1], -way if self.options.menu_reverse_navigation else way
            page.selected = min(max(page.selected + way, 0), len(page.rows) - 1)

    async def _click(self, item: Item, key: Key) -> None:
        if item is BACK:
            await self._back()
        elif item.question:
            await self._open(item, replace(item, name=lambda _: f"{item.question}?", question=""))
        elif item.file:
            self._pages.clear()
            self._actions.print_file(item.file)
        elif not item.gcode:
            await self._open(item)
        elif item.number and not self._edit:
            await self._begin_edit(item, item.number)
        else:
            is_answer = self._pages[-1].item.question
            await self._run(item, key.value)
            self._edit = None
            if is_answer:
                await self._back()

    async def _begin_edit(self, item: Item, number: Number) -> None:
        value = await self._value(item, number.initial, None)
        lowest = await self._value(item, number.lowest, None)
        highest = await self._value(item, number.highest, None)
        if value is None or lowest is None or highest is None:
            self._tell("This item has a mistake: see the console")
        else:
            self._edit = _Edit(number, min(max(value, lowest), highest), lowest, highest)
            self._edit.is_unsent = number.is_realtime and not item.is_ours  # as Klipper does

    async def _run(self, item: Item, event: str) -> None:
        assert item.gcode
        self._wishes = []
        self._evaluator.refresh()
        if (script := await self._with_input(item, item.gcode, event=event)) is None:
            self._tell("This item has a mistake: see the console")
            return
        self._actions.run(item, script)
        for is_exit, force in list(self._wishes):
            if force or not self._edit:
                if is_exit:
                    self._pages.clear()
                await self._back()

    # Drawing

    async def _draw(self, page: _Page, frame: Frame, unused_s: float) -> None:
        page.top = min(max(page.top, page.selected - ROWS + 1), page.selected)
        page.top = max(min(page.top, len(page.rows) - ROWS), 0)
        for row, item in enumerate(page.rows[page.top : page.top + ROWS]):
            name = await self._with_input(item, item.name)
            name = "?" if name is None else name
            text = list(name) if item.file else pieces(name)
            room = frame.columns - 1 - (item.gcode is None)
            if page.top + row == page.selected:
                frame.write(row, 0, "*" if self._edit else ">")
                if not item.number:
                    text = text[_scrolled(frame.width_of(text) - room, unused_s) :]
            frame.write(row, 1, text)
            if item.gcode is None:
                frame.write(row, frame.columns - 1, ">")


def _scrolled(excess: int, seconds: float) -> int:
    """How much of a long name has slid out to the left. It rests at each end."""
    rest = round(SCROLL_AFTER_S * SCROLL_CELLS_PER_S)
    excess = max(excess, 0)
    return min(max(int(seconds * SCROLL_CELLS_PER_S) % (excess + 2 * rest) - rest, 0), excess)


def _file_item(name: str) -> Item:
    return Item(
        "", lambda _: name, is_at_rest, lambda _: "", question="Bed clear. Print", file=name
    )
