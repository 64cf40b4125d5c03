"""Preflight for a printer that can't be rehearsed: what the file states, against what it has."""

from collections.abc import Mapping
from typing import Any

from hotbed_farm import records
from hotbed_farm._printer_models import kinship, maker_of
from hotbed_farm.fit import misfits
from hotbed_proto import files
from hotbed_proto.errors import Forbidden
from hotbed_proto.kit.bus import Bus, Call
from hotbed_proto.kit.database import Database
from hotbed_proto.preflight import Estimate, Finding, Preflight, _AskSuitability
from hotbed_proto.records import PrinterRecord

REACH_SLACK_MM = 1.0
BED_SLACK_MM = 5.0  # profiles of one printer differ by this much

Metadata = Mapping[str, Any]
Verdict = list[Finding] | str  # text says why it could not be checked


class Suitability:
    def __init__(self, bus: Bus, db: Database) -> None:
        self._bus = bus
        self._db = db

    async def check(self, request: _AskSuitability, call: Call) -> Preflight:
        if (printer := call.printer) is None:
            raise Forbidden("only a printer's own node may ask this")
        record = await self._db.transaction(lambda db: records.load(db, printer))
        content = files.Content(request.sha256, request.plate)
        metadata = await self._bus.call(files.CONTENT_METADATA, content)
        return judge(metadata, request, record or PrinterRecord(printer))


def judge(metadata: Metadata, printer: _AskSuitability, record: PrinterRecord) -> Preflight:
    verdicts: dict[str, Verdict] = {
        "the model": _model(metadata, printer.model, printer.driver),
        "the bed": _bed(metadata, printer.volume),
        "the height": _height(metadata, printer.volume),
        "the nozzle": _nozzle(metadata, record.nozzle or printer.nozzle),
        "the material": _material(metadata, ", ".join(printer.materials) or record.material),
    }
    findings = [each for found in verdicts.values() if isinstance(found, list) for each in found]
    if error := metadata.get("scan_error"):
        findings.append(Finding("not_gcode", 1, error, True))
    for warning in metadata.get("warnings") or ():
        if "cut short" in warning:
            findings.append(Finding("cut_short", 1, warning, False))
    skipped = [f"{what} ({why})" for what, why in verdicts.items() if isinstance(why, str)]
    unchecked = "this printer can't be rehearsed, so the file's moves and commands were not checked"
    seconds = metadata.get("estimated_time")
    return Preflight(
        blocked=any(each.certain for each in findings),
        findings=findings,
        estimate=Estimate(seconds, seconds, 0, 0, 0, "estimate", 0) if seconds else None,
        complete=True,
        clean=not findings,
        unchecked=", nor ".join([unchecked, *skipped]),
        rehearsed=False,
    )


def _model(metadata: Metadata, model: str, driver: str) -> Verdict:
    if not (wanted := metadata.get("printer_model", "")[:100]):
        return "the file names none"
    kin, maker = kinship(wanted, model), maker_of(wanted)
    if kin == "same":
        return []
    if kin != "unknown":
        message = f"the file is for the model {wanted}, and the printer's model is {model}"
        return [Finding("bad_command", 1, message, certain=kin == "other")]
    # Any printer but a Bambu Lab may be behind OctoPrint.
    could_be = {"bambu": ("bambu",), "prusalink": ("prusalink",), "duet": ("",)}
    if maker not in could_be.get(driver, ("", "prusalink")):
        message = f"the file is for the model {wanted}, and the printer is of another make"
        return [Finding("bad_command", 1, message, certain="bambu" in (maker, driver))]
    return f"it is not known whether {wanted} is {model}" if model else "the printer names none"


def _bed(metadata: Metadata, volume: tuple[float, float, float] | None) -> Verdict:
    if not volume:
        return "the printer does not give its size"
    reach, bed = metadata.get("reach"), metadata.get("bed_size")
    has = f"the printer's bed is {volume[0]:g} by {volume[1]:g} mm"
    if reach and any(reach[axis] > volume[axis] + REACH_SLACK_MM for axis in (0, 1)):
        message = f"the print reaches X{reach[0]:g} and Y{reach[1]:g}, and {has}"
        return [Finding("out_of_range", 1, message, True)]
    if bed and any(bed[axis] > volume[axis] + BED_SLACK_MM for axis in (0, 1)):
        message = f"the file is for a bed of {bed[0]:g} by {bed[1]:g} mm, and {has}"
        # Without the parts' places, nothing shows that they are on this bed at all.
        return [Finding("out_of_range", 1, message, certain=not reach)]
    return [] if reach or bed else "the file does not give its size"


def _height(metadata: Metadata, volume: tuple[float, float, float] | None) -> Verdict:
    if not volume:
        return "the printer does not give it"
    if not (height := metadata.get("object_height")):
        return "the file does not give it"
    message = f"the print is {height:g} mm high, and the printer reaches {volume[2]:g} mm"
    return [Finding("out_of_range", 1, message, True)] * (height > volume[2] + REACH_SLACK_MM)


def _nozzle(metadata: Metadata, nozzle: float | None) -> Verdict:
    if not nozzle:
        return "neither the printer nor its record gives it"
    if not metadata.get("nozzle_diameter"):
        return "the file does not give it"
    return misfits(metadata, nozzle, "")


def _material(metadata: Metadata, loaded: str) -> Verdict:
    if not loaded:
        return "neither the printer nor its record says what is loaded"
    if not metadata.get("filament_type"):
        return "the file names none"
    return misfits(metadata, None, loaded)
