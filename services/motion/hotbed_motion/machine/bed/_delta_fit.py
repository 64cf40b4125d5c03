"""Fits the geometry of a linear or a rotary delta to what was measured on it.

A place is kept as the steps that each motor had come down from its endstop. These stay true
whatever the geometry is taken to be, so measurements can be saved, and used again by a later fit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from typing import NamedTuple

from hotbed_kernel.config.options import read_option
from hotbed_kernel.config.saving import Changes, _WholeSection
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.kinematics import delta_towers, drive_position, locate
from hotbed_kernel.planning.settings import Delta, Point, Tower, _Joint
from hotbed_motion.machine.bed.fitting import minimise
from hotbed_motion.machine.movement.toolhead import Toolhead

Key = tuple[str, str]  # a section, and one of its options
Geometry = dict[Key, float]
ARMS = ("stepper_a", "stepper_b", "stepper_c")
HEIGHTS_TO_DISTANCES = 2.0  # how much all heights together count, against all distances
_SERIES = {"height": ("pos",), "manual_height": ("pos",), "distance": ("pos1", "pos2")}


class Measure(NamedTuple):
    """The nozzle's true height at one place, or the true distance between two."""

    mm: float
    places: tuple[Point, ...]


@dataclass
class _Measurements:
    """Each list is named after the options in which it is saved."""

    height: list[Measure]
    manual_height: list[Measure]
    distance: list[Measure]

    @classmethod
    def read(cls, section: Section) -> "_Measurements":
        def measure(name: str, suffixes: Sequence[str]) -> Measure:
            options = [f"{name}_{suffix}" for suffix in suffixes]
            if missing := [each for each in options if each not in section.options]:
                raise section.error(f'option "{missing[0]}" is missing', name)
            places = tuple(read_option(section, each, Point) for each in options)
            return Measure(read_option(section, name, float), places)

        def numbered(stem: str) -> Iterator[str]:
            return takewhile(section.options.__contains__, (f"{stem}{n}" for n in count()))

        return cls(*([measure(n, ends) for n in numbered(stem)] for stem, ends in _SERIES.items()))

    def as_options(self) -> dict[str, str]:
        options = _WholeSection()
        for stem, suffixes in _SERIES.items():
            for n, (mm, places) in enumerate(getattr(self, stem)):
                options[f"{stem}{n}"] = str(round(mm, 9))
                for suffix, place in zip(suffixes, places, strict=True):
                    options[f"{stem}{n}_{suffix}"] = ",".join(f"{steps:.3f}" for steps in place)
        return options


class _Model(NamedTuple):
    drives: Sequence[Tower | _Joint]
    locate: Callable[[list[float]], Point]


def _of_arms(option: str, arms: Sequence[str] = ARMS) -> list[Key]:
    return [(arm, option) for arm in arms]


def _linear(geometry: Geometry) -> _Model:
    angles, lengths = ([geometry[key] for key in _of_arms(o)] for o in ("angle", "arm_length"))
    towers = delta_towers(geometry["printer", "delta_radius"], angles, lengths)
    return _Model(towers, lambda heights: locate(zip(towers, heights, strict=True), (0, 0, 0)))


def _rotary(geometry: Geometry) -> _Model:
    from hotbed_kernel.planning._joints import Shoulder
    from hotbed_kernel.planning._linkages import under_shoulders

    shoulders = [
        Shoulder(
            geometry["printer", "shoulder_radius"],
            geometry["printer", "shoulder_height"],
            math.radians(geometry[arm, "angle"]),
            geometry[arm, "upper_arm_length"],
            geometry[arm, "lower_arm_length"],
        )
        for arm in ARMS
    ]
    return _Model(shoulders, lambda angles: under_shoulders(shoulders, angles))


class _DeltaFit:
    def __init__(self, toolhead: Toolhead, section: Section) -> None:
        # The third arm's angle is never fitted, since turning the whole machine changes nothing.
        angles, endstops = _of_arms("angle", ARMS[:2]), _of_arms("position_endstop")
        if isinstance(toolhead.kinematics.reach, Delta):
            self._model = _linear
            self.by_heights = [("printer", "delta_radius"), *angles, *endstops]
            self._by_distances = _of_arms("arm_length")
        elif "shoulder_height" in toolhead.section.settings:
            self._model = _rotary
            self.by_heights = [("printer", "shoulder_height"), *endstops]
            self._by_distances = [("printer", "shoulder_radius"), *angles]
        else:
            raise section.error("is only for delta printers")
        rails = toolhead.kinematics.rails
        self._step_distances = [rail.motors[0].step_distance for rail in rails]
        self._configured: Geometry = {
            (each.name, option): value
            for each in (toolhead.section, *(rail.section for rail in rails))
            for option, value in each.settings.items()
        }

    def measure(self, mm: float, *points: Point) -> Measure:
        """Raises ValueError for a point that is out of reach."""
        model = self._model(self._configured)
        tops = _tops(model, self._configured)
        motors = list(zip(model.drives, tops, self._step_distances, strict=True))

        def place(point: Point) -> Point:
            a, b, c = ((top - drive_position(drive, point)) / step for drive, top, step in motors)
            return a, b, c

        return Measure(mm, tuple(map(place, points)))

    def fit(self, measured: _Measurements) -> tuple[Changes, float, float]:
        """With the largest error before and after. Raises ValueError or ArithmeticError."""
        heights, distances = measured.manual_height + measured.height, measured.distance
        free = self.by_heights + (self._by_distances if distances else [])
        weight = math.sqrt(HEIGHTS_TO_DISTANCES * len(distances) / len(measured.height)) or 1.0
        weights = [weight] * len(heights) + [1.0] * len(distances)

        def errors(values: list[float]) -> list[float]:
            geometry = self._configured | dict(zip(free, values, strict=True))
            if any(geometry[key] <= 0 for key in free if key[1] != "angle"):
                raise ValueError("a length must be above 0")
            return self._errors(geometry, heights + distances)

        def weighted(values: list[float]) -> list[float]:
            return [error * share for error, share in zip(errors(values), weights, strict=True)]

        old = [self._configured[key] for key in free]
        new = minimise(weighted, old)
        found = self._configured | dict(zip(free, new, strict=True))
        changes: dict[str, dict[str, str]] = {}
        for name, option in [*self.by_heights, *self._by_distances, (ARMS[2], "angle")]:
            changes.setdefault(name, {})[option] = f"{found[name, option]:.6f}"
        return {**changes}, max(map(abs, errors(old))), max(map(abs, errors(new)))

    def _errors(self, geometry: Geometry, measures: list[Measure]) -> list[float]:
        model = self._model(geometry)
        tops = _tops(model, geometry)

        def point_at(place: Point) -> Point:
            motors = zip(tops, place, self._step_distances, strict=True)
            return model.locate([top - steps * step for top, steps, step in motors])

        errors = []
        for mm, places in measures:
            first, *other = map(point_at, places)
            errors.append((math.dist(first, *other) if other else first[2]) - mm)
        return errors


def _tops(model: _Model, geometry: Geometry) -> list[float]:
    """Each motor's position at its endstop."""
    pairs = zip(model.drives, _of_arms("position_endstop"), strict=True)
    return [drive_position(drive, (0, 0, geometry[key])) for drive, key in pairs]
