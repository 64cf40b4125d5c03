"""The bed's surface, and the nozzle's height above it."""

from statistics import fmean

from hotbed_sim.config import Config
from hotbed_sim.hardware.kinematics import Kinematics


class Bed:
    def __init__(self, config: Config, kinematics: Kinematics) -> None:
        self.tilt_x_mm = self.tilt_y_mm = self.warp_mm = 0.0
        self._kinematics = kinematics
        self._z_motors = kinematics._z_motors
        pivots = _z_pivots(config)
        is_levelled = len(pivots) == len(self._z_motors) > 1
        self._centre = sum(pivots) / len(pivots) if is_levelled else 0j
        self._slope_per_mm = _plane_fit([p - self._centre for p in pivots]) if is_levelled else []

    def gap_at(self, time: float, offset: complex = 0j) -> float:
        """The nozzle's height above the point of the bed that lies `offset` beside it."""
        x, y, z = self._kinematics.nozzle_at(time)
        point = complex(x, y) + offset
        return z + self._gantry_lean(point, time) - self._height(point)

    def _height(self, point: complex) -> float:
        near, far = self._kinematics.bed_corners
        u = (point - near).real / ((far - near).real or 1)
        v = (point - near).imag / ((far - near).imag or 1)
        bulge = 16 * u * (1 - u) * v * (1 - v)
        return self.tilt_x_mm * u + self.tilt_y_mm * v + self.warp_mm * bulge

    def _gantry_lean(self, point: complex, time: float) -> float:
        """How much higher than on average the Z motors hold the gantry over a point."""
        if not self._slope_per_mm:
            return 0.0
        heights = [motor.mm_at(time) for motor in self._z_motors]
        mean = fmean(heights)
        slope = sum(w * (h - mean) for w, h in zip(self._slope_per_mm, heights, strict=True))
        return (slope.conjugate() * (point - self._centre)).real


def _z_pivots(config: Config) -> list[complex]:
    corners = config["quad_gantry_level"].pairs("gantry_corners")
    if len(corners) == 2:
        first, third = corners
        return [first, complex(first.real, third.imag), third, complex(third.real, first.imag)]
    return config["z_tilt"].pairs("z_positions") or config["z_tilt_ng"].pairs("z_positions")


def _plane_fit(points: list[complex]) -> list[complex]:
    """For points around the origin: what each one's height adds to the best plane's gradient."""
    spread = sum(abs(point) ** 2 for point in points)
    skew = sum(point**2 for point in points)
    determinant = spread**2 - abs(skew) ** 2
    if determinant <= 1e-9 * spread**2:
        # On one line, they can only tilt along it.
        return [point / (spread or 1) for point in points]
    return [2 * (spread * point - skew * point.conjugate()) / determinant for point in points]
