"""Wraps plain G-code as the first plate of a 3MF, for a printer that takes nothing else."""

import hashlib
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec

GCODE = "Metadata/plate_1.gcode"
MODEL = "3D/3dmodel.model"
PIECE_BYTES = 1 << 20
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_3MF = "http://schemas.microsoft.com/3dmanufacturing"
_TYPES = {
    "rels": "application/vnd.openxmlformats-package.relationships+xml",
    "model": "application/vnd.ms-package.3dmanufacturing-3dmodel+xml",
    "gcode": "text/x.gcode",
}


def wrap(gcode: Path, metadata: Mapping[str, Any], into: BinaryIO) -> None:
    """The G-code stays as it is, byte for byte."""
    digest = hashlib.md5(usedforsecurity=False)
    with zipfile.ZipFile(into, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for name, part in _parts(metadata).items():
            archive.writestr(name, tostring(part, "UTF-8", xml_declaration=True))
        is_huge = gcode.stat().st_size > zipfile.ZIP64_LIMIT // 2
        with gcode.open("rb") as source, archive.open(GCODE, "w", force_zip64=is_huge) as member:
            while piece := source.read(PIECE_BYTES):
                digest.update(piece)
                member.write(piece)
        archive.writestr(f"{GCODE}.md5", digest.hexdigest().upper())


def _parts(metadata: Mapping[str, Any]) -> dict[str, Element]:
    types = Element("Types", xmlns=f"{_PACKAGE}/content-types")
    for extension, kind in _TYPES.items():
        SubElement(types, "Default", Extension=extension, ContentType=kind)
    links = Element("Relationships", xmlns=f"{_PACKAGE}/relationships")
    SubElement(links, "Relationship", Target=f"/{MODEL}", Id="r1", Type=f"{_3MF}/2013/01/3dmodel")
    model = Element("model", unit="millimeter", xmlns=f"{_3MF}/core/2015/02")
    model.extend([Element("resources"), Element("build")])
    settings, _ = _plate({"plater_id": 1, "gcode_file": GCODE})
    return {
        "[Content_Types].xml": types,
        "_rels/.rels": links,
        MODEL: model,
        "Metadata/model_settings.config": settings,
        "Metadata/slice_info.config": _slice_info(metadata),
    }


def _slice_info(metadata: Mapping[str, Any]) -> Element:
    stated = {
        "index": 1,
        "prediction": round(metadata.get("estimated_time", 0)),
        "weight": metadata.get("filament_weight_total"),
        "nozzle_diameters": metadata.get("nozzle_diameter"),
    }
    config, plate = _plate({key: value for key, value in stated.items() if value})
    named = metadata.get("filament_type", "")
    try:
        kinds = msgspec.json.decode(named, type=list[str])
    except msgspec.DecodeError:
        kinds = [named] if named else []
    colours = metadata.get("filament_colors", ())
    amounts = metadata.get("filament_lengths") or metadata.get("filament_weights") or ()
    for slot, kind in enumerate(kinds):
        if len(amounts) != len(kinds) or amounts[slot]:
            colour = colours[slot] if slot < len(colours) else ""
            SubElement(plate, "filament", id=str(slot + 1), type=_text(kind), color=_text(colour))
    return config


def _plate(values: Mapping[str, object]) -> tuple[Element, Element]:
    config = Element("config")
    plate = SubElement(config, "plate")
    for key, value in values.items():
        SubElement(plate, "metadata", key=key, value=str(value))
    return config, plate


def _text(stated: str) -> str:
    """XML can't hold control characters."""
    return "".join(filter(str.isprintable, stated[:80]))
