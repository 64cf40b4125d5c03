"""Whether a printer has what a job needs, or what a file was sliced for."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from hotbed_farm import records
from hotbed_proto import files
from hotbed_proto._sliced_for import in_used_slots, materials_of, nozzles_of
from hotbed_proto.errors import Forbidden, HotbedError
from hotbed_proto.farm_queue import Needs
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.preflight import AskFit, Finding
from hotbed_proto.printer import Status
from hotbed_proto.records import PrinterRecord
from hotbed_proto.status_objects import ConfigFile

SAME_NOZZLE_MM = 0.005
_SYNONYMS = {"flex": "tpu", "nylon": "pa"}  # PrusaSlicer's names for them
_GRADES = {"cf", "gf", "hf", "hs", "ht", "basic", "generic", "matte", "plus", "pro", "silk"}


def meets(record: PrinterRecord, status: Status, needs: Needs) -> bool:
    if needs.printer not in (None, record.name):
        return False
    if not {tag.casefold() for tag in needs.tags} <= {tag.casefold() for tag in record.tags}:
        return False
    if needs.material and needs.material.strip().casefold() != record.material.strip().casefold():
        return False
    settings = ConfigFile(status).settings
    nozzle = record.nozzle or settings.get("extruder", {}).get("nozzle_diameter") or 0.0
    return needs.nozzle is None or abs(needs.nozzle - nozzle) < SAME_NOZZLE_MM


def misfits(metadata: Mapping[str, Any], nozzle: float | None, material: str) -> list[Finding]:
    """Compares the slots that a file uses with the printer. These findings are only warnings."""
    found = []
    sizes = nozzles_of(metadata)
    if nozzle and (
        wrong := _unmet(metadata, sizes, lambda size: abs(size - nozzle) < SAME_NOZZLE_MM)
    ):
        sliced_for = " and a ".join(f"{size:g} mm" for size in wrong)
        message = f"the file is for a {sliced_for} nozzle, and the printer has {nozzle:g} mm"
        found.append(Finding("wrong_nozzle", 1, message, False))
    loaded, kinds = _words(material), materials_of(metadata)
    if loaded and (
        wrong := _unmet(metadata, kinds, lambda kind: bool(loaded & (_words(kind) or loaded)))
    ):
        message = (
            f"the file is for {' and '.join(wrong)[:100]}, and the printer has {material} loaded"
        )
        found.append(Finding("wrong_material", 1, message, False))
    return found


def _unmet(
    metadata: Mapping[str, Any], by_slot: list[Any], fits: Callable[[Any], bool]
) -> list[Any]:
    """The needs of the used slots that don't fit.

    If the file names no slot, one that fits is enough.
    """
    needs = in_used_slots(metadata, by_slot)
    stated = [need for need in dict.fromkeys(needs or by_slot) if need]
    wrong = [need for need in stated if not fits(need)]
    return wrong if needs or wrong == stated else []


def _words(text: str) -> set[str]:
    """The words that name the plastic: "Silk PLA+" is PLA, and "PLA-CF" is not "PETG-CF"."""
    words = {_SYNONYMS.get(word, word) for word in re.findall(r"[^\W\d_]+", text.casefold())}
    return words - _GRADES or words


class Fit:
    def __init__(self, bus: Bus, db: Database) -> None:
        self._bus = bus
        self._db = db

    async def check(self, request: AskFit, call: Call) -> list[Finding]:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may ask this")
        record = await self._db.transaction(lambda db: records.load(db, printer)) or PrinterRecord(
            printer
        )
        try:
            metadata = await self._bus.call(
                files.CONTENT_METADATA, files.Content(request.sha256, request.plate)
            )
        except HotbedError:  # it has not been scanned
            if request.strict and (record.material or record.nozzle or request.nozzle):
                raise
            return []
        return misfits(metadata, record.nozzle or request.nozzle, record.material)
