"""Reads `extraoutputparams`.

ffmpeg's options and filters can read and write any file, and open connections. So only those that
shape the picture are let through, with values that cannot name anything.
"""

import re
import shlex

from hotbed_proto.errors import Invalid

OPTIONS = (
    *("-preset", "-tune", "-profile:v", "-level", "-crf", "-g", "-bf"),
    *("-b:v", "-maxrate", "-bufsize", "-r", "-s", "-aspect", "-movflags"),
)
FILTER_OPTIONS = ("-vf", "-filter:v")
FILTERS = (
    *("crop", "scale", "pad", "hflip", "vflip", "transpose", "rotate"),
    *("eq", "hue", "unsharp", "hqdn3d", "deflicker", "tmix", "fps", "setpts"),
)

_VALUE = re.compile(r"\+?\w[\w.:+]*", re.ASCII)
# No argument begins with a slash, which makes ffmpeg 7 load its value from a file.
_ARGUMENT = re.compile(r"(\w+=)?[\w.(-][\w.*/+()-]*", re.ASCII)


def read_output_options(text: str) -> tuple[list[str], list[str]]:
    """The options with their values, and the filters."""
    try:
        words = shlex.split(text)
    except ValueError:
        raise Invalid("a quotation mark is not closed") from None
    options, filters = [], []
    while words:
        name, value, *words = words if len(words) > 1 else [*words, ""]
        if name in FILTER_OPTIONS:
            filters += [_checked_filter(each.strip()) for each in value.split(",")]
        elif name not in OPTIONS:
            raise Invalid(f"{name[:40]!r} is none of {', '.join((*FILTER_OPTIONS, *OPTIONS))}")
        elif _VALUE.fullmatch(value):
            options += [name, value]
        else:
            raise Invalid(f"{name} needs a word or a number, not {value[:40]!r}")
    return options, filters


def _checked_filter(text: str) -> str:
    name, has_arguments, arguments = text.partition("=")
    if name not in FILTERS:
        raise Invalid(f"the filter {name[:40]!r} is none of {', '.join(FILTERS)}")
    if has_arguments and not all(map(_ARGUMENT.fullmatch, arguments.split(":"))):
        raise Invalid(f"the filter {name} takes only words, numbers and arithmetic")
    return text
