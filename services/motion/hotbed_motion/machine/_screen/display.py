"""[display]: draws a group or the menu, twice a second and after each key."""

import asyncio
import logging

from hotbed_kernel.config.options import Options, option_fields, read_options
from hotbed_kernel.config.problems import closest, suggestion
from hotbed_kernel.config.sections import Section
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import command, declared_commands
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status
from hotbed_motion.machine._screen import hd44780, paged, st7920
from hotbed_motion.machine._screen.controller import Controller
from hotbed_motion.machine._screen.formulas import Evaluator
from hotbed_motion.machine._screen.frame import ROWS, Frame
from hotbed_motion.machine._screen.glyphs import all_glyphs
from hotbed_motion.machine._screen.groups import all_groups, draw_group
from hotbed_motion.machine._screen.keys import KeyOptions, Keys, KillOptions
from hotbed_motion.machine._screen.line import Line
from hotbed_motion.machine._screen.menu import Menu, MenuOptions
from hotbed_motion.machine.wiring.buses import I2cOptions, SpiOptions

log = logging.getLogger(__name__)
PERIOD_S = 0.5
LEAST_GAP_S = 0.05
REST_PER_CPU_S = 9  # so that a screen's templates get at most a tenth of a core
CONTROLLERS: dict[str, type[Controller]] = {
    "hd44780": hd44780.Hd44780,
    "hd44780_spi": hd44780.ShiftedHd44780,
    "aip31068_spi": hd44780.Aip31068,
    "st7920": st7920.St7920,
    "emulated_st7920": st7920.EmulatedSt7920,
    "uc1701": paged.Uc1701,
    "ssd1306": paged.Ssd1306,
    "sh1106": paged.Sh1106,
}


class DisplayOptions(Options, kw_only=True, frozen=True):
    """`lcd_type` is one of those below. Without it, or without its pins, the screen stays dark."""

    lcd_type: str | None = None
    display_group: str | None = None


class _Display(Device):
    OPTIONS = (
        *(DisplayOptions, MenuOptions, KeyOptions, KillOptions),
        *(hd44780.Hd44780Options, hd44780.LatchOptions, hd44780.LengthOptions),
        *(hd44780.ProtocolOptions, st7920.St7920Options, st7920.EmulatedOptions),
        *(paged.Uc1701Wiring, paged.Uc1701Options, paged.OledWiring, paged.OledOptions),
        *(paged.Sh1106Options, SpiOptions, I2cOptions),
    )

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        lcd_type = read_options(section, DisplayOptions).lcd_type or ""
        keys = Keys(section, machine)
        self._controller: Controller | None = None
        self._menu: Menu | None = None
        self._evaluator = Evaluator(machine)
        self._woken = asyncio.Event()
        self._columns = 16
        if reason := _why_dark(section, lcd_type.lower()):
            self._stay_dark(reason)
        else:
            section.settings["lcd_type"] = lcd_type.lower()
            self._controller = CONTROLLERS[lcd_type.lower()](section, machine)
            self._line = Line(self._controller.board, machine.clock)
            self._columns = self._controller.columns
            if section.name == "display":
                self._menu = Menu(section, machine, self._evaluator, self._woken.set)
                keys.listen(self._menu.press)
        self._group = section.settings.setdefault("display_group", f"_default_{self._columns}x4")
        [(declaration, handler)] = declared_commands(self)
        if section.name == "display":
            machine.add_object("menu", self._menu_status)
            machine.gcode.add(declaration, handler)
        else:  # Klipper knows it by its whole name
            machine.gcode.add(declaration, handler, section.name)

    def _stay_dark(self, reason: str) -> None:
        """The printer is safe without its screen, but not without its kill button."""
        section = self.section
        section.known.update(o for o in section.options if not _looks_like_kill_pin(o))
        works = ", but its kill_pin works" if "kill_pin" in section.options else ""
        section.warn(f"{reason}; Klipper would refuse it. The screen stays dark{works}")

    def wire(self) -> None:
        if self._controller:
            self._groups, self._glyphs = all_groups(self.machine), all_glyphs(self.machine)
            if problem := self._problem_with(self._group):
                raise self.section.error(problem, "display_group")
        if self._menu:
            self._menu.wire()

    async def start(self) -> None:
        if self._controller:
            self.machine.spawn(self._run(self._controller))

    def _menu_status(self) -> Status:
        return {
            "timeout": self._menu.options.menu_timeout if self._menu else 0,
            "running": bool(self._menu and self._menu.is_open),
            "rows": ROWS,
            "cols": self._columns,
        }

    @command("SET_DISPLAY_GROUP", "Choose what a screen shows", key="DISPLAY")
    def set_group(self, group: str) -> None:
        if not self._controller:
            self.machine.gcode.respond("The screen is dark: `hotbed check` says why")
        elif problem := self._problem_with(group):
            raise CommandError(problem)
        self._group = group
        self._woken.set()

    def _problem_with(self, group: str) -> str:
        if group in self._groups:
            return ""
        return f'unknown display group "{group[:80]}"{suggestion(group[:80], self._groups)}'

    async def _run(self, controller: Controller) -> None:
        try:
            await self._line.send(controller.set_up())
            while True:
                self._woken.clear()
                await self._line.send(controller.changes(await self._draw(controller)))
                await self._rest()
        except Exception:  # a print can go on without its screen
            log.exception("[%s] failed", self.name)
            self.machine.gcode.respond_error(f"[{self.name}] has stopped: the log says why")

    async def _draw(self, controller: Controller) -> Frame:
        frame = Frame(controller.KIND, self._columns, self._glyphs)
        self._evaluator.refresh()
        self._evaluator.spent_s = 0.0
        if not (self._menu and await self._menu.update(frame)):
            await draw_group(self._groups[self._group], frame, self._evaluator)
        return frame

    async def _rest(self) -> None:
        timer = self.machine.clock.call_later(PERIOD_S, self._woken.set)
        try:
            await self.machine.clock.sleep(
                max(LEAST_GAP_S, REST_PER_CPU_S * self._evaluator.spent_s)
            )
            await self._woken.wait()
        finally:
            timer.cancel()


def _why_dark(section: Section, lcd_type: str) -> str:
    if not lcd_type:
        return 'option "lcd_type" is missing'
    if lcd_type not in CONTROLLERS:
        return f'lcd_type "{lcd_type[:40]}" is not one of {", ".join(CONTROLLERS)}'
    needed = (each.name for each in option_fields(CONTROLLERS[lcd_type].WIRING) if each.required)
    missing = [name for name in needed if name not in section.options]
    return f'option "{missing[0]}" is missing' if missing else ""


def _looks_like_kill_pin(option: str) -> bool:
    others = ("click_pin", "sclk_pin", "sid_pin", "spi_pin", "scl_pin", "clk_pin")
    return closest(option, ("kill_pin", *others)) == "kill_pin"
