"""Plays all running effects in one task, and adds up their colours on the LEDs."""

import asyncio
import time
from collections.abc import Iterable
from typing import Annotated, Protocol

from msgspec import Meta

from hotbed_motion.api import Command, Device, Heaters, Lights, Machine, Section, command
from hotbed_motion.devices._led_effects.colours import BLACK, Frame, Rgbw, shown
from hotbed_motion.devices._led_effects.syntax import read_leds

Led = tuple[Lights, int]
FadeTime = Annotated[float, Meta(ge=0, le=86400)]
MOST_CPU = 0.1  # of one core. Beyond it, frames are left out
LONGEST_REST_S = 0.25  # so that an effect soon paints over what SET_LED has set
TARGETS_PERIOD_S = 1.0


class Playing(Protocol):
    leds: list[Led]
    frame: Frame  # a colour for each of its LEDs
    due: float

    @property
    def is_visible(self) -> bool: ...

    def advance(self, now: float) -> bool:
        """Make the next frame, and say if it differs from the last."""

    def switch(self, on: bool, fade_s: float) -> None: ...


class Player(Device):
    SECTION = "led_effect"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.last_targets: dict[str, float] = {}  # by the section of each heater that is shown
        self._heaters = machine.part(Heaters)
        self._playing: dict[Playing, None] = {}
        self._left: dict[Lights, object] = {}  # each chain's colours, as they were last set here
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        if self.last_targets:
            self.machine.every(TARGETS_PERIOD_S, self._note_targets)

    def _note_targets(self) -> None:
        for name, last in self.last_targets.items():
            self.last_targets[name] = self._heaters.sensors[name].target or last

    def play(self, effect: Playing) -> None:
        """Show its next frame soon, and go on for as long as it is visible."""
        self._playing[effect] = None
        if self._task is None or self._task.done():
            self._task = self.machine.spawn(self._run())

    def stop_on(self, leds: Iterable[Led], fade_s: float, but: Playing | None = None) -> None:
        wanted = set(leds)
        for effect in list(self._playing):
            if effect is not but and not wanted.isdisjoint(effect.leds):
                effect.switch(False, fade_s)

    @command("STOP_LED_EFFECTS", "Stop all effects, or those on some LEDs")
    def stop_effects(self, line: Command, leds: str = "", fadetime: FadeTime = 0.0) -> None:
        if not leds:
            for effect in list(self._playing):
                effect.switch(False, fadetime)
            return
        try:
            name, places = read_leds(leds)
        except ValueError as error:
            raise line.error(f"LEDS: {error}") from None
        if not isinstance(chain := self.machine.devices.get(name), Lights):
            raise line.error(f"there are no LEDs called [{name}]")
        self.stop_on(((chain, at) for at in places or range(len(chain._colours))), fadetime)

    async def _run(self) -> None:
        clock = self.machine.clock
        while self._playing:
            spent_s, changed = 0.0, set[Playing]()
            for effect in [each for each in self._playing if each.due <= clock.now()]:
                began = time.thread_time()
                if effect.advance(clock.now()):
                    changed.add(effect)
                spent_s += time.thread_time() - began
                await asyncio.sleep(0)
            began = time.thread_time()
            self._paint(changed)
            self._playing = {e: None for e in self._playing if e.is_visible or e.due <= 0}
            spent_s += time.thread_time() - began
            await clock.sleep(spent_s / MOST_CPU)
            await self._rest()

    async def _rest(self) -> None:
        """Until a frame is due. It wakes in between, since a command may have started an effect."""
        clock = self.machine.clock
        while (left := min((e.due for e in self._playing), default=0) - clock.now()) > 0:
            await clock.sleep(min(left, LONGEST_REST_S / 4))

    def _paint(self, changed: set[Playing]) -> None:
        stale = {chain for effect in changed for chain, _ in effect.leds}
        stale |= {chain for chain, left in self._left.items() if chain._colours is not left}
        sums: dict[Lights, dict[int, Rgbw]] = {chain: {} for chain in stale}
        for effect in self._playing if stale else ():
            for (chain, place), colour in zip(effect.leds, effect.frame, strict=False):
                if (colours := sums.get(chain)) is not None:
                    other = colours.get(place, BLACK)
                    colours[place] = colour if other is BLACK else _added(colour, other)
        for chain, colours in sums.items():
            if colours:
                chain._show_now(colours)
            self._left[chain] = chain._colours


def _added(one: Rgbw, other: Rgbw) -> Rgbw:
    return shown(tuple([a + b for a, b in zip(one, other, strict=True)]))
