"""Why a printer can't take a job. Each reason is a clause about the printer, or "" for none."""

from collections.abc import Mapping
from typing import NamedTuple

from hotbed_farm._filament import slots
from hotbed_farm._filament.colours import same_colour
from hotbed_farm.fit import SAME_NOZZLE_MM, misfits
from hotbed_farm.queue._lanes import Lane
from hotbed_proto._sliced_for import material_of
from hotbed_proto.farm_queue import Needs
from hotbed_proto.printer import AVAILABILITY, Status, availability_of
from hotbed_proto.records import PrinterRecord
from hotbed_proto.status_objects import ConfigFile, Host, IdleTimeout, ManualProbe, PrintStats


class Fit(NamedTuple):
    """Which printers fit a lane. It holds until a record or a config changes."""

    lacking: Mapping[str, str]  # they lack something that the job asks for
    unsuited: Mapping[str, str]  # they have that, but not what the file was sliced for
    suited: list[str]


def is_ready(status: Status) -> bool:
    return Host(status).state == "ready"


def is_printing(status: Status) -> bool:
    return PrintStats(status).state in ("printing", "paused")


def is_old_node(status: Status) -> bool:
    """A node of the first release has no strict start, so the farm must check in its place."""
    return "webhooks" in status and AVAILABILITY not in status


def fit_of(lane: Lane, records: Mapping[str, PrinterRecord], statuses: Mapping[str, Status]) -> Fit:
    lacking, unsuited, suited = {}, {}, []
    named, material = lane.needs.printer, material_of(lane.sliced_for)
    for name in records if named is None else records.keys() & {named}:
        record, status = records[name], statuses[name]
        if lane.owner not in ("", name):
            lacking[name] = f"only {lane.owner} has the file"
        elif why := lack(record, status, lane.needs, material):
            lacking[name] = why
        elif why := _misfit(record, status, lane):
            unsuited[name] = why
        else:
            suited.append(name)
    return Fit(lacking, unsuited, suited)


def absence(record: PrinterRecord, status: Status) -> str:
    """Why the printer can take no job at all until a person attends to it."""
    if not record.in_queue:
        return "it is out of the queue"
    if not status:
        return "it is offline"
    return "" if is_ready(status) else "it is not ready"


def occupation(status: Status) -> str:
    """What the printer is busy with at the moment."""
    if is_printing(status):
        return "it is printing"
    if availability := availability_of(status):
        return "" if availability.takes_job else availability.message or "it is busy"
    if ManualProbe(status).is_active:
        return "it is being calibrated"
    if IdleTimeout(status).state == "Printing":
        return "it is running G-code"
    return ""


def _misfit(record: PrinterRecord, status: Status, lane: Lane) -> str:
    if lane.force or not lane.sliced_for:
        return ""
    found = misfits(lane.sliced_for, _nozzle(record, status), _loaded(record, status))
    return "; ".join(finding.message for finding in found)


def _nozzle(record: PrinterRecord, status: Status) -> float | None:
    settings = ConfigFile(status).settings
    configured = settings.get("extruder", {}).get("nozzle_diameter")
    return record.nozzle or configured or status.get("remote", {}).get("nozzle_diameter")


def _in_slots(status: Status) -> list[str]:
    """The materials that the printer itself says it has, as in an AMS."""
    return list(dict.fromkeys(slot.material for slot in slots.filled(status)))


def _loaded(record: PrinterRecord, status: Status) -> str:
    return ", ".join(_in_slots(status)) or record.material


def _lacks_colour(record: PrinterRecord, status: Status, needs: Needs, material: str) -> str:
    """What a printer says of its own slots goes before its record."""
    if not needs.colour:
        return ""
    if filled := slots.filled(status):
        wanted = f"{needs.colour} {needs.material or material}".strip()
        has_it = slots.with_colour(status, needs, material)
        return "" if has_it else f"it has {', '.join(map(str, filled))} loaded, not {wanted}"
    if same_colour(needs.colour, record.colour):
        return ""
    return f"it has {record.colour or 'no known colour'} loaded, not {needs.colour}"


def lack(record: PrinterRecord, status: Status, needs: Needs, material: str = "") -> str:
    """Which of the tags, material, colour and nozzle that a job asks for the printer lacks.

    `material` is that of the job's file, which tells apart slots of one colour.
    """
    tags = {tag.casefold() for tag in record.tags}
    if missing := [tag for tag in needs.tags if tag.casefold() not in tags]:
        return f"it lacks the tag {missing[0]}"
    materials = {each.strip().casefold() for each in (record.material, *_in_slots(status))}
    if needs.material and needs.material.strip().casefold() not in materials:
        return f"it has {_loaded(record, status) or 'no material'} loaded, not {needs.material}"
    if why := _lacks_colour(record, status, needs, material):
        return why
    nozzle = _nozzle(record, status) if needs.nozzle else None
    if needs.nozzle and abs(needs.nozzle - (nozzle or 0.0)) >= SAME_NOZZLE_MM:
        has = f"has a {nozzle:g} mm nozzle" if nozzle else "has an unknown nozzle"
        return f"it {has}, not one of {needs.nozzle:g} mm"
    return ""
