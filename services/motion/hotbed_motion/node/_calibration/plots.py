"""The curves of a calibration: a heater's swings, and the resonances of an axis."""

import csv
import math
from pathlib import Path

from hotbed_proto._calibration import Curve, Plot

MAX_SAMPLES = 1200
MAX_CSV_BYTES = 1 << 20
SHOWN_HZ = 200.0


class HeatTrace:
    """When it is full it drops every other sample, so that it always covers the whole run."""

    def __init__(self) -> None:
        self._samples: list[tuple[float, float, float]] = []
        self._gap_s = 0.2

    def add(self, seconds: float, temperature: float, target: float) -> None:
        if not self._samples or seconds >= self._samples[-1][0] + self._gap_s:
            self._samples.append((round(seconds, 2), temperature, target))
        if len(self._samples) > MAX_SAMPLES:
            self._samples, self._gap_s = self._samples[::2], 2 * self._gap_s

    def plots(self) -> list[Plot]:
        if len(self._samples) < 2:
            return []
        seconds, temperatures, targets = map(list, zip(*self._samples, strict=True))
        curves = [Curve("Temperature", temperatures), Curve("Target", targets)]
        return [Plot("Temperature", "s", seconds, curves)]


def resonances(folders: list[Path], name: str) -> list[Plot]:
    """From the tables that SHAPER_CALIBRATE wrote under that name. It blocks."""
    plots = []
    for axis in "xy":
        for folder in folders:
            try:
                with (folder / f"calibration_data_{axis}_{name}.csv").open() as file:
                    plots.append(_spectrum(axis, file.read(MAX_CSV_BYTES)))
            except (OSError, ValueError, KeyError):
                continue
            break
    return plots


def _spectrum(axis: str, text: str) -> Plot:
    head, *rows = (row for row in csv.reader(text.splitlines()) if row)
    rows = [row for row in rows if float(row[0]) <= SHOWN_HZ]
    columns = {
        title: [number if math.isfinite(number := float(cell)) else 0.0 for cell in cells]
        for title, *cells in zip(head, *rows, strict=True)
        if title == "freq" or title.startswith("psd_") or title.endswith(")")
    }
    hertz = columns.pop("freq")
    total = [Curve("Vibration", columns["psd_xyz"])]
    gains = [Curve(title, each) for title, each in columns.items() if title.endswith(")")]
    return Plot(f"Resonances of {axis.upper()}", "Hz", hertz, total, gains)
