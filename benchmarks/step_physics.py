"""What a CoreXY printer's steps do to its nozzle. It sees only the bytes that the board gets."""

import runpy
from configparser import ConfigParser
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from motion import REFERENCE

PERIOD_S = 0.001
DAMPING = 0.1
MISTUNINGS = 0.9, 1.0, 1.1  # the toolhead's frequency, as a share of the shaper's
REACH_MM = 0.5  # a greater deviation is given as infinite
BLOCK = 64  # points or lines that are handled together

Array = Any


class Ringing(NamedTuple):
    rms: float
    peak: float


@cache
def _decoder() -> dict[str, Any]:
    return runpy.run_path(str(REFERENCE / "steps.py"))


def decode(stream: Path) -> Any:
    return _decoder()["Stream"](_decoder()["load"](REFERENCE / "mcu.dict"), stream.read_bytes())


def _steps(stream: Any, pin: str) -> tuple[Array, Array]:
    """Each step's time and sign."""
    runs = stream.steppers[pin]
    counts = np.abs(runs.count).astype(int)
    first, interval, add, sign = (
        np.repeat(each, counts)
        for each in (runs.first, runs.interval, runs.add, np.sign(runs.count))
    )
    k = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    clocks = first - stream.start + k * interval + add * k * (k + 1) // 2
    return clocks / stream.frequency, sign


def _nozzle(file: Path, config: ConfigParser, is_smooth: bool) -> Array:
    """How far it has gone along X, Y and Z, once a period: in whole steps, or evenly between."""
    stream, motors = decode(file), []
    samples = np.arange(-0.5, stream.span + 0.5, PERIOD_S)
    for section in (config[f"stepper_{axis}"] for axis in "xyz"):
        times, signs = _steps(stream, section["step_pin"])
        step_mm = float(section["rotation_distance"]) / 200 / int(section["microsteps"])
        if is_smooth and len(times):  # a motor steps as it passes half-way
            counts = np.interp(samples, times, np.cumsum(signs) - signs / 2)
        else:
            counts = np.append(0, np.cumsum(signs))[np.searchsorted(times, samples)]
        motors.append(counts * (-step_mm if "!" in section["dir_pin"] else step_mm))
    a, b, z = motors
    return np.column_stack([(a + b) / 2, (a - b) / 2, z])


def deviation(stream: Path, config: ConfigParser, path: list[tuple[float, ...]]) -> float:
    """The most that the nozzle strays from the path, or misses one of its corners by, in mm."""
    corners = np.array(path)
    nozzle = corners[0] + _nozzle(stream, config, is_smooth=False)
    return max(_farthest(nozzle, corners, 4 * BLOCK), _farthest(corners, nozzle, 4))


def _farthest(points: Array, line: Array, at_once: int) -> float:
    line = np.pad(line, ((0, -(len(line) - 1) % BLOCK), (0, 0)), "edge")
    starts, ends = line[:-1].reshape(-1, BLOCK, 3), line[1:].reshape(-1, BLOCK, 3)
    lows, highs = np.minimum(starts, ends) - REACH_MM, np.maximum(starts, ends) + REACH_MM
    block_lows, block_highs, most = lows.min(1), highs.max(1), 0.0
    for some in np.split(points, range(at_once, len(points), at_once)):
        low, high = some.min(0), some.max(0)
        blocks = np.flatnonzero(((block_lows <= high) & (block_highs >= low)).all(1))
        near = ((lows[blocks] <= high) & (highs[blocks] >= low)).all(2)
        start, along = starts[blocks][near], (ends[blocks] - starts[blocks])[near]
        offset = some[:, None] - start
        share = np.einsum("pli,li->pl", offset, along) / np.maximum((along**2).sum(1), 1e-18)
        offset -= share.clip(0, 1)[..., None] * along
        squares = np.einsum("pli,pli->pl", offset, offset)
        most = max(most, squares.min(1, initial=np.inf).max() ** 0.5)
    return float(most) if most <= REACH_MM else np.inf


def ringing(stream: Path, config: ConfigParser) -> Ringing:
    """Of a toolhead that is a damped mass on a spring in X and in Y, at its worst mistuning.

    Any acceleration stretches the spring, and that is no vibration. So the stretch counts only
    near the resonance, under a window that falls to nothing an octave either side of it.
    """
    travel = np.diff(_nozzle(stream, config, is_smooth=True), axis=0)  # both ends are at rest
    count = -(-len(travel) // 4096) * 4096
    hertz = np.fft.rfftfreq(count, PERIOD_S)[1:, None]
    command = np.fft.rfft(travel[:, :2], count, axis=0)[1:] / (2j * np.pi * hertz * PERIOD_S)
    tuned = np.array([config.getfloat("input_shaper", f"shaper_freq_{axis}") for axis in "xy"])
    found = []
    for ratio in (hertz / (tuned * share) for share in MISTUNINGS):
        stretch = command * ratio**2 / (1 - ratio**2 + 2j * DAMPING * ratio)
        stretch *= np.cos(np.pi / 2 * np.log2(ratio).clip(-1, 1)) ** 2
        motion = np.fft.irfft(np.pad(stretch, ((1, 0), (0, 0))), count, axis=0)[: len(travel)]
        size = np.hypot(*motion.T)
        found.append(Ringing(float(np.sqrt(np.mean(size**2))), float(size.max())))
    return Ringing(*map(max, zip(*found, strict=True)))
