"""A machine with carriages that are free of each other: dual carriages, and `generic_cartesian`.

Each motor's travel is a weighted sum of the carriages' positions. The carriages are where that fits
best, so two motors on one carriage hold it at their mean.
"""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from hotbed_sim.config import Config, ConfigError, Section
from hotbed_sim.hardware.kinematics import (
    _BELTS,
    _START_HEIGHT_MM,
    Kinematics,
    Point,
    Switch,
    travel_of,
)
from hotbed_sim.hardware.motor import Motor

_GANTRY_STIFFNESS = 1e-7  # beside a belt's 1: it only decides where no motor does
_TERM = re.compile(r"([+-]?)(?:([\d.]+)\*)?([^*+-]+)")
Belts = dict[str, dict[str, float]]  # by a motor's title: the weight of each carriage, by title


class Carriage(NamedTuple):
    section: Section  # which has its endstop_pin
    axis: int
    side_of: str = ""  # it is the other end of this carriage's gantry
    partner: str = ""  # it shares a rail with this carriage


class Carriages(Kinematics):
    """The nozzle is that of the first carriage of each axis."""

    def __init__(self, carriages: list[Carriage], belts: Belts, motors: dict[str, Motor]) -> None:
        super().__init__()
        self._carriages = by_title = {each.section.title: each for each in carriages}
        self._motors = [motors[title] for title in belts]
        self._inverse = _best_fit(by_title, belts)
        self._firsts = [[c.section for c in carriages if c.axis == a] for a in range(3)]
        if not all(self._firsts):
            raise ConfigError("each of X, Y and Z needs a carriage")
        (left, right), (front, back), _ = (travel_of(each[0]) for each in self._firsts)
        self.bed_corners = complex(max(left, 0), max(front, 0)), complex(right, back)
        switches = {t: Switch.of(by_title[c.side_of or t].section) for t, c in by_title.items()}
        self._starts = {
            title: switch.start_mm(_START_HEIGHT_MM)
            if by_title[title].axis == 2
            else switch.start_mm()
            for title, switch in switches.items()
        }
        self._ends = {title: partial(self._is_at, title, each) for title, each in switches.items()}
        for title, belt in belts.items():
            motors[title].origin_mm = sum(w * self._starts[name] for name, w in belt.items())
            pins = {name: by_title[name].section.text("endstop_pin") for name in belt}
            chip = f"_{motors[title].section.name.split()[-1]}:virtual_endstop"
            stalled_by = next(
                (name for name in belt if pins[name].endswith(chip)), next(iter(belt))
            )
            self._ends.setdefault(title, self._ends[stalled_by])
        self._lifters = [
            motors[title]
            for title, belt in belts.items()
            if all(by_title[n].axis == 2 for n in belt)
        ]
        self._closest_mm = math.inf

    @property
    def _z_motors(self) -> list[Motor]:
        return self._lifters

    @property
    def _other_ends(self) -> dict[str, Callable[[float], bool]]:
        return dict(self._ends)

    def nozzle_at(self, time: float) -> Point:
        place = self._places_at(time)
        gantries = (
            [t for t, c in self._carriages.items() if first[0].title in (t, c.side_of)]
            for first in self._firsts
        )
        return Point(*(sum(map(place, sides)) / len(sides) for sides in gantries))

    def _follow(self, time: float) -> None:
        place = self._places_at(time)
        for title, carriage in self._carriages.items():
            if other := carriage.partner:
                side = math.copysign(1, self._starts[title] - self._starts[other])
                self._closest_mm = min(self._closest_mm, side * (place(title) - place(other)))

    def _report(self, time: float) -> dict[str, Any]:
        self._follow(time)
        place = self._places_at(time)
        return {
            "carriages": {title: place(title) for title in self._carriages},
            "carriages_closest": self._closest_mm if self._closest_mm < math.inf else None,
        }

    def _places_at(self, time: float) -> Callable[[str], float]:
        travels = [motor.mm_at(time) - motor.origin_mm for motor in self._motors]
        return lambda title: self._starts[title] + _dot(self._inverse[title], travels)

    def _is_at(self, title: str, switch: Switch, time: float) -> bool:
        return switch.is_reached(self._places_at(time)(title))


