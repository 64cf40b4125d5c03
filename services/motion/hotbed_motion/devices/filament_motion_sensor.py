"""[filament_motion_sensor NAME]: a wheel that the filament turns, so it notices jams too."""

from hotbed_motion.api import (
    Button,
    FilamentSensor,
    Located,
    Machine,
    Motors,
    Options,
    Positive,
    Print,
    PrintStats,
    RunoutOptions,
    Section,
    Wiring,
    read_options,
)

CHECK_S = 0.25


class MotionOptions(Options, kw_only=True, frozen=True):
    extruder: Located
    detection_length: Positive = 7.0


class MotionSensor(FilamentSensor):
    def __init__(self, section: Section, machine: Machine) -> None:
        self._motion = read_options(section, MotionOptions)
        super().__init__(section, machine)
        self._now = machine.part(Wiring).now
        self._turned_at_steps: int | None = None
        Button(self.pin, self._on_turn)
        machine.part(PrintStats).changed.listen(self._on_print_change)

    def wire(self) -> None:
        self._motor = self.machine.part(Motors).named(self._motion.extruder)

    async def start(self) -> None:
        await super().start()
        self.machine.every(CHECK_S, self._check)

    def _on_print_change(self) -> None:
        if self._print.state is not Print.PAUSED:  # the jam that paused it stays in view
            self._trust_again()

    def _trust_again(self) -> None:
        """A jam that is still there after a resume, or after re-enabling, must pause the print."""
        self._turned_at_steps = None
        if self._print.state is Print.PRINTING:
            self.is_present = True

    def _on_turn(self, time: float, state: bool) -> None:
        self._turned_at_steps = None
        self.note(True)

    def _check(self) -> None:
        stepper = self._motor.stepper
        steps = stepper.steps_at(self._motor.output.board.mapping.clock_at(self._now()))
        if self._turned_at_steps is None:
            self._turned_at_steps = steps
        if self._is_at_work:
            fed_mm = (steps - self._turned_at_steps) * stepper.step_distance
            self.note(fed_mm < self._motion.detection_length)


load = MotionSensor
OPTIONS = (MotionOptions, RunoutOptions)
