"""What all LEDs share: their colours, their commands, and showing each frame when it is due."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Count, Fraction
from hotbed_motion.board.errors import BoardError
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import Status
from hotbed_motion.machine.movement.toolhead import Toolhead
from hotbed_motion.machine.outputs.following import Following
from hotbed_motion.machine.wiring.boards import Wiring

CHANNELS = "RGBW"
LEAST_GAP_S = 0.04
Colour = Sequence[float]  # red, green, blue and white, from 0 to 1


class ColourOptions(Options, kw_only=True, frozen=True):
    initial_red: Fraction = 0.0
    initial_green: Fraction = 0.0
    initial_blue: Fraction = 0.0
    initial_white: Fraction = 0.0


class _Frame(NamedTuple):
    number: int  # a later command wins, even if an earlier one is still waiting for its moves
    colours: list[Colour]


class Lights(Device, ABC):
    """Sends one frame at a time. Frames that fall due meanwhile are merged into one."""

    def __init__(self, section: Section, machine: Machine, count: int = 1) -> None:
        super().__init__(section, machine)
        first = read_options(section, ColourOptions)
        colour = [first.initial_red, first.initial_green, first.initial_blue, first.initial_white]
        self._colours: list[Colour] = [tuple(colour)] * count
        self._now = machine.part(Wiring).now
        self._following = machine.part(Following)
        self._latest = _Frame(0, [])
        self._newest_queued = 0
        self._frames: deque[tuple[float, list[Colour]]] = deque()
        self._is_showing = self._has_failed = False

    @abstractmethod
    async def show(self, colours: list[Colour]) -> None:
        """Return once the board has them. Raises BoardError."""

    async def start(self) -> None:
        self._transmit(after_moves=False)

    def status(self) -> Status:
        return {"color_data": self._colours}

    @command("SET_LED", "Set the colour of an LED", key="LED")
    def set_colour(
        self,
        line: Command,
        red: Fraction = 0.0,
        green: Fraction = 0.0,
        blue: Fraction = 0.0,
        white: Fraction = 0.0,
        index: Count | None = None,
        transmit: bool = True,
        sync: bool = True,
    ) -> None:
        self._paint(self._places(line, index), [red, green, blue, white])
        if transmit:
            self._transmit(after_moves=sync)

    @command("SET_LED_TEMPLATE", "Have an LED follow a display_template", key="LED")
    def set_template(self, line: Command, template: str, index: Count | None = None) -> None:
        places = self._places(line, index)
        self._following.assign(line, {(self, at): partial(self._follow, at) for at in places})

    def _show_now(self, colours: Mapping[int, Colour]) -> None:
        """By their places. It does not wait for moves."""
        self._colours = [colours.get(place, old) for place, old in enumerate(self._colours)]
        self._transmit(after_moves=False)

    def _follow(self, place: int, numbers: list[float]) -> None:
        self._paint([place], [min(level, 1.0) for level in [*numbers, 0.0, 0.0, 0.0][:4]])
        self._transmit(after_moves=False)

    def _places(self, line: Command, index: int | None) -> Sequence[int]:
        if index and index > len(self._colours):
            raise line.error(f"INDEX must be at most {len(self._colours)}")
        return [index - 1] if index else range(len(self._colours))

    def _paint(self, places: Sequence[int], colour: Colour) -> None:
        self._colours = list(self._colours)
        for place in places:
            self._colours[place] = tuple(colour)

    def _transmit(self, after_moves: bool) -> None:
        if self._colours == self._latest.colours:
            return
        self._latest = frame = _Frame(self._latest.number + 1, self._colours)
        if after_moves:
            self.machine.part(Toolhead).queue.at_end_of_moves(partial(self._queue, frame))
        else:
            self._queue(frame, 0.0)

    def _queue(self, frame: _Frame, time: float) -> None:
        if frame.number < self._newest_queued:
            return
        self._newest_queued = frame.number
        while self._frames and self._frames[-1][0] >= time:
            self._frames.pop()
        self._frames.append((time, frame.colours))
        if not self._is_showing:
            self._is_showing = True
            self.machine.spawn(self._show_frames())

    async def _show_frames(self) -> None:
        while self._frames:
            due, now = None, self._now()
            while self._frames and self._frames[0][0] <= now:
                due = self._frames.popleft()[1]
            if due:
                await self._try_to_show(due)
            await self.machine.clock.sleep(LEAST_GAP_S)
        self._is_showing = False

    async def _try_to_show(self, colours: list[Colour]) -> None:
        try:
            await self.show(colours)
        except BoardError as error:  # no print should end for an LED
            if not self._has_failed:
                self.machine.gcode.respond(f"[{self.name}] was not updated: {error}")
            self._has_failed = True


def level_byte(level: float) -> int:
    return int(level * 255 + 0.5)


def channel_order(section: Section, text: str) -> list[int]:
    """For a `color_order` such as GRB, where each of its letters is in a colour."""
    if sorted(text) not in (sorted("RGB"), sorted(CHANNELS)):
        message = f'color_order must have R, G, B and perhaps W once each, not "{text}"'
        raise section.error(message, "color_order")
    return [CHANNELS.index(letter) for letter in text]
