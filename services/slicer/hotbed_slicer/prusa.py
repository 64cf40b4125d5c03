"""PrusaSlicer."""

import math
import re
from collections.abc import Mapping

from hotbed_proto.slicer import SliceJob, Value
from hotbed_slicer.engine import Engine, Workshop
from hotbed_slicer.recipe import Bed, Recipe

# Allowed besides those that a recipe sets. `post_process` runs programs, and must never be here.
TUNABLE = """
    avoid_crossing_perimeters bottom_fill_pattern bridge_flow_ratio bridge_speed brim_type
    disable_fan_first_layers elefant_foot_compensation external_perimeters_first extra_perimeters
    extrusion_width fill_angle fill_pattern first_layer_extrusion_width fuzzy_skin gap_fill_speed
    infill_every_layers infill_overlap ironing max_volumetric_speed min_print_speed overhangs
    perimeter_generator retract_before_travel retract_lift seam_position skirt_distance
    slowdown_below_layer_time small_perimeter_speed solid_infill_speed spiral_vase
    support_material_angle support_material_spacing support_material_style
    support_material_threshold thin_walls top_fill_pattern top_solid_infill_speed wipe
    xy_size_compensation
"""
_PROGRESS = re.compile(r"(?m)^(\d+) =>")


class Prusa(Engine):
    key, name, package = "prusa", "PrusaSlicer", "prusa-slicer"
    programs = ("prusa-slicer", "PrusaSlicer")

    def settings(self, recipe: Recipe, bed: Bed, own: Mapping[str, Value]) -> dict[str, str]:
        plain = {
            "nozzle_diameter": recipe.nozzle_size,
            "filament_diameter": recipe.filament_diameter,
            "layer_height": recipe.layer_height,
            "first_layer_height": recipe.layer_height,
            "temperature": recipe.print_temperature,
            "first_layer_temperature": recipe.print_temperature,
            "bed_temperature": recipe.print_bed_temperature,
            "first_layer_bed_temperature": recipe.print_bed_temperature,
            "perimeter_speed": recipe.print_speed,
            "external_perimeter_speed": recipe.print_speed / 2,
            "infill_speed": recipe.print_speed,
            "travel_speed": recipe.travel_speed,
            "first_layer_speed": recipe.bottom_layer_speed,
            "fill_density": f"{recipe.fill_density:g}%",
            "fill_pattern": "rectilinear",
            "perimeters": recipe.walls,
            "top_solid_layers": recipe.solid_layers,
            "bottom_solid_layers": recipe.solid_layers,
            "extrusion_multiplier": recipe.filament_flow / 100,
            "retract_length": recipe.retraction_amount,
            "retract_speed": recipe.retraction_speed,
            "fan_always_on": 1,
            "min_fan_speed": recipe.fan_speed,
            "max_fan_speed": recipe.fan_speed,
            "support_material": int(recipe.support != "none"),
            "support_material_buildplate_only": int(recipe.support == "buildplate"),
            "skirts": 2 * (recipe.platform_adhesion == "skirt"),
            "brim_width": 5 * (recipe.platform_adhesion == "brim"),
            "raft_layers": 3 * (recipe.platform_adhesion == "raft"),
        }
        return {
            **{key: str(value) for key, value in plain.items()},
            **self.checked(own, {*plain, *TUNABLE.split()}),
            "gcode_flavor": "reprap",
            "bed_shape": ",".join(f"{x:.2f}x{y:.2f}" for x, y in _outline(bed)),
            "max_print_height": str(bed.high[2]),
            "start_gcode": _escaped(recipe.start_gcode),
            "end_gcode": _escaped(recipe.end_gcode),
        }

    async def slice(self, job: SliceJob, workshop: Workshop) -> None:
        lines = "".join(f"{key} = {value}\n" for key, value in job.settings.items())
        (workshop.folder / "profile.ini").write_text(lines, encoding="utf-8")
        x, y = job.centre
        arguments = ["--export-gcode", "--load", "profile.ini", "--center", f"{x},{y}"]
        arguments += ["--datadir", "data", "--output", "model.gcode", "model.stl"]
        status, output = await self.run(arguments, workshop, _PROGRESS)
        if status or not (workshop.folder / "model.gcode").exists():
            raise self.failure(status, output, workshop)


def _outline(bed: Bed) -> list[tuple[float, float]]:
    (left, front), (right, back, _) = bed.low, bed.high
    if bed.is_round:
        angles = (math.tau * n / 72 for n in range(72))
        return [(right * math.cos(angle), right * math.sin(angle)) for angle in angles]
    return [(left, front), (right, front), (right, back), (left, back)]


def _escaped(script: str) -> str:
    """Escape line breaks, so that the text can't add a setting."""
    return "\\n".join(script.replace("\\", "\\\\").replace("\0", "").splitlines())
