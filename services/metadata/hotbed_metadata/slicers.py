"""Which program wrote a file, and whether it got to the end. No other field depends on this."""

import re

from hotbed_metadata.notes import Notes
from hotbed_proto.kit.text import decode

# The earliest banner counts, because start codes add false ones for printers that check them.
BANNER = re.compile(
    rb"\n[ \t]*+;[ \t]*+(?:"
    rb"(?:g-?code )?(?:generated|sliced) (?:by|with):? ++(?P<credit>[^\n]{2,200})"
    rb"|(?P<bare>(?:Bambu ?Studio|Creality Print Version|<IceSL|KISSlicer)[^\n]{0,200})"
    rb")",
    re.IGNORECASE,
)
NAME_AND_VERSION = re.compile(
    r"<?(?P<name>.+?)(?:\(R\))?(?: version ?:?)? +v?"
    r"(?P<version>\d[^\s,>]*|master|main|DEV)(?!\w)",
    re.IGNORECASE,
)
DATE = re.compile(r" (?:on|at) .*| [A-Z][a-z]{2} +\d+ \d{4}.*| - .*")
USUAL_NAMES = {
    "bambu studio": "BambuStudio",
    "creality_print": "Creality Print",
    "crealityprint": "Creality Print",
    "cura_steamengine": "Cura",
    "ideamaker": "IdeaMaker",
    "kiri:moto (simplyprint)": "SimplyPrint",
    "slic3r prusa edition": "Slic3r PE",
}
VERSION_LINE = re.compile(rb"\n; version ([^\n]{1,80})")

# What opens a file, and what its slicer then always writes at the end.
OPENINGS_AND_ENDINGS = [
    (
        re.compile(rb"\n; EXECUTABLE_BLOCK_START"),
        re.compile(rb"\n(; EXECUTABLE_BLOCK_END|M73 P100)"),
    ),
    (
        re.compile(rb"\n; external perimeters extrusion width"),
        re.compile(rb"filament[ _](used|length)"),
    ),
    (re.compile(rb"\n;Generated with Cura_SteamEngine"), re.compile(rb"\n;End of Gcode")),
    (re.compile(rb"\n; Settings Summary"), re.compile(rb"\n; Build Summary")),
]


def identify(text: bytes, notes: Notes) -> tuple[str | None, str | None]:
    """The slicer's name and version."""
    if banner := BANNER.search(text):
        credit = DATE.sub("", decode(banner["credit"] or banner["bare"]).strip())
        if named := NAME_AND_VERSION.match(credit):
            name, version = named["name"], named["version"]
        else:
            below = VERSION_LINE.search(text, banner.end(), banner.end() + 200)
            name, version = credit.strip("<> "), decode(below[1]).strip() if below else None
    elif generator := notes.text("generator_name"):
        name, version = generator, notes.text("generator_version")
    elif "cura_profile_string" in notes:
        name, version = "Cura", None
    else:
        return None, None
    return USUAL_NAMES.get(name.lower(), name), version


def is_cut_short(text: bytes) -> bool:
    for opening, ending in OPENINGS_AND_ENDINGS:
        if opening.search(text):
            return not ending.search(text)
    return False
