"""BED_MESH_CHECK, and `bed_mesh_default`."""

from itertools import pairwise

from hotbed_kernel.config.options import Options, read_options
from hotbed_kernel.config.sections import Section
from hotbed_kernel.values import Positive
from hotbed_motion.core.device import Device
from hotbed_motion.core.gcode.commands import Command, command
from hotbed_motion.core.machine import Machine
from hotbed_motion.driver import CommandError, Status


class DefaultOptions(Options, kw_only=True, frozen=True):
    bed_mesh_default: str | None = None


class MeshCheck(Device):
    SECTION = "bed_mesh_check"

    def __init__(self, section: Section, machine: Machine) -> None:
        super().__init__(section, machine)
        mesh = machine.config.sections["bed_mesh"]
        self._default = read_options(mesh, DefaultOptions).bed_mesh_default
        self._profile_command = machine.gcode.entries["BED_MESH_PROFILE"]  # before a macro wraps it
        if self._default and self._default not in self._mesh["profiles"]:
            message = f'bed_mesh_default is "{self._default}", but no such mesh is saved'
            mesh.warn(message, "bed_mesh_default")
            self._default = None

    @property
    def _mesh(self) -> Status:
        return self.machine.status("bed_mesh") or {}

    async def start(self) -> None:
        if self._default:
            line = Command("BED_MESH_PROFILE", "")
            line.parameters["LOAD"] = self._default
            await self.machine.gcode.run_entry(self._profile_command, line)

    @command("BED_MESH_CHECK", "Fail if the mesh is too uneven or too steep (Kalico)")
    def check(
        self, max_deviation: Positive | None = None, max_slope: Positive | None = None
    ) -> None:
        mesh = self._mesh
        rows, probed = mesh["mesh_matrix"], mesh["probed_matrix"]
        if not rows[0]:
            raise CommandError("There is no mesh to check")
        heights = [z for row in rows for z in row]
        width, depth = (b - a for a, b in zip(mesh["mesh_min"], mesh["mesh_max"], strict=True))
        # Owners' limits are set for Kalico, which divides the rise between two interpolated points
        # by the distance between two probed ones.
        slope = max(
            abs(b - a) * (count - 1) / length
            for lines, count, length in (
                (rows, len(probed[0]), width),
                (list(zip(*rows, strict=True)), len(probed), depth),
            )
            for line in lines
            for a, b in pairwise(line)
        )
        deviation = max(heights) - min(heights)
        for name, value, most in (
            ("deviation", deviation, max_deviation),
            ("slope", slope, max_slope),
        ):
            if most and value > most:
                raise CommandError(f"The mesh's {name} is {value:.6f}, which is above {most:g}")
        self.machine.gcode.respond(
            f"The mesh's deviation is {deviation:.6f}, and its slope {slope:.6f}"
        )
