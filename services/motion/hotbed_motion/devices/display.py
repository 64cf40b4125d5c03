"""[display]: only its emergency button works. The screen stays dark, with a warning."""

from hotbed_motion.api import (
    HARMLESS,
    Button,
    Declaration,
    Device,
    Ladders,
    Machine,
    Options,
    Pin,
    Positive,
    Section,
    Wiring,
    closest,
    divider_ohms,
    read_options,
)


class _KillOptions(Options, kw_only=True, frozen=True):
    """All other options are ignored."""

    kill_pin: Pin | None = None
    analog_range_kill_pin: tuple[float, float] | None = None
    analog_pullup_resistor: Positive = 4700.0


class _Display(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, _KillOptions)
        # A misspelt kill_pin must not pass as one of the screen's options.
        section.known.update(o for o in section.options if not _looks_like_kill_pin(o))
        self._was_in_range = False
        if options.kill_pin and options.analog_range_kill_pin:
            machine.part(Ladders).listen(options.kill_pin, self._on_reading)
        elif options.kill_pin:
            Button(machine.part(Wiring).input(options.kill_pin), self._on_change)
        works = "; its kill_pin works" if options.kill_pin else ""
        section.warn(f"is not supported: {HARMLESS['display']}{works}")
        if section.name == "display":  # macros ask whether someone is using the screen
            machine.add_object("menu", lambda: {"running": False})
            machine.gcode.add(Declaration("SET_DISPLAY_GROUP"), self._explain)

    def _explain(self) -> None:
        self.machine.gcode.respond("The printer's own screen is not supported, so nothing is shown")

    def _on_reading(self, time: float, fraction: float) -> None:
        low, high = self._options.analog_range_kill_pin or (0, 0)
        is_in_range = low < divider_ohms(fraction, self._options.analog_pullup_resistor) < high
        # The voltage sweeps through this range on its way to another button's.
        self._on_change(time, is_in_range and self._was_in_range)
        self._was_in_range = is_in_range

    def _on_change(self, time: float, is_pressed: bool) -> None:
        if is_pressed:
            self.machine.shut_down("Shutdown due to the display's kill button")


def _looks_like_kill_pin(option: str) -> bool:
    others = ("click_pin", "sclk_pin", "sid_pin", "spi_pin", "scl_pin", "clk_pin")
    return closest(option, ("kill_pin", *others)) == "kill_pin"


load = _Display
OPTIONS = (_KillOptions,)
