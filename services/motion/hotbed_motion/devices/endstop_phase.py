"""[endstop_phase] and [endstop_phase STEPPER]: refines an endstop by the motor's own phase."""

import math
import re
from collections import Counter, defaultdict

from hotbed_motion.api import (
    AxisMotor,
    CommandError,
    ConfigFile,
    Contact,
    Device,
    Homing,
    HomingPlan,
    Located,
    Machine,
    Motor,
    Options,
    Positive,
    Section,
    Status,
    command,
    read_options,
)


class PhaseOptions(Options, kw_only=True, frozen=True):
    endstop_accuracy: Positive | None = None
    trigger_phase: str | None = None
    endstop_align_zero: bool = False


class EndstopPhases(Device):
    """Notes the phase of every homing."""

    SECTION = "endstop_phase"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self.last_home: dict[str, dict[str, int]] = {}
        self._seen: defaultdict[str, Counter[int]] = defaultdict(Counter)
        self._config = machine.part(ConfigFile)
        machine.part(Homing).touched.listen(self._note)

    def status(self) -> Status:
        return {"last_home": self.last_home}

    def _note(self, plan: HomingPlan, contact: Contact) -> None:
        # Only these have a known number of phases, in Klipper.
        sections = self.machine.config.sections.values()
        tracked = {s.label for s in sections if s.kind.startswith(("tmc", self.SECTION))}
        for motor in (m for rail in plan.rails for m in rail.motors if m.name in tracked):
            overrun = contact.rest[motor.stepper] - contact.trigger[motor.stepper]
            steps = motor.stepper.net_steps - round(overrun / motor.step_distance)
            phase = (steps + motor.phase_offset) % _phases(motor)
            noted = {"phase": phase, "phases": _phases(motor), "mcu_position": steps}
            self.last_home = {**self.last_home, motor.name: noted}
            self._seen[motor.name][phase] += 1

    @command("ENDSTOP_PHASE_CALIBRATE", "Report the phases of past homings, or keep a stepper's")
    def calibrate(self, stepper: str = "") -> None:
        if stepper and stepper not in self._seen:
            raise CommandError(f"Home {stepper} a few times first. It needs a TMC driver for this.")
        if not self._seen:
            self.machine.gcode.respond("No phases are known yet: home a few times first")
        for name in [stepper] if stepper else self._seen:
            phases, seen = self.last_home[name]["phases"], self._seen[name]
            costs = [
                sum(n * abs(_wrapped(p - q, phases)) for q, n in seen.items())
                for p in range(phases)
            ]
            best = costs.index(min(costs))
            spread = [_wrapped(phase - best, phases) for phase in seen]
            span = f"{(best + min(spread)) % phases} to {(best + max(spread)) % phases}"
            self.machine.gcode.respond(f"{name}: trigger_phase={best}/{phases} (range {span})")
            if stepper:
                self._config.propose(
                    {f"endstop_phase {name}": {"trigger_phase": f"{best}/{phases}"}}
                )


class EndstopPhase(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._options = options = read_options(section, PhaseOptions)
        self._motor = motor = machine.device(Located.of(section.label, section), AxisMotor).motor
        self._notes = machine.part(EndstopPhases)
        self._phase: int | None = None
        phases = _phases(motor)
        if options.trigger_phase:
            match = re.fullmatch(r"(\d+) */ *(\d+)", options.trigger_phase)
            if not match or int(match[1]) >= int(match[2]):
                raise section.error("trigger_phase is written as 7/64", "trigger_phase")
            section.settings["trigger_phase"] = [int(match[1]), int(match[2])]
            self._phase = int(int(match[1]) * phases / int(match[2]) + 0.5) % phases
        self._tolerance = phases // 2 - 1
        if options.endstop_accuracy:
            # A known phase lies in the middle of the scatter; a first one may lie at its edge.
            reach = options.endstop_accuracy / (1 if self._phase is None else 2)
            self._tolerance = math.ceil(reach / motor.step_distance)
        if self._tolerance >= phases // 2:
            raise section.error(
                "the endstop is too coarse for its phase to help", "endstop_accuracy"
            )
        machine.part(Homing).touched.listen(self._correct)

    def _correct(self, plan: HomingPlan, contact: Contact) -> None:
        motor = self._motor
        for rail in (rail for rail in plan.rails if motor in rail.motors):
            phase = self._notes.last_home[motor.name]["phase"]
            self._phase = phase if self._phase is None else self._phase
            steps = _wrapped(phase - self._phase, _phases(motor))
            if abs(steps) > self._tolerance:
                raise CommandError(
                    f"Endstop {motor.name} triggered at phase {phase}, not {self._phase}"
                )
            shift = steps * motor.step_distance
            if self._options.endstop_align_zero:
                microsteps = motor.options.microsteps
                shift += _wrapped(self._phase, microsteps) * motor.step_distance
                shift -= math.remainder(rail.position_endstop, microsteps * motor.step_distance)
            contact.trigger[motor.stepper] -= shift


def _phases(motor: Motor) -> int:
    return 4 * motor.options.microsteps


def _wrapped(steps: int, period: int) -> int:
    return (steps + period // 2) % period - period // 2


def load(section: Section, machine: Machine) -> Device:
    return (EndstopPhases if section.name == section.kind else EndstopPhase)(section, machine)


OPTIONS = (PhaseOptions,)