def with_second_rail(kind: str, config: Config, motors: dict[str, Motor]) -> Carriages:
    """A cartesian or hybrid machine with a [dual_carriage]."""
    axis = 1 if config["dual_carriage"].text("axis") == "y" else 0
    rails = ["stepper_x", "stepper_y", "stepper_z"]
    # The second carriage's belt runs the other way round the gantry.
    mirrored = [weight if n == axis else -weight for n, weight in enumerate(_BELTS[kind][axis])]
    carriages: list[Carriage] = []
    belts: Belts = {}
    for rail, own, belt in zip(
        [*rails, "dual_carriage"], (0, 1, 2, axis), [*_BELTS[kind], mirrored], strict=True
    ):
        if rail not in motors:
            raise ConfigError(f"the kinematics needs a [{rail}] with a step_pin")
        carriages.append(Carriage(config[rail], own, partner="" if rail in rails else rails[axis]))
        for title in sorted(title for title in motors if re.fullmatch(rf"{rail}\d*", title)):
            has_switch = title != rail and "endstop_pin" in config[title]
            if has_switch:
                carriages.append(Carriage(config[title], own, side_of=rail))
            belts[title] = {title if has_switch else rail: belt[own]} | {
                rails[n]: weight for n, weight in enumerate(belt) if weight and n != own
            }
    return Carriages(carriages, belts, motors)


def generic(config: Config, motors: dict[str, Motor]) -> Carriages:
    carriages: dict[str, Carriage] = {}
    sections = config.of_kind("carriage", "dual_carriage", "extra_carriage")
    for section in sorted(sections, key=lambda s: ("primary_carriage" in s, s.kind)):
        name = section.name.split()[-1]
        if primary := carriages.get(section.text("primary_carriage")):
            bond = "side_of" if section.kind == "extra_carriage" else "partner"
            carriages[name] = Carriage(section, primary.axis, **{bond: primary.section.title})
        elif (axis := section.text("axis", name)) in ("x", "y", "z"):
            carriages[name] = Carriage(section, "xyz".index(axis))
        else:
            raise ConfigError(f"[{section.title}] needs an axis, or a primary_carriage that exists")
    belts: Belts = {}
    for section in config.of_kind("stepper"):
        terms = _TERM.findall("".join(section.text("carriages").split()))
        try:
            belts[motors[section.title].section.title] = {
                carriages[name].section.title: float(f"{sign}{factor or 1}")
                for sign, factor, name in terms
            }
        except (KeyError, ValueError):
            terms = []
        if not terms:
            raise ConfigError(f"[{section.title}] needs a step_pin, and carriages that exist")
    return Carriages(list(carriages.values()), belts, motors)


def _best_fit(carriages: dict[str, Carriage], belts: Belts) -> dict[str, list[float]]:
    """How far each carriage moves for a millimetre of each motor, by least squares."""
    titles, root = list(carriages), math.sqrt(_GANTRY_STIFFNESS)
    gantries = [{t: root, c.side_of: -root} for t, c in carriages.items() if c.side_of]
    columns = [[row.get(title, 0.0) for row in (*belts.values(), *gantries)] for title in titles]
    rows = [[_dot(own, other) for other in columns] + own[: len(belts)] for own in columns]
    for n, title in enumerate(titles):  # The matrix is positive definite, so no row is swapped.
        if rows[n][n] < _GANTRY_STIFFNESS / 1000:
            raise ConfigError(f"the motors do not fix the position of [{title}]")
        pivot = [value / rows[n][n] for value in rows[n]]
        rows = [[a - row[n] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[n] = pivot
    return {title: row[len(titles) :] for title, row in zip(titles, rows, strict=True)}


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return sum(a * b for a, b in zip(left, right, strict=True))
