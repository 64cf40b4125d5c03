"""[skew_correction]: squares up axes that aren't at right angles.

[skew_correction NAME] is a saved profile.
"""

import math

from hotbed_motion.api import (
    Command,
    CommandError,
    ConfigFile,
    Device,
    Machine,
    Options,
    Positive,
    Section,
    Skew,
    Status,
    Toolhead,
    command,
    read_options,
)

Lengths = tuple[Positive, Positive, Positive]


class SkewProfile(Options, kw_only=True, frozen=True):
    xy_skew: float
    xz_skew: float
    yz_skew: float


class SkewCorrection(Device):
    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        self._profiles = {}
        for each in machine.config.of_kind(section.kind):
            if each is not section:
                saved = read_options(each, SkewProfile)
                self._profiles[each.label] = Skew(saved.xy_skew, saved.xz_skew, saved.yz_skew)
        self._planner = machine.part(Toolhead).planner
        self._config = machine.part(ConfigFile)
        self._skew, self._profile = Skew(), ""

    def status(self) -> Status:
        return {"current_profile_name": self._profile}

    def _apply(self, skew: Skew, profile: str = "") -> None:
        self._planner.set_skew(skew)
        self._skew, self._profile = skew, profile

    @command("SET_SKEW", "Set each plane's skew, from the lengths AC, BD and AD of a test print")
    def set_skew(self, line: Command, clear: bool = False) -> None:
        planes = () if clear else Skew._fields
        measured = {plane: line.get(plane.upper(), Lengths) for plane in planes}
        factors = {plane: _factor(*lengths) for plane, lengths in measured.items() if lengths}
        self._apply(Skew() if clear else self._skew._replace(**factors))

    @command("GET_CURRENT_SKEW", "Report each plane's skew")
    def report(self) -> None:
        lines = (f"{k.upper()}: {_described(v)}" for k, v in self._skew._asdict().items())
        self.machine.gcode.respond("\n".join(["Current Printer Skew:", *lines]))

    @command("CALC_MEASURED_SKEW", "Work out the skew of a test print")
    def calculate(self, ac: Positive, bd: Positive, ad: Positive) -> None:
        self.machine.gcode.respond(f"Calculated Skew: {_described(_factor(ac, bd, ad))}")

    @command("SKEW_PROFILE", "Load, save or remove a skew profile")
    def profile(self, line: Command, load: str = "", save: str = "", remove: str = "") -> None:
        if save and not load:
            values = {f"{plane}_skew": repr(v) for plane, v in self._skew._asdict().items()}
            self._config.propose({f"{self.name} {save}": values})
            self._profiles[save] = self._skew
        elif not (load or remove):
            self.machine.gcode.respond("SKEW_PROFILE needs LOAD, SAVE or REMOVE")
        elif (load or remove) not in self._profiles:  # start macros ask before there is one
            self.machine.gcode.respond(f"There is no skew profile {load or remove}")
        elif load:
            self._apply(self._profiles[load], load)
        else:
            self._config.propose({f"{self.name} {remove}": None})
            del self._profiles[remove]


def _factor(ac: float, bd: float, ad: float) -> float:
    """The cotangent of the corner at A, in a parallelogram with diagonals AC and BD."""
    ab_squared = (ac**2 + bd**2) / 2 - ad**2
    along = (ac**2 - bd**2) / 4  # the dot product of AB and AD
    if (area_squared := ab_squared * ad**2 - along**2) <= 0:
        raise CommandError(
            f"No parallelogram has diagonals of {ac:g} and {bd:g}, and a side of {ad:g}"
        )
    return along / math.sqrt(area_squared)


def _described(factor: float) -> str:
    return f"{factor:.6f} radians, {math.degrees(factor):.2f} degrees"


def load(section: Section, machine: Machine) -> Device:
    return (SkewCorrection if section.name == section.kind else Device)(section, machine)


OPTIONS = (SkewProfile,)
