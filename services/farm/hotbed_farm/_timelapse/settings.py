"""The `[timelapse]` table of hotbed.toml, and the settings that clients keep for each printer."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from hotbed_farm._timelapse.output_options import read_output_options
from hotbed_proto._plain_errors import what_is_invalid
from hotbed_proto._timelapse import MacroSetup
from hotbed_proto.errors import Invalid
from hotbed_proto.kit.settings import Section

NAMESPACE, KEY = "timelapse", "config"  # where Moonraker's database has them

Rate = Annotated[int, Meta(ge=1, le=240)]
TimeFormat = Annotated[str, Meta(max_length=60, pattern=r"^([^%\x00-\x1f]|%-?[A-Za-z%])*\Z")]


class TimelapseSettings(Section, frozen=True):
    ffmpeg: Annotated[str, Meta(min_length=1)] = "ffmpeg"
    max_frames: Annotated[int, Meta(ge=1, le=90_000)] = 20_000
    frames_mib: Annotated[int, Meta(ge=1)] = 2048
    keep_free_mib: Annotated[int, Meta(ge=0)] = 512


class Options(MacroSetup, frozen=True, kw_only=True):
    camera: Annotated[str, Meta(max_length=255)] = ""
    autorender: bool = True
    saveframes: bool = False
    previewimage: bool = True
    time_format_code: TimeFormat = "%Y%m%d_%H%M"
    output_framerate: Rate = 30
    variable_fps: bool = False
    variable_fps_min: Rate = 5
    variable_fps_max: Rate = 60
    targetlength: Annotated[int, Meta(ge=1, le=86_400)] = 10
    duplicatelastframe: Annotated[int, Meta(ge=0, le=1000)] = 5
    constant_rate_factor: Annotated[int, Meta(ge=0, le=51)] = 23
    pixelformat: Annotated[str, Meta(pattern=r"^[a-z][a-z0-9]{0,19}\Z")] = "yuv420p"
    extraoutputparams: Annotated[str, Meta(max_length=500)] = ""

    def frame_rate(self, frames: int) -> int:
        if not self.variable_fps:
            return self.output_framerate
        return max(self.variable_fps_min, min(frames // self.targetlength, self.variable_fps_max))


def sort_out(values: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The settings that can be used, and what is wrong with the rest. Other names are dropped."""
    good, faults = {}, []
    for name in values.keys() & set(Options.__struct_fields__):
        value = "" if values[name] is None else values[name]  # a client's cleared field
        try:
            options = msgspec.convert({name: value}, Options, strict=False)
            read_output_options(options.extraoutputparams)
            good[name] = getattr(options, name)
        except msgspec.ValidationError as error:
            complaint = what_is_invalid(error, Options).replace(f'the field "{name}"', "it")
            faults.append(f"{name}: {complaint}")
        except Invalid as error:
            faults.append(f"{name}: {error.message[:400]}")
    return good, sorted(faults)
