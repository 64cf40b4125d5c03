"""CuraEngine. It has no defaults, and Debian's package comes with no definitions of them."""

import re
from collections.abc import Mapping
from pathlib import Path

from hotbed_proto.errors import Invalid, Unsupported
from hotbed_proto.slicer import SliceJob, Value
from hotbed_slicer import cura_settings
from hotbed_slicer._cura_checks import CROSSING, understood
from hotbed_slicer.engine import Engine, Workshop
from hotbed_slicer.recipe import Bed, Recipe

MAX_UNKNOWN_SETTINGS = 0  # none is guessed
_PROGRESS = re.compile(r"Progress:\S+ \t(?:0\.(\d\d))")
HEAD_BYTES, TAIL_BYTES = 1024, 65536
_MADE_UP = re.compile(rb";TIME:6666\n(?:;(?:Filament used|Layer height|M[AI][NX][XYZ]):.*\n)+")
_MISSING = re.compile(r"setting with no value given: '?(\w+)")


class Cura(Engine):
    key, name, package = "cura", "CuraEngine", "cura-engine"
    programs = ("CuraEngine",)

    def settings(self, recipe: Recipe, bed: Bed, own: Mapping[str, Value]) -> dict[str, str]:
        plain = cura_settings.from_recipe(recipe, bed)
        scripts = {"machine_start_gcode": recipe.start_gcode, "machine_end_gcode": recipe.end_gcode}
        given = understood(self.checked(own, plain), plain)
        if crossing := CROSSING.get(given.get("infill_pattern", "")):  # keep to the fill density
            plain["infill_line_distance"] = str(crossing * float(plain["infill_line_distance"]))
        return plain | given | {k: v.replace("\0", "") for k, v in scripts.items()}

    async def slice(self, job: SliceJob, workshop: Workshop) -> None:
        shift = {
            f"mesh_position_{axis}": str(mm) for axis, mm in zip("xyz", job.shift, strict=True)
        }
        settings = job.settings | shift
        given = [word for key, value in settings.items() for word in ("-s", f"{key}={value}")]
        arguments = ["slice", "-p", *given, "-e0", "-l", "model.stl", "-o", "model.gcode"]
        status, output = await self.run(arguments, workshop, _PROGRESS)
        if missing := _MISSING.search(output):  # a guess could spoil the print
            raise Unsupported(
                f"{self.name} asks for the setting {missing[1]}, for which hotbed has no value. "
                "It knows versions 4.13 and 5.0, with the features that its recipes turn on."
            )
        if status:
            raise self.failure(status, output, workshop)
        if not _has_layers(workshop.folder / "model.gcode"):
            raise Invalid(f"{self.name} found nothing to print in the model, with these settings")
        _mend_header(workshop.folder / "model.gcode")


def _has_layers(path: Path) -> bool:
    with path.open("rb") as file:
        return any(line.startswith(b";TYPE:") for line in file)


def _mend_header(path: Path) -> None:
    """Correct the header, where CuraEngine leaves placeholders. It reports the time at the end."""
    with path.open("r+b") as file:
        head = file.read(HEAD_BYTES)
        file.seek(max(path.stat().st_size - TAIL_BYTES, 0))
        times = re.findall(rb";TIME_ELAPSED:(\d+)", file.read())
        if made_up := _MADE_UP.search(head):
            layer = re.findall(rb";Layer height.*\n", made_up[0])
            kept = b"".join([*(b";TIME:%b\n" % time for time in times[-1:]), *layer])
            file.seek(made_up.start())
            file.write(kept.ljust(len(made_up[0]) - 1) + b"\n")
