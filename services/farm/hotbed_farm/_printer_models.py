"""Whether a file that was sliced for one model of printer suits another.

Slicers and printers spell a model in many ways, so only Bambu Lab's and Prusa's are told apart.
"""

import re
from typing import Literal, NamedTuple

Kinship = Literal["same", "related", "other", "unknown"]


class Model(NamedTuple):
    family: str  # its models share a bed and their start code, and take each other's files
    name: str


# The first pattern that fits counts. They are matched against letters and digits alone.
_BAMBU = {
    "a1mini": Model("a1mini", "a1mini"),
    "a1": Model("a1", "a1"),
    "x1(c|carbon)": Model("x1", "x1c"),
    "x1e": Model("x1", "x1e"),
    "x1": Model("x1", "x1"),
    "p1s": Model("x1", "p1s"),
    "p1p": Model("x1", "p1p"),
    "p2s": Model("p2s", "p2s"),
    "h2d(pro)?": Model("h2d", "h2d"),
    "h2s": Model("h2s", "h2s"),
    "h2c": Model("h2c", "h2c"),
}
_PRUSA = {
    "mk4s": Model("mk4", "mk4s"),
    "mk4": Model("mk4", "mk4"),
    "mk39s": Model("mk4", "mk39s"),
    "mk39": Model("mk4", "mk39"),
    "mk35s?": Model("mk35", "mk35"),
    "mk3s": Model("mk3", "mk3s"),
    "mk3": Model("mk3", "mk3"),
    "mk25s?": Model("mk25", "mk25"),
    "mini": Model("mini", "mini"),
    r"xl\d?": Model("xl", "xl"),
    "coreonel": Model("coreonel", "coreonel"),
    "coreone": Model("coreone", "coreone"),
}
_SPELLINGS = [
    *((re.compile(f"(bambu(lab)?)?{name}(combo)?"), model) for name, model in _BAMBU.items()),
    *(
        (re.compile(rf"(original)?(prusa)?(i3)?{name}(is|inputshaper|mmu\w*|hf|\dt)*"), model)
        for name, model in _PRUSA.items()
    ),
]
_NOZZLE = re.compile(r"\s+(hf)?\d\.\d+\s*(mm)?\s*nozzle.*")


def kinship(sliced_for: str, printer: str) -> Kinship:
    wanted, present = _plain(sliced_for), _plain(printer)
    if not wanted or not present:
        return "unknown"
    file_model, own_model = _recognise(wanted), _recognise(present)
    if wanted == present or (file_model and file_model == own_model):
        return "same"
    if file_model and own_model:
        return "related" if file_model.family == own_model.family else "other"
    # Bambu Lab's start code runs on nothing else, and nobody else's runs there.
    if "bambu" in wanted + present:
        return "unknown" if "bambu" in wanted and "bambu" in present else "other"
    # A name that we don't know may be a newer model of the same maker, or an owner's own profile.
    return "other" if own_model in _BAMBU.values() else "unknown"


def maker_of(name: str) -> Literal["bambu", "prusalink", ""]:
    """By the name of the driver for that maker's printers. Empty for any other maker."""
    model = _recognise(plain := _plain(name))
    if "bambu" in plain or model in _BAMBU.values():
        return "bambu"
    return "prusalink" if model or "prusa" in plain else ""


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", _NOZZLE.sub("", name[:100].casefold()))


def _recognise(plain: str) -> Model | None:
    return next((model for pattern, model in _SPELLINGS if pattern.fullmatch(plain)), None)
