"""Meshes as the SAVE_CONFIG block keeps them: [bed_mesh NAME]."""

from typing import Literal, NamedTuple, Self

from msgspec import convert, structs

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.planning.mesh import interpolate
from hotbed_kernel.planning.settings import Mesh
from hotbed_motion.driver import Status
from hotbed_motion.machine.bed.grid import MeshParameters


class SavedHeights(Options, kw_only=True, frozen=True):
    version: Literal[1]
    points: tuple[tuple[float, ...], ...]


class Profile(NamedTuple):
    points: list[list[float]]
    parameters: MeshParameters

    @classmethod
    def read(cls, section: Section) -> Self:
        rows = read_options(section, SavedHeights).points
        parameters = read_options(section, MeshParameters)
        if [len(row) for row in rows] != [parameters.x_count] * min(
            parameters.y_count, len(rows) + 1
        ):
            raise section.error("points must have y_count rows of x_count heights", "points")
        return cls([list(row) for row in rows], parameters)

    @classmethod
    def _rebuild(cls, points: list[list[float]], parameters: object) -> Self:
        """From its fields as they were stored."""
        return cls(points, convert(parameters, MeshParameters))

    def as_options(self) -> dict[str, str]:
        rows = "".join("\n" + ", ".join(f"{z:.6f}" for z in row) for row in self.points)
        parameters = {key: str(value) for key, value in structs.asdict(self.parameters).items()}
        return {"version": "1", "points": rows, **parameters}

    def status(self) -> Status:
        return {"points": self.points, "mesh_params": structs.asdict(self.parameters)}

    def mesh(self) -> Mesh:
        p = self.parameters
        heights = interpolate(self.points, p.mesh_x_pps, p.mesh_y_pps, p.algo, p.tension)
        return Mesh(heights, (p.min_x, p.min_y), (p.max_x, p.max_y))

    def lowered(self, mm: float) -> Self:
        return self._replace(points=[[z - mm for z in row] for row in self.points])
