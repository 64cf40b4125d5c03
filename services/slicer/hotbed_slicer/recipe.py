"""The settings that every slicer understands, and their defaults from a printer's own config."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from hotbed_proto._capabilities import Capabilities
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto.errors import Invalid, NotReady, Unsupported
from hotbed_proto.printer import Status
from hotbed_proto.slicer import Value
from hotbed_proto.status_objects import ConfigFile, Toolhead
from hotbed_slicer.stl import Model, Point

Length = Annotated[float, Meta(ge=0.02, le=5)]
Speed = Annotated[float, Meta(ge=1, le=2000)]
Celsius = Annotated[int, Meta(ge=0, le=600)]
Count = Annotated[int, Meta(ge=0, le=1000)]

ALIASES = {
    "infill": "fill_density",
    "temperature": "print_temperature",
    "bed_temperature": "print_bed_temperature",
    "nozzle_diameter": "nozzle_size",
}
END_GCODE = "M104 S0\n{bed}M107\nG91\nG1 Z1 F600\nG90\nM84"


class Recipe(msgspec.Struct, kw_only=True):
    """Lengths are in mm, and speeds in mm/s. The names are those of OctoPrint's profiles."""

    nozzle_size: Length
    filament_diameter: Length
    layer_height: Length
    print_temperature: Celsius
    print_bed_temperature: Celsius
    print_speed: Speed
    travel_speed: Speed
    bottom_layer_speed: Speed
    fill_density: Annotated[float, Meta(ge=0, le=100)] = 20
    walls: Annotated[int, Meta(ge=1, le=100)] = 2
    solid_layers: Count = 4
    filament_flow: Annotated[float, Meta(ge=10, le=300)] = 100
    retraction_amount: Annotated[float, Meta(ge=0, le=20)] = 0.8
    retraction_speed: Speed = 35
    fan_speed: Annotated[int, Meta(ge=0, le=100)] = 100
    support: Literal["none", "buildplate", "everywhere"] = "none"
    platform_adhesion: Literal["none", "skirt", "brim", "raft"] = "none"
    start_gcode: str = ""  # heating and homing, unless given
    end_gcode: str = ""


@dataclass(frozen=True)
class Bed:
    low: tuple[float, float]
    high: Point
    is_round: bool
    is_heated: bool

    def place(self, model: Model, centre: tuple[float, float] | None) -> Point:
        """The shift that puts the model there, on the bed."""
        size = [high - low for low, high in zip(model.low, model.high, strict=True)]
        x, y = centre or ((self.low[0] + self.high[0]) / 2, (self.low[1] + self.high[1]) / 2)
        shift = (x - model.low[0] - size[0] / 2, y - model.low[1] - size[1] / 2, -model.low[2])
        fits = size[2] <= self.high[2] and all(
            self.low[axis] <= at - size[axis] / 2 and at + size[axis] / 2 <= self.high[axis]
            for axis, at in enumerate((x, y))
        )
        if fits and self.is_round:
            points = zip(model.corners[0::3], model.corners[1::3], strict=True)
            fits = all(math.hypot(a + shift[0], b + shift[1]) <= self.high[0] for a, b in points)
        if not fits:
            raise Invalid(
                f"the model, {size[0]:.1f} x {size[1]:.1f} x {size[2]:.1f} mm "
                f"around X{x:g} Y{y:g}, does not fit the bed: "
                f"X {self.low[0]:g} to {self.high[0]:g}, "
                f"Y {self.low[1]:g} to {self.high[1]:g}, Z up to {self.high[2]:g}"
            )
        return shift


def bed_of(status: Status) -> Bed:
    head, settings = Toolhead(status), ConfigFile(status).settings
    if not Capabilities(status).klipper_gcode:
        raise Unsupported("hotbed can't slice for this printer: its start code is not known")
    if not settings or not any(head.axis_maximum):
        raise NotReady("the printer is not ready, so its size is not known")
    is_round = ConfigFile(status)._has_round_bed
    # What lies below zero is travel beside the bed, unless zero is the bed's middle.
    x, y = (
        low if is_round or low <= -high / 2 else max(low, 0)
        for low, high in zip(head.axis_minimum[:2], head.axis_maximum, strict=False)
    )
    right, back, top = head.axis_maximum[:3]
    return Bed((x, y), (right, back, top), is_round, "heater_bed" in settings)


def make_recipe(status: Status, values: Mapping[str, Value]) -> tuple[Recipe, dict[str, Value]]:
    """The recipe, and those of the values that are a slicer's own."""
    settings, bed = ConfigFile(status).settings, bed_of(status)
    extruder, fastest = settings.get("extruder", {}), Toolhead(status).max_velocity
    nozzle = extruder.get("nozzle_diameter", 0.4)
    fields: dict[str, Any] = {
        "nozzle_size": nozzle,
        "filament_diameter": extruder.get("filament_diameter", 1.75),
        "layer_height": nozzle / 2,
        "print_temperature": int(min(205, extruder.get("max_temp", 300) - 10)),
        "print_bed_temperature": int(
            min(60, settings.get("heater_bed", {}).get("max_temp", 5) - 5)
        ),
        "print_speed": min(60, fastest),
        "travel_speed": min(150, fastest),
        "bottom_layer_speed": min(25, fastest),
    }
    own = {}
    for key, value in values.items():
        if (name := ALIASES.get(key, key)) in Recipe.__struct_fields__:
            fields[name] = (
                value.removesuffix("%")
                if name == "fill_density" and isinstance(value, str)
                else value
            )
        else:
            own[key] = value
    try:
        recipe = msgspec.convert(fields, Recipe, strict=False)
    except msgspec.ValidationError as error:
        raise Invalid(f"a slicing setting is invalid: {what_is_invalid(error, Recipe)}") from None
    nozzle_c, bed_c = recipe.print_temperature, recipe.print_bed_temperature * bed.is_heated
    heat = [f"M140 S{bed_c}", "G28", f"M190 S{bed_c}"] if bed_c else ["G28"]
    recipe.print_bed_temperature = bed_c
    recipe.start_gcode = recipe.start_gcode or "\n".join(
        [*heat, f"M109 S{nozzle_c}", "G90", "G1 Z2 F600"]
    )
    recipe.end_gcode = recipe.end_gcode or END_GCODE.format(bed="M140 S0\n" * bed.is_heated)
    return recipe, own
