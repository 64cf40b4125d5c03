"""NTC thermistors, by the Steinhart-Hart equation: 1/T = a + b ln R + c (ln R)^3."""

from math import log
from typing import NamedTuple, Self

ZERO_CELSIUS = 273.15
Calibration = tuple[float, float]  # degrees Celsius, ohms


class Curve(NamedTuple):
    a: float
    b: float
    c: float = 0.0

    @classmethod
    def from_beta(cls, point: Calibration, beta: float) -> Self:
        return cls(1 / (point[0] + ZERO_CELSIUS) - log(point[1]) / beta, 1 / beta)

    @classmethod
    def through(cls, *points: Calibration) -> Self:
        """Fit three points. Raises ValueError unless resistance falls as temperature rises."""
        cold, warm, hot = sorted(points)
        if not (cold[0] < warm[0] < hot[0] and cold[1] > warm[1] > hot[1]):
            raise ValueError("its resistance must fall as its temperature rises")
        x1, x2, x3 = (log(ohms) for _, ohms in (cold, warm, hot))
        y1, y2, y3 = (1 / (celsius + ZERO_CELSIUS) for celsius, _ in (cold, warm, hot))
        # Divided differences: the second of x^3 over three points is their sum.
        slope, chord = (y2 - y1) / (x2 - x1), (y3 - y1) / (x3 - x1)
        c = (chord - slope) / (x3 - x2) / (x1 + x2 + x3)
        if c <= 0:  # such a curve turns back on itself outside the points
            return cls.from_beta(cold, 1 / chord)
        b = slope - c * (x1 * x1 + x1 * x2 + x2 * x2)
        return cls(y1 - b * x1 - c * x1**3, b, c)

    def celsius(self, ohms: float) -> float:
        x = log(max(ohms, 1e-3))
        # Past the equation's pole lies a short circuit, which must read as very hot.
        return 1 / max(self.a + self.b * x + self.c * x**3, 1e-4) - ZERO_CELSIUS


# From the makers' tables. The names are those that printer.cfg uses.
KNOWN = {
    "ATC Semitec 104GT-2": Curve.through((20, 126800), (150, 1360), (300, 80.65)),
    "ATC Semitec 104NT-4-R025H42G": Curve.through((25, 100000), (160, 1074), (300, 82.78)),
    "EPCOS 100K B57560G104F": Curve.through((25, 100000), (150, 1641.9), (250, 226.15)),
    "Generic 3950": Curve.through((25, 100000), (150, 1770), (250, 230)),
    "Honeywell 100K 135-104LAG-J01": Curve.from_beta((25, 100000), 3974),
    "NTC 100K MGB18-104F39050L32": Curve.from_beta((25, 100000), 4100),
    "NTC 100K beta 3950": Curve.from_beta((25, 100000), 3950),
    "SliceEngineering 450": Curve.through((25, 500000), (200, 3734), (400, 240)),
    "TDK NTCG104LH104JT1": Curve.through((25, 100000), (50, 31230), (125, 2066)),
}
