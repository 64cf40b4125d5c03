"""[gcode_button NAME]: runs G-code when a pin changes."""

from hotbed_motion.api import (
    Button,
    CommandError,
    Debounce,
    DebounceOptions,
    Device,
    Ladders,
    Machine,
    Options,
    Pin,
    Positive,
    Script,
    Section,
    Status,
    Template,
    Wiring,
    command,
    divider_ohms,
    read_options,
    split_line,
)

MAX_WAITING = 20  # a loose wire must not fill the queue


class ButtonOptions(Options, kw_only=True, frozen=True):
    pin: Pin
    press_gcode: Script
    release_gcode: Script = Script("")
    analog_range: tuple[float, float] | None = None
    analog_pullup_resistor: Positive = 4700.0


class GcodeButton(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, ButtonOptions)
        self._templates = [
            Template(s, machine) for s in (options.release_gcode, options.press_gcode)
        ]
        self._debounce = Debounce(section, machine.clock, self._on_change)
        self._is_pressed = self._was_in_range = False
        self._waiting = 0
        if options.analog_range:
            machine.part(Ladders).listen(options.pin, self._on_reading)
        else:
            Button(machine.part(Wiring).input(options.pin), self._debounce.see)

    def status(self) -> Status:
        return {"state": "PRESSED" if self._is_pressed else "RELEASED"}

    def _on_reading(self, time: float, fraction: float) -> None:
        low, high = self._options.analog_range or (0, 0)
        ohms = divider_ohms(fraction, self._options.analog_pullup_resistor)
        # The voltage sweeps through other buttons' ranges on its way, so two readings must agree.
        if (is_in_range := low < ohms < high) == self._was_in_range:
            self._debounce.see(time, is_in_range)
        self._was_in_range = is_in_range

    def _on_change(self, is_pressed: bool) -> None:
        self._is_pressed = is_pressed
        if self._templates[is_pressed].script.strip() and self._waiting < MAX_WAITING:
            self.machine.spawn(self._run(self._templates[is_pressed]))

    async def _run(self, template: Template) -> None:
        gcode = self.machine.gcode
        try:
            # Rendered at once, so that a stop button doesn't wait behind M190.
            script = template.render()
        except CommandError as error:
            gcode.respond_error(str(error))
            return
        if any(split_line(line).name == "M112" for line in script.splitlines()):
            self.machine.shut_down(f"Shutdown due to M112 from [{self.name}]")
            return
        if gcode.refusal is not None:  # it was held down before the start, which is not a press
            return
        self._waiting += 1
        async with gcode.reported_turn():
            self._waiting -= 1
            await gcode.run(script)

    @command("QUERY_BUTTON", "Report whether a button is pressed", key="BUTTON")
    def report(self) -> None:
        self.machine.gcode.respond(f"{self.section.label}: {self.status()['state']}")


load = GcodeButton
OPTIONS = (ButtonOptions, DebounceOptions)
